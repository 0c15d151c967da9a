/* Moving an open map to another directory. */
#include "tiers/files.h"
#include "tiers/map/private.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/statvfs.h>

/* The space that map_activate() preallocates, plus a margin. */
#define WORKING_ROOM (6 * MIB)

static int copy_bytes(int from, int to)
{
	AUTO_FREE char *buffer = malloc(MIB);
	ssize_t size = buffer ? 1 : -ENOMEM;

	for (uint64_t offset = 0; size > 0; offset += size) {
		size = sys_read(from, buffer, MIB, offset);
		int result = size > 0 ? sys_write(to, buffer, size, offset) : 0;
		if (result < 0)
			return result;
	}
	return size < 0 ? (int)size : sys_sync_map(to);
}

static int write_draft(struct map *map, const char *directory, const char *draft)
{
	AUTO_CLOSE int fd = directory_open(AT_FDCWD, directory);
	AUTO_CLOSE int to = fd < 0 ? fd : sys_open(fd, draft, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW, 0600);
	struct statvfs space;

	if (to < 0)
		return to;
	int result = copy_bytes(vfs_database_fd(map->vfs), to);
	if (result == 0 && fstatvfs(fd, &space) == 0 && space.f_blocks &&
	    space.f_bavail * space.f_frsize < WORKING_ROOM)
		result = -ENOSPC;
	if (result < 0) {
		UNUSED int also = file_remove(fd, draft);
	}
	return result;
}

/* Leaves `successor` with the old files, to be closed. */
static void swap_files(struct map *map, struct map *successor)
{
	sqlite3 *database = map->database;
	struct vfs *vfs = map->vfs;

	map_forget_statements(map);
	map_forget_statements(successor);
	map->database = successor->database;
	map->vfs = successor->vfs;
	map->headroom = 0;
	map_watch_commits(map);
	successor->database = database;
	successor->vfs = vfs;
}

static int switch_over(struct map *map, const char *directory, const char *draft)
{
	struct map *successor = NULL;
	int result = map_install(directory, draft);

	if (result == 0)
		result = map_open(directory, MAP_FILE, &successor, NULL);
	if (result == 0) {
		map_share_failure(successor, map->failure);
		result = map_activate(successor);
	}
	if (result == 0)
		swap_files(map, successor);
	else
		vfs_fail(map->vfs, result); /* the next start may use the copy, so stop changing the original */
	map_close(successor);
	return result;
}

int map_move(struct map *map, const char *directory, const char *draft)
{
	LOCKED(&map->sync_lock);
	int result = map_checkpoint(map);

	if (result == 0)
		result = write_draft(map, directory, draft);
	return result < 0 ? result : switch_over(map, directory, draft);
}
