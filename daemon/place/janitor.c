#include "daemon/place/janitor.h"

#include "daemon/cache/cache.h"
#include "daemon/core/layout.h"
#include "daemon/core/space.h"
#include "daemon/core/tuning.h"
#include "daemon/durability/delete_queue.h"
#include "daemon/durability/durability.h"
#include "daemon/durability/labels.h"
#include "daemon/host/memory.h"
#include "daemon/place/preallocate.h"
#include "tiers/label.h"

#include <errno.h>
#include <string.h>

#define ROUND (200 * MILLISECOND)

enum { LABEL_BATCH = 1024 };

enum { READ_AHEAD_SHARE = 4 }; /* of the daemon's memory, for each object store */

struct janitor {
	struct volume *volume;
	struct drive *drive;
	pthread_t thread;
	struct catalog_charge catalog;
};

/* Locks a deleted file for removal. A move may hold the lock and hang, or may have taken the file to another drive.
 * Returns the drive whose janitor must try again later, or NULL with node->change_lock taken. */
static struct drive *claim(struct janitor *janitor, struct node *node)
{
	if (!mutex_lock_within(&node->change_lock, SECOND))
		return janitor->drive;
	LOCKED(&node->lock);
	struct drive *drive = node_drive(janitor->volume, node);
	if (drive == janitor->drive)
		return NULL;
	pthread_mutex_unlock(&node->change_lock);
	space_mark_deleted(node, janitor->drive, drive);
	return drive;
}

/* Called with node->change_lock. */
static int remove_objects(struct janitor *janitor, struct node *node)
{
	struct object_name name = node_object(node, OBJECT_HOME);

	cache_invalidate(janitor->volume, node);
	int result = durability_sync_row(janitor->volume, node);
	if (result)
		return result;
	result = node->home ? object_remove(node->home->device, &name) : 0;
	/* A direct WAL keeps its length or its journal if syncing the one or removing the other failed. */
	struct object_name length = node_object(node, OBJECT_LENGTH), journal = node_object(node, OBJECT_JOURNAL);
	if (!result && node->home && (node->durability.error || node_record(node).role == ROLE_WAL))
		result = object_remove(node->home->device, &length) ?: object_remove(node->home->device, &journal);
	if (!result)
		result = label_remove(janitor->volume->store, node->id);
	if (result) {
		drive_note_trouble(janitor->drive, result, "remove a deleted file");
		return result;
	}
	LOCKED(&node->lock);
	space_charge(node, 0, 0);
	space_mark_deleted(node, janitor->drive, NULL);
	return 0;
}

/* The objects' removals are synced before their rows go: recovery cleans up a row with no object, but cannot identify
 * an object with no row. */
static void remove_rows(struct janitor *janitor, const node_id *ids, size_t count)
{
	struct volume *volume = janitor->volume;
	struct map *map = volume->store->map;
	map_seqno seqno;

	int result = device_sync_removals(janitor->drive->device);
	if (result) {
		drive_note_trouble(janitor->drive, result, "sync a directory");
		return;
	}
	LOCKED(&volume->lock);
	result = map_begin(map);
	if (!result) {
		for (size_t i = 0; i < count && !result; i++)
			result = map_node_remove(map, ids[i]);
		result = map_end(map, result, &seqno);
	}
	if (result)
		log_warning("cannot remove deleted files from the map: %s", strerror(-result));
}

static void reap(struct janitor *janitor)
{
	node_id ids[LOCK_BATCH];
	size_t count = 0;
	bool failing = false;

	for (struct node *node = delete_queue_take(janitor->drive), *next; node; node = next) {
		next = node->next_to_reap;
		struct drive *later = failing ? janitor->drive : claim(janitor, node);
		if (!later) {
			failing = remove_objects(janitor, node) < 0;
			pthread_mutex_unlock(&node->change_lock);
		}
		if (later || failing) {
			delete_queue_put_back(later ? later : janitor->drive, node);
		} else {
			ids[count++] = node->id;
			node_unref(node);
		}
		if (count == LOCK_BATCH || (count && !next)) {
			remove_rows(janitor, ids, count);
			volume_request_plan(janitor->volume);
			count = 0;
		}
	}
	delete_queue_done(janitor->drive, failing);
}

/* Writes by passthrough or on the direct route bypass the driver, so they are found from what the tick has observed. */
static void advance_epoch(struct volume *volume, struct drive *drive, int64_t since)
{
	AUTO_NODES struct node_list writing = {0};
	bool written = node_list_writing(volume, &writing) < 0;

	for (size_t i = 0; !written && i < writing.count; i++) {
		struct node *node = writing.nodes[i];

		LOCKED(&node->lock);
		written = node->home == drive && node->seen.written_at >= since;
	}
	if (written)
		store_note_writes(volume->store, drive->device);
	store_advance(volume->store, drive->device, &volume->lock);
}

/* The drive whose janitor looks after the map. Where that has a device to itself, the anchor stands in: it is the
 * fastest drive that outlives a reboot. */
static struct drive *keeper_of_map(const struct volume *volume)
{
	return layout_map_drive(volume) ?: volume->drives[volume->store->anchor->index];
}

/* An advance waits for the map. So that of a volatile drive is left to the janitor of the map's drive, and the room of
 * deleted files in memory comes back at the speed of memory. */
static void advance_epochs(struct volume *volume, const struct drive *own, int64_t since)
{
	struct drive *map_drive = keeper_of_map(volume);

	for (unsigned i = 0; i < MAX_DEVICES; i++) {
		struct drive *drive = volume->drives[i];
		bool is_handed_over = drive && drive->device->is_volatile && !drive->device->cache_only;

		if (own == (is_handed_over ? map_drive : drive))
			advance_epoch(volume, drive, since);
	}
}

static bool is_below_other_homes(const struct volume *volume, const struct drive *drive)
{
	for (unsigned i = 0; i < MAX_DEVICES; i++)
		if (volume->drives[i] && !volume->drives[i]->device->cache_only &&
		    drive_is_faster(volume->drives[i], drive))
			return true;
	return false;
}

/* No file can be created during a checkpoint. So a map on a slow drive has it while nothing else is written there. */
static void checkpoint_map(struct volume *volume, const struct drive *drive)
{
	struct map *map = volume->store->map;

	map_defer_checkpoints(map, is_below_other_homes(volume, drive));
	if (!map_checkpoint_is_due(map) || drive->writers || drive->movers || map_sync(map, map_latest(map)) < 0)
		return;
	LOCKED(&volume->lock);
	int result = map_checkpoint(map);
	if (result)
		log_warning("cannot checkpoint the map: %s", strerror(-result));
}

static void *keep(void *argument)
{
	struct janitor *janitor = argument;
	struct drive *drive = janitor->drive;
	int64_t last_round = clock_now();

	for (int64_t next_round = clock_now(); delete_queue_await_work(drive, next_round);) {
		/* A cache has no part in a snapshot, and may hang. */
		CHANGING(drive->device->cache_only && !drive->used ? NULL : &janitor->volume->freeze);
		reap(janitor);
		if (clock_now() < next_round)
			continue;
		uint64_t free = space_free_on_drive(drive);
		space_measure(drive);
		space_charge_catalog(janitor->volume, drive, &janitor->catalog);
		if (space_free_on_drive(drive) / MIB != free / MIB)
			volume_request_plan(janitor->volume);
		preallocate_extend_all(janitor->volume, drive);
		int64_t now = clock_now();
		advance_epochs(janitor->volume, drive, last_round);
		if (drive == keeper_of_map(janitor->volume))
			checkpoint_map(janitor->volume, drive);
		last_round = now;
		next_round = clock_now() + (labels_write_newest(janitor->volume, drive, LABEL_BATCH) ? 0 : ROUND);
	}
	return NULL;
}

static int start(struct volume *volume, struct drive *drive)
{
	struct janitor *janitor = malloc(sizeof(*janitor));

	if (!janitor)
		return -ENOMEM;
	*janitor = (struct janitor){.volume = volume, .drive = drive};
	delete_queue_attend(drive, true);
	int result = thread_start(&janitor->thread, "keigo-janitor", keep, janitor);
	if (result) {
		delete_queue_attend(drive, false);
		free(janitor);
		return result;
	}
	drive->place.janitor = janitor;
	return 0;
}

int janitors_start(struct volume *volume)
{
	int result = store_start_buckets(volume->store, memory_own_limit() / READ_AHEAD_SHARE);

	for (unsigned i = 0; i < MAX_DEVICES && !result; i++)
		if (volume->drives[i] && !volume->drives[i]->place.janitor)
			result = start(volume, volume->drives[i]);
	return result;
}

static void stop(struct drive *drive)
{
	delete_queue_attend(drive, false);
	if (drive->place.janitor)
		pthread_join(drive->place.janitor->thread, NULL);
	free(drive->place.janitor);
	drive->place.janitor = NULL;
}

void janitors_stop(struct volume *volume, bool finish)
{
	for (unsigned i = 0; i < MAX_DEVICES; i++) {
		struct drive *drive = volume->drives[i];

		if (!drive)
			continue;
		stop(drive);
		if (finish) {
			reap(&(struct janitor){.volume = volume, .drive = drive});
			labels_write_all(volume, drive);
		}
	}
}

void janitors_forget(struct volume *volume)
{
	for (unsigned i = 0; i < MAX_DEVICES; i++) {
		if (!volume->drives[i])
			continue;
		labels_forget(volume->drives[i]);
		for (struct node *node = delete_queue_take(volume->drives[i]), *next; node; node = next) {
			next = node->next_to_reap;
			node_unref(node);
		}
	}
}
