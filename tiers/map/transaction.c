/* Commits, their durability, and the room that they need. */
#include "tiers/map/private.h"

#include <errno.h>

/* The -wal file is checkpointed at 768 pages, which leaves a quarter of its room for the commit that gets there. */
#define WAL_ROOM (4 * MIB)
/* Preallocated beyond the database's last page. Half of it is kept for changes to existing rows. */
#define GROWTH_ROOM (1 * MIB)
/* What the page splits of one insertion can take. */
#define SPLIT_ROOM (16 * KIB)
/* Covers any one change: the largest is an extended attribute of 64 KiB. */
#define LARGEST_CHANGE (128 * KIB)
#define PAGE_BYTES 4096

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

	return result < 0 ? result : map_failure(map);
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
