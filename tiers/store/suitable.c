#include "tiers/store/suitable.h"

#include "tiers/files.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <libgen.h>
#include <string.h>
#include <unistd.h>

/* A directory that does not exist yet is judged by the nearest one above it. Returns NULL if that cannot be opened,
 * which the attempt to use it will report. */
static struct device *open_nearest(const char *path)
{
	char nearest[PATH_MAX];
	struct device *device;

	for (unsigned missing = path_resolve(path, nearest); missing; missing--)
		dirname(nearest);
	return device_open(nearest, &device) == 0 ? device : NULL;
}

/* The trial runs in the directory itself, which is made for that time if it is missing. */
static bool find_flaw_at(const char *path, char flaw[FLAW_SIZE])
{
	struct device *nearest = open_nearest(path);
	bool found = false;

	if (nearest && nearest->is_remote) {
		bool made = sys_mkdir(AT_FDCWD, path, 0700) == 0;
		AUTO_CLOSE int fd = directory_open(AT_FDCWD, path);

		found = suitability_find_flaw(fd < 0 ? nearest->root_fd : fd, fd >= 0, flaw);
		if (made)
			rmdir(path);
	}
	device_close(nearest);
	return found;
}

static void note_flaw(const struct survey *survey, const struct tier_dir *dir)
{
	struct device *device = dir->device;

	if (device && device->is_remote && suitability_find_flaw(device->root_fd, !dir->cache_only, device->flaw))
		log_error("tier \"%s\": %s gets nothing new, as %s; take it out with \"keigoctl tier remove %s\"",
			  tier_dir_tier(survey, dir), dir->path, device->flaw, tier_dir_tier(survey, dir));
}

static int check_tier_dir(struct survey *survey, struct tier_dir *dir)
{
	char flaw[FLAW_SIZE];

	if (dir->skipped || dir->in_store || dir->is_bucket)
		return 0;
	if (dir->state == TIER_DIR_MARKED || dir->cache_only) {
		note_flaw(survey, dir);
		return 0;
	}
	if (!find_flaw_at(dir->path, flaw))
		return 0;
	return tier_dir_error(survey, dir, -ENOTSUP, "%s cannot keep files: %s; use a disk or a network file system",
			      dir->path, flaw);
}

int suitable_check(struct survey *survey)
{
	const char *state = survey->config->state;
	char flaw[FLAW_SIZE];

	if (survey->store->private->read_only)
		return 0;
	FOR_EACH_DIR(dir, survey)
	{
		int result = check_tier_dir(survey, dir);

		if (result < 0)
			return result;
	}
	if (state && !survey->store->map && survey->is_new && find_flaw_at(state, flaw))
		return error_set(survey->error, -ENOTSUP, "state = %s cannot keep the map: %s; put it on a disk", state,
				 flaw);
	return 0;
}
