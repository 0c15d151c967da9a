/* Commits, their durability, and the room that they need. */
#include "tiers/map/private.h"

#include <errno.h>

/* The -wal file is checkpointed at CHECKPOINT_PAGES, which leaves a quarter of its room for the commit that gets there.
 */
#define WAL_ROOM (4 * MIB)
/* Preallocated beyond the database's last page. Half of it is kept for changes to existing rows. */
#define GROWTH_ROOM (1 * MIB)
/* What the page splits of one insertion can take. */
#define SPLIT_ROOM (16 * KIB)
/* Covers any one change: the largest is an extended attribute of 64 KiB. */
#define LARGEST_CHANGE (128 * KIB)
#define PAGE_BYTES 4096
#define FRAME_BYTES (PAGE_BYTES + 24) /* a page in the -wal file */

enum { CHECKPOINT_PAGES = 768, MOST_DEFERRED_PAGES = 10 * CHECKPOINT_PAGES };

static int renew_room(struct map *map)
{
	int64_t pages = 0, free_pages = 0;
	int result = query_number(map, "PRAGMA page_count", NULL, &pages);

	if (result == 0)
		result = query_number(map, "PRAGMA freelist_count", NULL, &free_pages);
	if (result < 0)
		return result;
	vfs_reserve(map->vfs, VFS_WAL, WAL_ROOM);
	uint64_t allocated = vfs_reserve(map->vfs, VFS_DATABASE, round_up(pages * PAGE_BYTES + GROWTH_ROOM, 256 * KIB));
	map->headroom = less_or_zero(allocated, (pages - free_pages) * PAGE_BYTES + GROWTH_ROOM / 2);
	return 0;
}

int map_claim_room(struct map *map, size_t size)
{
	uint64_t needed = size + SPLIT_ROOM;
	int result = map->headroom < needed ? renew_room(map) : 0;

	if (result < 0)
		return result;
	if (map->headroom < needed)
		return -ENOSPC;
	map->headroom -= needed;
	return 0;
}

bool map_lacks_room(struct map *map)
{
	return map->headroom < LARGEST_CHANGE && renew_room(map) == 0 && map->headroom < LARGEST_CHANGE;
}

int map_checkpoint(struct map *map)
{
	int result = query_run(map, "PRAGMA wal_checkpoint(RESTART)", NULL);

	map->wal_pages = 0;
	return result < 0 ? result : map_failure(map);
}

/* The -wal file grows only into room that is allocated, so that changes keep working on a full device. */
static bool may_defer(struct map *map, int pages)
{
	uint64_t room = round_up((uint64_t)pages * FRAME_BYTES + WAL_ROOM / 4, WAL_ROOM);

	return map->defers_checkpoints && pages < MOST_DEFERRED_PAGES && vfs_reserve(map->vfs, VFS_WAL, room) >= room;
}

/* A checkpoint that fails is tried again after the next commit. If a sync has failed, the VFS has stopped the map. */
static int after_commit(void *context, sqlite3 *database, const char *name, int pages)
{
	struct map *map = context;

	map->wal_pages = pages;
	if (pages >= CHECKPOINT_PAGES && !may_defer(map, pages) && sqlite3_wal_checkpoint(database, name) == SQLITE_OK)
		map->wal_pages = 0;
	return SQLITE_OK;
}

void map_watch_commits(struct map *map)
{
	sqlite3_wal_hook(map->database, after_commit, map);
}

void map_defer_checkpoints(struct map *map, bool deferring)
{
	map->defers_checkpoints = deferring;
}

bool map_checkpoint_is_due(struct map *map)
{
	return map->wal_pages >= CHECKPOINT_PAGES;
}

void map_share_failure(struct map *map, struct map_failure *failure)
{
	map->failure = failure;
	vfs_share_failure(map->vfs, failure);
}

int map_activate(struct map *map)
{
	int result = vfs_sync_everything(map->vfs);

	if (result < 0)
		return result;
	map->active = true;
	result = renew_room(map);
	if (result < 0)
		return result;
	/* A checkpoint rewrites the pages, which also makes durable any that an earlier process failed to sync. */
	result = map_checkpoint(map);
	return result == -ENOSPC ? 0 : result;
}

int map_begin(struct map *map)
{
	int failure = map_failure(map);

	if (failure < 0)
		return failure;
	if (!map->active)
		return -EROFS;
	map->name_freed = false;
	return query_run(map, "BEGIN", NULL);
}

static void roll_back(struct map *map)
{
	map->id_limit = 0; /* it may have been raised in this transaction */
	if (!sqlite3_get_autocommit(map->database) && query_run(map, "ROLLBACK", NULL) < 0)
		vfs_fail(map->vfs, -EIO);
}

int map_end(struct map *map, int result, map_seqno *seqno)
{
	bool changed = sqlite3_txn_state(map->database, NULL) == SQLITE_TXN_WRITE;

	if (result == 0)
		result = query_run(map, "COMMIT", NULL);
	if (result != 0) {
		roll_back(map);
		return result;
	}
	if (changed)
		map->latest++;
	if (seqno)
		*seqno = map->latest;
	return 0;
}

int map_end_durably(struct map *map, int result)
{
	result = map_end(map, result, NULL);
	return result < 0 ? result : map_sync(map, map->latest);
}

int map_sync(struct map *map, map_seqno seqno)
{
	if (seqno <= map->durable)
		return map_failure(map);

	LOCKED(&map->sync_lock);
	map_seqno covered = map->latest;
	int result = map_failure(map);
	if (result < 0 || seqno <= map->durable)
		return result;
	result = vfs_sync_wal(map->vfs);
	if (result == 0)
		map->durable = covered;
	return result;
}

map_seqno map_latest(struct map *map)
{
	return map->latest;
}

int map_failure(struct map *map)
{
	return map->failure->error;
}
