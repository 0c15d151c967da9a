#include "daemon/durability/durability.h"

#include "common/wal_page.h"
#include "daemon/clients/client_table.h"
#include "daemon/core/handle.h"
#include "daemon/core/home.h"
#include "daemon/durability/labels.h"
#include "tiers/digest.h"

#include <errno.h>

#define PAGE_ERROR offsetof(struct wal_page, sync_error)

enum { LAST_ERRNO = 4095 };

void durability_load(struct volume *volume, struct node *node, bool sync_failed)
{
	node->durability.unsynced = node->record.durability != DURABLE_ALL;
	node->durability.error = sync_failed ? -EIO : handles_inherited_failure(volume->handles, node->id);
	if (node->durability.error)
		volume->sync_failed = true;
}

void durability_resume(struct volume *volume)
{
	for (struct handle *note = NULL; (note = handles_next_sync(volume->handles, note));) {
		AUTO_NODE struct node *node = node_get(volume, note->node_id);

		if (node && !node->durability.interrupted)
			node->durability.interrupted = note;
		else
			handle_destroy(volume->handles, note);
	}
}

void durability_homed(struct node *node)
{
	node->durability.unsynced = true;
	LOCKED(&node->lock);
	node->record.device = node->home->device->id;
}

static bool is_volatile(struct node *node)
{
	LOCKED(&node->lock);
	return node->home && node->home->device->is_volatile;
}

int durability_sync_row(struct volume *volume, struct node *node)
{
	return is_volatile(node) ? map_failure(volume->store->map) : node_sync_row(volume, node);
}

int durability_unsettle(struct volume *volume, struct node *node)
{
	pthread_mutex_lock(&node->lock);
	bool settled = node->record.durability == DURABLE_ALL;
	if (settled) {
		node->record.durability = node->home ? DURABLE_ENTRY : DURABLE_NOTHING;
		node->record.label_stale = true;
	}
	pthread_mutex_unlock(&node->lock);

	int result = settled ? node_save(volume, node) : 0;
	if (!result && settled)
		result = durability_sync_row(volume, node);
	if (result) {
		LOCKED(&node->lock);
		node->record.durability = DURABLE_ALL;
	}
	return result;
}

static void drop_digest(struct node *node)
{
	digest_destroy(node->digest);
	node->digest = NULL;
}

void durability_lose_track(struct node *node)
{
	drop_digest(node);
	node->durability.unsynced = true;
	LOCKED(&node->lock);
	node->record.has_checksum = false;
}

void durability_regain_track(struct node *node, struct digest *digest)
{
	drop_digest(node);
	node->digest = digest;
}

/* O_DIRECT writes whole blocks, so an engine pads its last one, and writes that again when it has more. */
void durability_wrote(struct node *node, const void *bytes, size_t size, uint64_t offset)
{
	struct record record = node_record(node);

	if (!record.size && record.role != ROLE_WAL && !node_has_unseen_writer(node)) {
		durability_lose_track(node);
		node->digest = digest_create();
	}
	if (node->digest && offset + size >= record.size && digest_cut(node->digest, offset))
		digest_add(node->digest, bytes, size);
	else
		durability_lose_track(node);
	node->durability.unsynced = true;
}

void durability_truncated(struct node *node, uint64_t size)
{
	if (size == node_record(node).size)
		return;
	if (!node->digest || !digest_cut(node->digest, size))
		durability_lose_track(node);
	node->durability.unsynced = true;
}

/* Sends a direct writer to the mount. One from before the page had this field goes there when its grant is revoked. */
static void recall_direct_writer(struct volume *volume, struct node *node, int error)
{
	uint64_t number = -error;

	if (!node->open.wal_page)
		return;
	UNUSED int told = object_write(node->open.wal_page, &number, sizeof(number), PAGE_ERROR);
	client_table_revoke(volume->client_table, node->id, false);
}

/* What a direct writer's own sync has met. It can write anything into the page, but harms only its own file. */
static int direct_writers_error(const struct node *node)
{
	uint64_t number = 0;

	if (!node->open.wal_page || object_read(node->open.wal_page, &number, sizeof(number), PAGE_ERROR) < 0)
		return 0;
	if (!number || number > LAST_ERRNO)
		return 0;
	return number == ENOSPC || number == EDQUOT ? -(int)number : -EIO;
}

int durability_fail(struct volume *volume, struct node *node, int error)
{
	handles_note_failure(volume->handles, node->id, error);
	pthread_mutex_lock(&node->lock);
	node->durability.error = error;
	pthread_mutex_unlock(&node->lock);
	volume->sync_failed = true;
	recall_direct_writer(volume, node, error);
	drive_note_trouble(node->home, error, "sync");
	return node_log_error(node, error, "sync");
}

/* The note outlasts the call until its result has been recorded where the next worker would find it. */
static int conclude(struct volume *volume, struct node *node, struct handle *note, int result)
{
	if (result)
		durability_fail(volume, node, result);
	if (note)
		handle_destroy(volume->handles, note);
	return result;
}

int durability_check(struct volume *volume, struct node *node, bool closing)
{
	if (node->durability.error || !node->writer || !node->durability.unsynced)
		return node->durability.error;
	if (node->durability.interrupted)
		return durability_sync_bytes(volume, node);
	struct handle *note = handles_note_sync(volume->handles, node->id);
	return conclude(volume, node, note, direct_writers_error(node) ?: object_check(node->writer, closing));
}

/* A WAL is the only file that may be mapped for writing by passthrough, and such a mapping outlives its release. */
static bool is_still_mapped(struct node *node, enum role role)
{
	struct object_name name = node_object(node, OBJECT_HOME);

	return role == ROLE_WAL && !node->open.writers && object_has_writers(node->home->device, &name) > 0;
}

static int sync_bytes(struct volume *volume, struct node *node, enum role role)
{
	AUTO_OBJECT struct object *object = NULL;
	struct tier *tier = node->home->tier;
	int64_t start = clock_now();

	int result = home_open(node, &object);
	if (result)
		return node_log_error(node, result == -ENOENT ? -EIO : result, "sync");
	bool was_mapped = is_still_mapped(node, role);
	struct handle *note = node->durability.interrupted ?: handles_note_sync(volume->handles, node->id);
	result = direct_writers_error(node) ?: object_sync(object);
	if (!result && node->durability.interrupted)
		result = object_confirm_sync(object);
	node->durability.interrupted = NULL;
	if (!result && node->open.padded)
		result = object_sync(node->open.wal_page);
	if (conclude(volume, node, note, result))
		return result;
	node->durability.unsynced = node_has_unseen_writer(node) || was_mapped;

	drive_note_io(node->home, LATENCY_SYNC, start);
	tier_count(tier, TIER_SYNCS, 1);
	/* The mount's own page cache has these bytes, or the writer asked for none to have them. A table's pages go
	 * later, once the cache has taken its hot blocks from them. */
	bool feeds_cache = role == ROLE_TABLE && volume->extent_tier;
	if (role != ROLE_WAL && role != ROLE_META && !node->backing_cached && !feeds_cache)
		object_drop_pages(object);
	return 0;
}

static void set_durability(struct node *node, enum durability durability)
{
	LOCKED(&node->lock);
	node->record.durability = durability;
}

static int sync_entry(struct volume *volume, struct node *node)
{
	int result = device_sync_entries(node->home->device);

	if (result)
		return durability_fail(volume, node, result);
	LOCKED(&volume->lock);
	set_durability(node, DURABLE_ENTRY);
	result = node_save_locked(volume, node);
	if (result)
		set_durability(node, DURABLE_NOTHING);
	return result;
}

int durability_sync_bytes(struct volume *volume, struct node *node)
{
	if (node->durability.error || !node->home || !node->durability.unsynced)
		return node->durability.error;
	return sync_bytes(volume, node, node_record(node).role);
}

int durability_sync_object(struct volume *volume, struct node *node)
{
	struct record record = node_record(node);
	int result = node->durability.error;

	volume_expect_io(volume, record.durability == DURABLE_NOTHING ? NULL : node->home);
	if (!result && node->home && record.durability == DURABLE_NOTHING && !is_volatile(node))
		label_now(volume, node);
	if (!result)
		result = durability_sync_bytes(volume, node);
	if (!result && node->home && record.durability == DURABLE_NOTHING)
		result = sync_entry(volume, node);
	return result;
}

int durability_sync(struct volume *volume, struct node *node)
{
	return durability_sync_object(volume, node) ?: durability_sync_row(volume, node);
}

void durability_settle(struct node *node)
{
	struct record *record = &node->record;

	LOCKED(&node->lock);
	if (node->digest) {
		record->has_checksum = true;
		record->checksum = digest_value(node->digest);
	}
	drop_digest(node);
	if (!node->durability.unsynced && !node->durability.error && record->durability == DURABLE_ENTRY)
		record->durability = DURABLE_ALL;
	record->label_stale = true;
}

static void set_claim(struct node *node, const struct record *record)
{
	LOCKED(&node->lock);
	node->record.device = record->device;
	node->record.durability = record->durability;
	node->record.has_checksum = record->has_checksum;
	node->record.checksum = record->checksum;
	node->record.demoted = record->demoted;
	node->record.label_stale = true;
}

static int save_claim(struct volume *volume, struct node *node, const struct record *after, const struct record *before)
{
	LOCKED(&volume->lock);
	set_claim(node, after);
	int result = node_save_locked(volume, node);
	if (result)
		set_claim(node, before);
	return result;
}

int durability_mark_verified(struct volume *volume, struct node *node, uint64_t checksum)
{
	struct record before = node_record(node);

	if (durability_is_verified(&before))
		return 0;
	int result = durability_sync(volume, node);
	if (result)
		return result;
	struct record after = before = node_record(node);
	after.durability = DURABLE_ALL;
	after.has_checksum = true;
	after.checksum = checksum;
	result = save_claim(volume, node, &after, &before);
	label_soon(volume, node);
	return result;
}

void durability_device_synced(struct node *node)
{
	LOCKED(&node->lock);
	if (!node->home || !node->record.has_checksum || node->open.writers || node->durability.error ||
	    node->record.durability == DURABLE_ALL)
		return;
	node->durability.unsynced = false;
	node->record.durability = DURABLE_ALL;
	node->row_stale = true;
}

int durability_move(struct volume *volume, struct node *node, struct new_home home, bool *sure)
{
	struct record before = node_record(node), after = before;

	after.device = home.drive->device->id;
	after.durability = node->open.writers ? DURABLE_ENTRY : DURABLE_ALL;
	after.has_checksum = home.has_checksum && !node->open.writers;
	after.checksum = home.checksum;
	after.demoted = home.demoted;
	int result = save_claim(volume, node, &after, &before);
	if (!result)
		result = node_sync_row(volume, node);
	if (result)
		*sure = save_claim(volume, node, &before, &before) == 0 && node_sync_row(volume, node) == 0;
	else
		node->durability.unsynced = false;
	return result;
}

bool durability_checksum(struct node *node, uint64_t *checksum)
{
	LOCKED(&node->lock);
	*checksum = node->digest ? digest_value(node->digest) : node->record.checksum;
	return node->digest || node->record.has_checksum;
}
