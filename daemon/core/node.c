#include "daemon/core/node.h"

#include "daemon/core/tuning.h"
#include "policy/cache.h"
#include "tiers/copy.h"
#include "tiers/journal_writer.h"

#include <errno.h>
#include <string.h>

enum { FIRST_BUCKETS = 4 * LOCK_BATCH }; /* a power of two, and whole batches */

struct node *node_create(const struct record *record, node_id parent, const char *name)
{
	struct node *node = malloc(sizeof(*node));

	if (!node)
		return NULL;
	char *copy = strdup(name ? name : "");
	if (!copy) {
		free(node);
		return NULL;
	}
	int64_t now = clock_now();
	*node = (struct node){
		.id = record->id,
		.type = record->mode & S_IFMT,
		.refs = 1,
		.record = *record,
		.heat = {.time = now},
		.parent = parent,
		.name = copy,
		.names = node_names_initial(now),
	};
	pthread_mutex_init(&node->change_lock, NULL);
	pthread_mutex_init(&node->lock, NULL);
	return node;
}

struct node *node_ref(struct node *node)
{
	atomic_fetch_add_explicit(&node->refs, 1, memory_order_relaxed);
	return node;
}

void node_unref(struct node *node)
{
	if (!node || --node->refs)
		return;
	digest_destroy(node->digest);
	journal_writer_destroy(node->journal.writer);
	node_cache_destroy(&node->cache);
	object_unref(node->writer);
	object_unref(node->open.wal_page);
	pthread_mutex_destroy(&node->change_lock);
	pthread_mutex_destroy(&node->lock);
	free(node->name);
	free(node);
}

int node_table_create(struct volume *volume)
{
	volume->buckets = calloc(FIRST_BUCKETS, sizeof(struct node *));
	volume->bucket_count = volume->buckets ? FIRST_BUCKETS : 0;
	return volume->buckets ? 0 : -ENOMEM;
}

void node_table_destroy(struct volume *volume)
{
	for (size_t i = 0; i < volume->bucket_count; i++) {
		for (struct node *node = volume->buckets[i], *next; node; node = next) {
			next = node->next_in_table;
			node_unref(node);
		}
	}
	free((void *)volume->buckets);
}

/* Ids are handed out in order, so their low bits spread well. */
static struct node **slot_of(struct volume *volume, node_id id)
{
	struct node **slot = &volume->buckets[id & (volume->bucket_count - 1)];

	while (*slot && (*slot)->id != id)
		slot = &(*slot)->next_in_table;
	return slot;
}

/* If the allocation fails, the table keeps its size and its chains get longer. */
static void grow_table(struct volume *volume)
{
	size_t count = volume->bucket_count * 4;
	struct node **buckets = calloc(count, sizeof(struct node *));

	if (!buckets)
		return;
	for (size_t i = 0; i < volume->bucket_count; i++) {
		for (struct node *node = volume->buckets[i], *next; node; node = next) {
			next = node->next_in_table;
			node->next_in_table = buckets[node->id & (count - 1)];
			buckets[node->id & (count - 1)] = node;
		}
	}
	free((void *)volume->buckets);
	volume->buckets = buckets;
	volume->bucket_count = count;
}

void node_insert(struct volume *volume, struct node *node)
{
	LOCKED(&volume->table);
	if (++volume->node_count > volume->bucket_count)
		grow_table(volume);
	*slot_of(volume, node->id) = node_ref(node);
}

struct node *node_get(struct volume *volume, node_id id)
{
	LOCKED(&volume->table);
	struct node *node = *slot_of(volume, id);

	return node ? node_ref(node) : NULL;
}

int node_list_add(struct node_list *list, struct node *node)
{
	void *nodes = array_grow((void *)list->nodes, &list->capacity, list->count, sizeof(struct node *));

	if (!nodes)
		return -ENOMEM;
	list->nodes = (struct node **)nodes;
	list->nodes[list->count++] = node_ref(node);
	return 0;
}

static int by_id(const void *a, const void *b)
{
	node_id left = (*(struct node *const *)a)->id, right = (*(struct node *const *)b)->id;

	return (left > right) - (left < right);
}

void node_list_sort(struct node_list *list)
{
	if (list->count)
		qsort((void *)list->nodes, list->count, sizeof(struct node *), by_id);
}

void node_list_clear(struct node_list *list)
{
	for (size_t i = 0; i < list->count; i++)
		node_unref(list->nodes[i]);
	free((void *)list->nodes);
	*list = (struct node_list){0};
}

/* Lists LOCK_BATCH buckets from `first`, numbered as when the table had `stride` buckets. If it has grown since,
 * their nodes are now at multiples of `stride` from there. */
static int list_buckets(struct volume *volume, size_t first, size_t stride, struct node_list *list)
{
	int result = 0;

	LOCKED(&volume->table);
	for (; first < volume->bucket_count; first += stride)
		for (size_t i = first; i < first + LOCK_BATCH; i++)
			for (struct node *node = volume->buckets[i]; node && !result; node = node->next_in_table)
				result = node_list_add(list, node);
	return result;
}

/* Every request needs the table, so it is held for a few buckets at a time. */
int node_list_all(struct volume *volume, struct node_list *list)
{
	int result = 0;

	pthread_mutex_lock(&volume->table);
	size_t stride = volume->bucket_count;
	pthread_mutex_unlock(&volume->table);
	for (size_t first = 0; first < stride && !result; first += LOCK_BATCH)
		result = list_buckets(volume, first, stride, list);
	return result;
}

int node_list_writing(struct volume *volume, struct node_list *list)
{
	int result = 0;

	LOCKED(&volume->table);
	for (struct node *node = volume->writing; node && !result; node = node->next_writing)
		result = node_list_add(list, node);
	return result;
}

void node_set_writing(struct volume *volume, struct node *node, bool writing)
{
	LOCKED(&volume->table);
	if (writing) {
		node->next_writing = volume->writing;
		node->writing_link = &volume->writing;
		if (volume->writing)
			volume->writing->writing_link = &node->next_writing;
		volume->writing = node;
	} else {
		*node->writing_link = node->next_writing;
		if (node->next_writing)
			node->next_writing->writing_link = node->writing_link;
	}
}

static bool drop_lookups(struct node *node, uint64_t count)
{
	LOCKED(&node->lock);
	/* A new worker does not know what the kernel looked up before it. */
	node->lookups = less_or_zero(node->lookups, count);
	if (node->lookups || node->record.links || node->open.count || node->open.writers || node->retired)
		return false;
	node->retired = true;
	node->version++;
	return true;
}

bool node_retire(struct volume *volume, struct node *node, uint64_t count)
{
	if (!drop_lookups(node, count))
		return false;
	pthread_mutex_lock(&volume->table);
	*slot_of(volume, node->id) = node->next_in_table;
	volume->node_count--;
	pthread_mutex_unlock(&volume->table);
	return true;
}

struct record node_record(struct node *node)
{
	LOCKED(&node->lock);
	return node->record;
}

uint64_t node_version(struct node *node)
{
	LOCKED(&node->lock);
	return node->version;
}

struct object_name node_object(struct node *node, enum object_kind kind)
{
	LOCKED(&node->lock);
	return record_object(&node->record, kind);
}

bool node_is_unchanged(struct node *node, uint64_t version, const struct drive *home)
{
	LOCKED(&node->lock);
	return node->version == version && node->home == home;
}

struct timespec node_time_now(void)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return now;
}

int node_save_locked(struct volume *volume, struct node *node)
{
	struct map *map = volume->store->map;
	struct record record = node_record(node);
	map_seqno seqno;

	int result = map_begin(map);
	if (!result)
		result = map_end(map, map_node_update(map, &record), &seqno);
	LOCKED(&node->lock);
	if (result)
		node->row_stale = true;
	else
		node->seqno = seqno;
	return result;
}

int node_save(struct volume *volume, struct node *node)
{
	LOCKED(&volume->lock);
	return node_save_locked(volume, node);
}

int node_sync_row(struct volume *volume, struct node *node)
{
	pthread_mutex_lock(&node->lock);
	map_seqno seqno = node->seqno;
	pthread_mutex_unlock(&node->lock);
	return map_sync(volume->store->map, seqno);
}

static bool is_stale(struct node *node)
{
	LOCKED(&node->lock);
	return node->row_stale && !node->retired;
}

static int save_rows(struct volume *volume, struct node *const *nodes, size_t count)
{
	struct map *map = volume->store->map;
	map_seqno seqno;

	LOCKED(&volume->lock);
	int result = map_begin(map);
	if (result)
		return result;
	for (size_t i = 0; i < count && !result; i++) {
		pthread_mutex_lock(&nodes[i]->lock);
		bool retired = nodes[i]->retired;
		struct record record = nodes[i]->record;
		nodes[i]->row_stale = false;
		pthread_mutex_unlock(&nodes[i]->lock);
		result = retired ? 0 : map_node_update(map, &record);
	}
	result = map_end(map, result, &seqno);
	for (size_t i = 0; i < count && result; i++) {
		LOCKED(&nodes[i]->lock);
		nodes[i]->row_stale = true;
	}
	return result;
}

int node_save_stale_rows(struct volume *volume)
{
	AUTO_NODES struct node_list all = {0};
	struct node *stale[LOCK_BATCH];
	size_t count = 0;

	int result = node_list_all(volume, &all);
	for (size_t i = 0; i < all.count && !result; i++) {
		if (is_stale(all.nodes[i]))
			stale[count++] = all.nodes[i];
		if (count == LOCK_BATCH || (count && i + 1 == all.count)) {
			result = save_rows(volume, stale, count);
			count = 0;
		}
	}
	return result;
}

int node_log_error(struct node *node, int error, const char *what)
{
	char name[NAME_MAX + 1];

	pthread_mutex_lock(&node->lock);
	snprintf(name, sizeof(name), "%s", node->name);
	const char *tier = node->home ? node->home->tier->name : "none";
	pthread_mutex_unlock(&node->lock);
	log_error("cannot %s \"%s\" (inode %llu, tier %s): %s", what, name, (unsigned long long)node->id, tier,
		  strerror(-error));
	return error;
}
