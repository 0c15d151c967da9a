/* Cache devices, which hold only what can be lost. Their state never prevents a start: each is used as it is, or
 * emptied and given a new marker, or left out. Only cache_empty() and extents_remove() write.
 *
 *  1. A cache on which the map still has files is treated like any device that keeps files.
 *  2. A directory is emptied or marked only if it is blank, or is this volume's and has no home object.
 *  3. A blank directory whose mount point is shallower than before is taken for a disk that is not mounted, and is left
 *     alone. That depth is kept in the markers of the devices that keep files, so it survives the loss of both the
 *     cache and the map.
 *  4. A cache that was absent while the volume ran may be stale, and is emptied before it is used. */
#include "common/mounts.h"
#include "tiers/files.h"
#include "tiers/store/private.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

static bool is_cache_tier(const struct survey *survey, const char *name)
{
	FOR_EACH_CONST_DIR(dir, survey)
	if (!strcmp(tier_dir_tier(survey, dir), name))
		return dir->cache_only;
	return true;
}

static bool has_earlier_twin(const struct survey *survey, const struct tier_dir *dir)
{
	for (const struct tier_dir *other = survey->dirs; other < survey->dirs + survey->count; other++)
		if (other != dir && (other < dir || other->in_store) && other->state == TIER_DIR_MARKED &&
		    other->marker.device == dir->marker.device)
			return true;
	return false;
}

static bool is_in_step(const struct survey *survey, const struct tier_dir *dir)
{
	const struct device_row *row = survey_row(survey, dir->marker.device);
	bool in_place = !strcmp(dir->marker.tier, tier_dir_tier(survey, dir)) && !has_earlier_twin(survey, dir);

	if (!survey->store->map)
		return in_place;
	return row && (row->files || (in_place && epochs_agree(&row->epochs, dir->stamp.epoch)));
}

static void judge_marked(struct survey *survey, struct tier_dir *dir, const char *volume_id)
{
	if (strcmp(dir->marker.volume_id, volume_id) != 0)
		tier_dir_go_without(survey, dir, "belongs to another volume");
	else if (!is_cache_tier(survey, dir->marker.tier))
		tier_dir_go_without(survey, dir, "is marked as a device of another tier");
	else if (is_in_step(survey, dir))
		return;
	else if (dir->has_homes)
		tier_dir_go_without(survey, dir, "holds files that the map does not know; empty it to use it again");
	else
		dir->outdated = true;
	if (dir->outdated)
		dir->state = TIER_DIR_EMPTY;
}

void caches_judge_marked(struct survey *survey, const char *volume_id)
{
	FOR_EACH_DIR(dir, survey)
	if (dir->cache_only && dir->state == TIER_DIR_MARKED && !dir->in_store)
		judge_marked(survey, dir, volume_id);
}

bool tier_dir_has_own_mount(const struct survey *survey, const struct tier_dir *dir)
{
	FOR_EACH_CONST_DIR(other, survey)
	if (other->tier != dir->tier && !other->cache_only && path_below(other->resolved, dir->mounting.point))
		return false;
	return strcmp(dir->mounting.point, "/") != 0;
}

const struct cache_place *caches_recall(const struct survey *survey, const struct tier_dir *dir)
{
	uint32_t path = marker_hash(dir->path);
	const struct cache_place *deepest = NULL;

	FOR_EACH_CONST_DIR(other, survey)
	{
		const struct marker *marker = &other->marker;

		for (unsigned i = 0; other->state == TIER_DIR_MARKED && i < marker->cache_count; i++)
			if (marker->caches[i].path == path && (!deepest || marker->caches[i].depth > deepest->depth))
				deepest = &marker->caches[i];
	}
	return deepest;
}

static bool is_bare_mount_point(const struct survey *survey, const struct tier_dir *dir)
{
	const struct cache_place *place = caches_recall(survey, dir);
	const struct device_row *before = dir->predecessor;

	if (dir->mounting.is_awaited || (before && before->is_volatile && !dir->cache_only && !dir->is_volatile))
		return true;
	if (place)
		return dir->mounting.depth < place->depth;
	/* Format 1 kept no depth. */
	return before && !dir->is_volatile && !tier_dir_has_own_mount(survey, dir);
}

/* Whether a reload is adding this tier, as opposed to a start that may have come before its disk was mounted. */
static bool is_being_added(const struct survey *survey, const struct tier_dir *dir)
{
	const struct store *store = survey->store;

	for (unsigned i = 0; i < store->absence_count; i++)
		if (!strcmp(store->absences[i].tier, tier_dir_tier(survey, dir)))
			return false;
	return store->device_count;
}

/* Whether a cache's missing directory may be created. Missing parents are created only on a known cache's own mount,
 * where they mean that the disk came back blank. */
static bool may_be_made(const struct survey *survey, const struct tier_dir *dir)
{
	bool was_there = dir->predecessor || caches_recall(survey, dir), is_own = tier_dir_has_own_mount(survey, dir);

	if (dir->missing > 1)
		return was_there && is_own;
	return was_there || is_own || survey->is_new || dir->is_volatile || is_being_added(survey, dir);
}

void cache_judge_unmarked(struct survey *survey, struct tier_dir *dir)
{
	char cause[128];

	if (dir->state == TIER_DIR_OCCUPIED) {
		tier_dir_go_without(survey, dir, "holds someone else's files");
	} else if (dir->state == TIER_DIR_EMPTY || dir->failure == -ENOENT) {
		if (!dir->outdated && is_bare_mount_point(survey, dir))
			tier_dir_go_without(survey, dir, "held only cached copies and is not mounted");
		else if (dir->state != TIER_DIR_EMPTY && !may_be_made(survey, dir))
			tier_dir_go_without(survey, dir, "does not exist");
		else if (dir->state != TIER_DIR_EMPTY)
			dir->state = TIER_DIR_ABSENT;
	} else if (dir->failure == -EBUSY || dir->failure == -EPROTONOSUPPORT) {
		tier_dir_go_without(survey, dir, "belongs to another keigofs");
	} else if (dir->is_silent) {
		tier_dir_go_without(survey, dir, "does not answer");
	} else if (dir->failure == -EBADMSG) {
		tier_dir_go_without(survey, dir, "has a damaged marker; empty it to use it again");
	} else {
		snprintf(cause, sizeof(cause), "cannot be used: %s", strerror(-dir->failure));
		tier_dir_go_without(survey, dir, cause);
	}
}

static int is_no_file(void *context, const char *entry)
{
	struct stat status;

	return sys_stat(*(const int *)context, entry, &status) == 0 && !S_ISREG(status.st_mode);
}

bool extents_are_ours(int root)
{
	AUTO_CLOSE int fd = sys_open(root, EXTENTS_DIRECTORY, O_RDONLY | O_DIRECTORY | O_NOFOLLOW, 0);
	struct stat status;

	return fd >= 0 && sys_stat(fd, NULL, &status) == 0 && (status.st_mode & ACCESSPERMS) == 0700 &&
	       status.st_uid == geteuid() && directory_each(fd, ".", is_no_file, &fd) == 0;
}

int extents_remove(const struct device *device)
{
	int result = directory_empty(device->root_fd, EXTENTS_DIRECTORY);

	if (result == 0)
		unlinkat(device->root_fd, EXTENTS_DIRECTORY, AT_REMOVEDIR); /* an empty one does no harm */
	return result;
}

static int remove_object(void *context, UNUSED const char *entry, const struct object_name *name)
{
	return name && name->kind != OBJECT_HOME ? object_remove(context, name) : 0;
}

int cache_empty(struct device *device)
{
	int result = extents_remove(device);

	if (result == 0 && device->objects_fd >= 0)
		result = object_scan(device, remove_object, device);
	return result == 0 && device->objects_fd >= 0 ? sys_sync_dir(device->objects_fd) : result;
}
