#include "daemon/clients/client_table.h"

#include "daemon/clients/peer.h"
#include "daemon/clients/sampler.h"

#include <errno.h>
#include <string.h>
#include <sys/queue.h>

enum {
	FILE_BUCKETS = 4096,
	LET_GO_POLLS = 200, /* a millisecond apart */
	FREE_SLOTS = 64,    /* per client and exempt from the quota, so that each can always attach its WAL */
};

/* Upper bounds on one file's counts between two collections. A larger count is garbage, and is dropped. */
static const uint64_t plausible[DIRECT_COUNTS] = {
	[DIRECT_READS] = 32 * MIB,
	[DIRECT_BYTES] = 64 * GIB,
	[DIRECT_FOREGROUND] = 32 * MIB,
};

struct slot {
	struct client *client;
	uint32_t index, generation;
	uint64_t seen[DIRECT_ORIGINS][DIRECT_COUNTS], seen_syncs;

	/* The latest grant. It stays on record after it is revoked, since reads may still be counted. */
	struct handle *handle; /* NULL if there is none */
	uint64_t id;
	bool revoked;
	bool awaited; /* a change to the file is waiting for the client to let go */
	bool has_source;
	struct read_source source;
	LIST_ENTRY(slot) by_file;
};

struct client {
	struct peer peer;
	LIST_ENTRY(client) entry;
	uint32_t slot_limit; /* no slot from here on was ever claimed */
	uint64_t samples_taken;
	struct slot *slots[DIRECT_SLOTS];
};

LIST_HEAD(slot_list, slot);

struct client_table {
	struct volume *volume;
	atomic_bool has_unreached;
	struct sampler *sampler;

	/* Guards the lists and all that is on them. Never held across a grant. */
	pthread_mutex_t lock;
	LIST_HEAD(, client) clients;
	struct slot_list by_file[FILE_BUCKETS];
};

static struct slot_list *bucket_of(struct client_table *table, uint64_t id)
{
	return &table->by_file[id % FILE_BUCKETS];
}

static uint64_t take_count(struct slot *slot, enum direct_origin origin, enum direct_count count)
{
	const struct direct_stripe *stripes = slot->client->peer.memory->stripes[slot->index];
	uint64_t total = 0;

	for (unsigned i = 0; i < DIRECT_STRIPES; i++)
		total += atomic_load_explicit(&stripes[i].counts[origin][count], memory_order_relaxed);
	uint64_t fresh = total - slot->seen[origin][count];
	slot->seen[origin][count] = total;
	return fresh <= plausible[count] ? fresh : 0;
}

static void harvest_syncs(struct client_table *table, struct slot *slot)
{
	uint64_t total = slot->client->peer.memory->stripes[slot->index][0].syncs;
	uint64_t fresh = total - slot->seen_syncs;

	slot->seen_syncs = total;
	if (!fresh || fresh > plausible[DIRECT_READS] || !slot->handle)
		return;
	AUTO_NODE struct node *node = node_get(table->volume, slot->id);
	if (!node)
		return;
	LOCKED(&node->lock);
	if (node->home)
		tier_count(node->home->tier, TIER_DIRECT_SYNCS, fresh);
}

static void collect_slot(struct client_table *table, struct slot *slot)
{
	static const struct read_counts none;

	if (!slot->has_source) {
		harvest_syncs(table, slot);
		return;
	}
	struct read_counts counts = {
		.reads = take_count(slot, DIRECT_FROM_FILE, DIRECT_READS),
		.bytes = take_count(slot, DIRECT_FROM_FILE, DIRECT_BYTES),
		.foreground = take_count(slot, DIRECT_FROM_FILE, DIRECT_FOREGROUND),
		.extent_reads = take_count(slot, DIRECT_FROM_CACHE, DIRECT_READS),
		.extent_bytes = take_count(slot, DIRECT_FROM_CACHE, DIRECT_BYTES),
		.extent_foreground = take_count(slot, DIRECT_FROM_CACHE, DIRECT_FOREGROUND),
	};
	counts.foreground = MIN(counts.foreground, counts.reads);
	counts.extent_foreground = MIN(counts.extent_foreground, counts.extent_reads);
	if (!slot->source.extent_drive)
		counts.extent_reads = counts.extent_bytes = counts.extent_foreground = 0;
	if (memcmp(&counts, &none, sizeof(none)) != 0)
		heat_count_direct(table->volume, &slot->source, &counts);
}

static void revoke_slot(struct slot *slot)
{
	struct peer *peer = &slot->client->peer;

	if (slot->revoked)
		return;
	slot->revoked = true;
	atomic_store(&peer->memory->generation[slot->index], ++slot->generation);
	if (atomic_load(&peer->memory->in_use[slot->index]))
		peer_ring(peer);
}

static void clear_slot(struct client_table *table, struct slot *slot)
{
	if (!slot || !slot->handle)
		return;
	revoke_slot(slot);
	collect_slot(table, slot);
	LIST_REMOVE(slot, by_file);
	slot->handle = NULL;
	slot->has_source = slot->awaited = false;
}

static struct client *find_client(struct client_table *table, uint64_t token)
{
	for (struct client *client = LIST_FIRST(&table->clients); client; client = LIST_NEXT(client, entry))
		if (client->peer.token == token)
			return client;
	return NULL;
}

/* NULL once the client has gone, or the claim was revoked or replaced. */
static struct slot *find_claimed(struct client_table *table, const struct slot_claim *claim)
{
	struct client *client = find_client(table, claim->token);
	struct slot *slot = client ? client->slots[claim->slot] : NULL;

	return slot && slot->generation == claim->generation ? slot : NULL;
}

static struct quotas *quotas_of(const struct client_table *table)
{
	return callers_quotas(table->volume->callers);
}

/* What a client costs, in memory and in each harvest, goes by its highest slot. libkeigo takes the lowest free one. */
static int reach_slot(struct client_table *table, struct client *client, uint32_t index)
{
	if (index < client->slot_limit)
		return 0;
	uint64_t more = less_or_zero(index + 1, FREE_SLOTS) - less_or_zero(client->slot_limit, FREE_SLOTS);
	int result = quota_take(quotas_of(table), client->peer.user, QUOTA_SLOTS, more);
	if (result == 0)
		client->slot_limit = index + 1;
	return result;
}

static struct slot *obtain_slot(struct client *client, uint32_t index)
{
	if (!client->slots[index]) {
		struct slot *slot = calloc(1, sizeof(*slot));

		if (!slot)
			return NULL;
		*slot = (struct slot){.client = client, .index = index};
		client->slots[index] = slot;
	}
	return client->slots[index];
}

int client_table_claim(struct client_table *table, struct handle *handle, struct slot_claim *claim)
{
	uint64_t id = handle->node_id;

	LOCKED(&table->lock);
	struct client *client = find_client(table, claim->token);
	if (!client)
		return -ESRCH;
	if (claim->slot >= DIRECT_SLOTS)
		return -EINVAL;
	int result = reach_slot(table, client, claim->slot);
	if (result < 0)
		return result;
	struct slot *slot = obtain_slot(client, claim->slot);
	if (!slot)
		return -ENOMEM;
	clear_slot(table, slot);
	slot->handle = handle;
	slot->id = id;
	slot->revoked = false;
	LIST_INSERT_HEAD(bucket_of(table, id), slot, by_file);
	claim->generation = ++slot->generation;
	atomic_store(&client->peer.memory->generation[slot->index], slot->generation);
	return 0;
}

void client_table_cancel(struct client_table *table, const struct slot_claim *claim)
{
	LOCKED(&table->lock);
	clear_slot(table, find_claimed(table, claim));
}

int client_table_deliver(struct client_table *table, const struct slot_claim *claim, const struct read_source *source,
			 const int *fds, unsigned count)
{
	LOCKED(&table->lock);
	struct slot *slot = find_claimed(table, claim);

	if (!slot)
		return -EAGAIN;
	int result = peer_send(&slot->client->peer, fds, count);
	if (result < 0)
		return result;
	atomic_store(&slot->client->peer.memory->in_use[slot->index], 1);
	if (source) {
		slot->source = *source;
		slot->has_source = true;
	}
	return 0;
}

static void revoke_file(struct client_table *table, uint64_t id, bool shrinks)
{
	LOCKED(&table->lock);
	for (struct slot *slot = LIST_FIRST(bucket_of(table, id)); slot; slot = LIST_NEXT(slot, by_file)) {
		if (slot->id != id || slot->revoked)
			continue;
		slot->awaited = shrinks && slot->has_source;
		revoke_slot(slot);
	}
}

/* Whether a reader still maps the file. With `give_up`, no later change waits for that reader again. */
static bool is_awaited(struct client_table *table, uint64_t id, bool give_up)
{
	bool awaited = false;

	LOCKED(&table->lock);
	for (struct slot *slot = LIST_FIRST(bucket_of(table, id)); slot; slot = LIST_NEXT(slot, by_file)) {
		if (slot->id != id)
			continue;
		if (give_up || !atomic_load(&slot->client->peer.memory->in_use[slot->index]))
			slot->awaited = false;
		awaited |= slot->awaited;
	}
	return awaited;
}

void client_table_revoke(struct client_table *table, uint64_t id, bool shrinks)
{
	revoke_file(table, id, shrinks);
	for (unsigned polls = 0; shrinks && is_awaited(table, id, polls == LET_GO_POLLS); polls++)
		clock_sleep(MILLISECOND);
}

void client_table_revoke_readers(struct client_table *table)
{
	LOCKED(&table->lock);
	for (unsigned i = 0; i < ARRAY_SIZE(table->by_file); i++)
		for (struct slot *slot = LIST_FIRST(&table->by_file[i]); slot; slot = LIST_NEXT(slot, by_file))
			if (handle_reads(slot->handle))
				revoke_slot(slot);
}

void client_table_revoke_closing(struct client_table *table, const struct handle *handle, pid_t process)
{
	LOCKED(&table->lock);
	for (struct slot *slot = LIST_FIRST(bucket_of(table, handle->node_id)); slot; slot = LIST_NEXT(slot, by_file)) {
		pid_t holder = slot->client->peer.process;

		if (slot->handle == handle && (!holder || !process || holder == process))
			revoke_slot(slot);
	}
}

void client_table_release(struct client_table *table, struct handle *handle)
{
	uint64_t id = handle->node_id;

	LOCKED(&table->lock);
	for (struct slot *slot = LIST_FIRST(bucket_of(table, id)), *next; slot; slot = next) {
		next = LIST_NEXT(slot, by_file);
		if (slot->handle == handle)
			clear_slot(table, slot);
	}
}

/* A process in an unseen pid namespace counts as a client if there is any. A mistake only costs it passthrough. */
bool client_table_has_client(struct client_table *table, pid_t process)
{
	LOCKED(&table->lock);
	for (struct client *client = LIST_FIRST(&table->clients); client; client = LIST_NEXT(client, entry))
		if (!process || client->peer.process == process)
			return true;
	return false;
}

void client_table_note_unreached(struct client_table *table)
{
	table->has_unreached = true;
}

bool client_table_has_unreached(const struct client_table *table)
{
	return table->has_unreached;
}

unsigned client_table_client_count(struct client_table *table)
{
	unsigned count = 0;

	LOCKED(&table->lock);
	for (struct client *client = LIST_FIRST(&table->clients); client; client = LIST_NEXT(client, entry))
		count++;
	return count;
}

static void harvest_client(struct client_table *table, struct client *client)
{
	struct direct_memory *memory = client->peer.memory;

	for (uint32_t first = 0; first < client->slot_limit; first += 64) {
		_Atomic uint64_t *word = &memory->marked[first / 64];
		uint64_t marked = *word ? atomic_exchange(word, 0) : 0;

		for (; marked; marked &= marked - 1) {
			struct slot *slot = client->slots[first + __builtin_ctzll(marked)];

			if (slot)
				collect_slot(table, slot);
		}
	}
	sampler_drain(table->sampler, &memory->samples, &client->samples_taken);
}

void client_table_collect(struct client_table *table)
{
	LOCKED(&table->lock);
	for (struct client *client = LIST_FIRST(&table->clients); client; client = LIST_NEXT(client, entry))
		harvest_client(table, client);
	sampler_update(table->sampler);
}

struct sampler *client_table_sampler(struct client_table *table)
{
	return table->sampler;
}

/* The lock is held over the greeting, so a process that has been greeted is known as a client. */
static int enrol(struct client_table *table, struct client *fresh)
{
	LOCKED(&table->lock);
	int result = quota_take(quotas_of(table), fresh->peer.user, QUOTA_CONNECTIONS, 1);
	if (result < 0)
		return result;
	result = peer_greet(&fresh->peer);
	if (result == 0)
		LIST_INSERT_HEAD(&table->clients, fresh, entry);
	else
		quota_return(quotas_of(table), fresh->peer.user, QUOTA_CONNECTIONS, 1);
	return result;
}

int client_table_add(struct client_table *table, int socket, struct client **client)
{
	struct client *fresh = calloc(1, sizeof(*fresh));

	if (!fresh) {
		cleanup_close(&socket);
		return -ENOMEM;
	}
	int result = peer_open(&fresh->peer, socket);
	if (result == 0) {
		sampler_drain(table->sampler, &fresh->peer.memory->samples, &fresh->samples_taken);
		result = enrol(table, fresh);
	}
	if (result < 0) {
		peer_close(&fresh->peer);
		free(fresh);
		return result;
	}
	*client = fresh;
	return 0;
}

void client_table_remove(struct client_table *table, struct client *client)
{
	pthread_mutex_lock(&table->lock);
	sampler_drain(table->sampler, &client->peer.memory->samples, &client->samples_taken);
	for (uint32_t i = 0; i < client->slot_limit; i++) {
		clear_slot(table, client->slots[i]);
		free(client->slots[i]);
	}
	LIST_REMOVE(client, entry);
	quota_return(quotas_of(table), client->peer.user, QUOTA_SLOTS, less_or_zero(client->slot_limit, FREE_SLOTS));
	quota_return(quotas_of(table), client->peer.user, QUOTA_CONNECTIONS, 1);
	pthread_mutex_unlock(&table->lock);
	peer_close(&client->peer);
	free(client);
}

struct client_table *client_table_create(struct volume *volume)
{
	struct client_table *table = calloc(1, sizeof(*table));

	if (!table || !(table->sampler = sampler_create(volume))) {
		free(table);
		return NULL;
	}
	table->volume = volume;
	pthread_mutex_init(&table->lock, NULL);
	return table;
}

void client_table_clear(struct client_table *table)
{
	for (struct client *client = LIST_FIRST(&table->clients), *next; client; client = next) {
		next = LIST_NEXT(client, entry);
		client_table_remove(table, client);
	}
}

void client_table_destroy(struct client_table *table)
{
	if (!table)
		return;
	sampler_destroy(table->sampler);
	pthread_mutex_destroy(&table->lock);
	free(table);
}
