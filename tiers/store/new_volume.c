#include "tiers/store/new_volume.h"

#include "tiers/bucket/bucket.h"
#include "tiers/files.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

static bool may_arrive(const struct survey *survey, const struct tier_dir *dir)
{
	return holds_none(&survey->config->tiers[dir->tier].holds) &&
	       (dir->state == TIER_DIR_EMPTY || dir->failure == -ENOENT || dir->is_silent || dir->marker.volume_id[0]);
}

int new_volume_check(struct survey *survey)
{
	FOR_EACH_DIR(dir, survey)
	{
		if (!dir->skipped || dir->given_up || may_arrive(survey, dir))
			continue;
		const char *cause = dir->state == TIER_DIR_OCCUPIED ? "it is not empty" : "its disk is not mounted";
		return tier_dir_error(survey, dir, dir->failure ?: -EINVAL,
				      "cannot use %s: %s; a new volume needs an empty directory for each tier",
				      dir->path, dir->failure ? strerror(-dir->failure) : cause);
	}
	return 0;
}

static int unmark(const struct tier_dir *dir)
{
	static const char *const files[] = {MARKER_DRAFT, STAMP_FILE, MARKER_FILE};
	static const char *const directories[] = {"objects", "labels"};
	int root = dir->device->root_fd;

	if (dir->is_bucket)
		return catalog_remove(dir->device->host, dir->marker.tier);
	for (size_t i = 0; i < ARRAY_SIZE(directories); i++)
		unlinkat(root, directories[i], AT_REMOVEDIR);
	if (dir->mounting.inner_depth) /* at the top of a file system it is mkfs's */
		unlinkat(root, "lost+found", AT_REMOVEDIR);
	for (size_t i = 0; i < ARRAY_SIZE(files); i++) {
		int result = file_exists(root, files[i]) ? file_remove(root, files[i]) : 0;

		if (result < 0)
			return result;
	}
	return fsync(root) < 0 ? -errno : 0;
}

/* Whether a concurrent start has put another volume's map there, which must not be removed. */
static bool has_other_map(const struct survey *survey)
{
	char path[PATH_MAX + sizeof(MAP_FILE)];
	struct map *map;

	snprintf(path, sizeof(path), "%s/" MAP_FILE, survey->state_path);
	if (map_open(survey->state_path, MAP_FILE, &map, NULL) < 0)
		return file_exists(AT_FDCWD, path);
	bool is_other = strcmp(map_volume_id(map), survey->volume_id) != 0;
	map_close(map);
	return is_other;
}

static void remove_map(const char *directory)
{
	static const char *const files[] = {MAP_FILE "-wal", MAP_FILE,	 MAP_DRAFT "-wal",
					    MAP_DRAFT,	     OWNER_FILE, STAND_IN_FILE};
	AUTO_CLOSE int fd = directory_open(AT_FDCWD, directory);

	for (size_t i = 0; fd >= 0 && i < ARRAY_SIZE(files); i++)
		unlinkat(fd, files[i], 0);
}

static void remove_last_components(const char *path, unsigned count)
{
	char rest[PATH_MAX];

	snprintf(rest, sizeof(rest), "%s", path);
	for (char *slash; count-- && (slash = strrchr(rest, '/')); *slash = '\0')
		rmdir(rest);
}

/* Removes the markers before the map. If this is interrupted, a map alone reads as an unfinished new volume, whereas
 * markers alone would read as a volume that has lost its map. */
void new_volume_undo(const struct survey *survey, unsigned state_missing)
{
	FOR_EACH_CONST_DIR(dir, survey)
	if (dir->device && survey->volume_id[0] && !strcmp(dir->marker.volume_id, survey->volume_id) && unmark(dir) < 0)
		return;
	if (survey->volume_id[0] && !has_other_map(survey))
		remove_map(survey->state_path);
	remove_last_components(survey->state_path, state_missing);
	FOR_EACH_CONST_DIR(dir, survey)
	if (dir->device)
		remove_last_components(dir->path, dir->missing);
}
