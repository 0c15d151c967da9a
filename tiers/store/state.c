/* Finds the map and the labels, and moves them off a cache, a draining tier or a full disk. The map also moves to a
 * faster tier that has been added.
 *
 *  1. A map is complete and durable in its new place before the old one is removed, so a crash may leave two. One on a
 *     device that keeps files wins over one on a cache. Otherwise the old one loses: it records, before the move, the
 *     device that it is moving to.
 *  2. If "state" names a directory on such a tier, the map moves to state/ on a device that keeps files, beside a note
 *     (STAND_IN_FILE) with the configured path. The note is written first, and lets a start find the map even while the
 *     configured directory is absent.
 *  3. Labels are durable on the new anchor before the map names it, and are removed from the old one afterwards. */
#include "tiers/store/state.h"

#include "common/mounts.h"
#include "tiers/files.h"
#include "tiers/label.h"
#include "tiers/store/private.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#define MOVED_TO "moved-to"
#define CROWDED_OUT "crowded-out" /* the id of the device that it has left for lack of room, or 0 */

/* Beyond the map's own size, on a device that it moves to. */
#define SPARE_ROOM (8 * MIB)

/* How good a place for the map this is. A draining disk ranks above a volatile device, so that a drain, which may be
 * cancelled, never moves the map where a reboot would lose it. */
static int keeping_rank(const struct tier_dir *dir)
{
	if (dir->cache_only)
		return 0;
	if (dir->is_volatile)
		return 1;
	if (dir->draining)
		return 2;
	return dir->device && dir->device->is_remote ? 3 : 4;
}

static bool is_to_be_cleared(const struct tier_dir *dir)
{
	return (dir->cache_only || dir->draining) && !dir->is_silent;
}

const struct tier_dir *state_best_dir(const struct survey *survey)
{
	const struct tier_dir *best = survey->dirs;
	int best_rank = -1;

	FOR_EACH_CONST_DIR(dir, survey)
	{
		int rank = keeping_rank(dir);

		if (rank && dir->state == TIER_DIR_MARKED)
			rank += 5;
		if (rank > best_rank && !dir->skipped && !dir->is_bucket) {
			best = dir;
			best_rank = rank;
		}
	}
	return best;
}

static void set_default_path(char path[PATH_MAX], const struct tier_dir *dir)
{
	snprintf(path, PATH_MAX, "%s/" STATE_DIRECTORY, dir->path);
}

/* Whether losing the directory's device would lose the directory. */
static bool tier_dir_carries(const struct survey *survey, const struct tier_dir *dir, const char *directory)
{
	char resolved[PATH_MAX];
	struct mounting mounting;

	path_resolve(directory, resolved);
	if (path_below(directory, dir->path) || path_below(resolved, dir->resolved))
		return true;
	mounting_find(resolved, &mounting);
	return tier_dir_has_own_mount(survey, dir) && !strcmp(mounting.point, dir->mounting.point);
}

static bool is_on_cache(const struct survey *survey, const char *directory)
{
	FOR_EACH_CONST_DIR(dir, survey)
	if (dir->cache_only && tier_dir_carries(survey, dir, directory))
		return true;
	return false;
}

static bool is_better_elsewhere(const struct survey *survey, const char *directory)
{
	const struct tier_dir *best = state_best_dir(survey);

	FOR_EACH_CONST_DIR(dir, survey)
	if (dir->draining && keeping_rank(best) > keeping_rank(dir) && tier_dir_carries(survey, dir, directory))
		return true;
	return is_on_cache(survey, directory);
}

static bool has_map(const struct survey *survey, const struct tier_dir *dir)
{
	bool foreign = dir->state == TIER_DIR_MARKED && strcmp(dir->marker.volume_id, survey->volume_id) != 0;

	if (dir->cache_only && dir->state != TIER_DIR_MARKED)
		return false;
	return dir->device && !foreign && file_exists(dir->device->root_fd, STATE_DIRECTORY "/" MAP_FILE);
}

static bool has_moved(const struct tier_dir *from, const struct tier_dir *to)
{
	char path[PATH_MAX];
	struct map *map;
	int64_t device;

	set_default_path(path, from);
	if (to->state != TIER_DIR_MARKED || map_open(path, MAP_FILE, &map, NULL) < 0)
		return false;
	int result = map_value_get(map, MOVED_TO, &device);
	map_close(map);
	return result == 0 && device == to->marker.device;
}

/* Whether this directory's map is the old copy of one that has moved. If two maps name each other, neither is, and the
 * start is refused. */
static bool is_succeeded(const struct survey *survey, const struct tier_dir *dir)
{
	FOR_EACH_CONST_DIR(other, survey)
	if (other != dir && !other->cache_only && has_map(survey, other) && has_moved(dir, other) &&
	    !has_moved(other, dir))
		return true;
	return false;
}

static int find_default(struct survey *survey)
{
	const struct tier_dir *holder = NULL;

	for (int caches = 0; caches < 2 && !holder; caches++) {
		FOR_EACH_DIR(dir, survey)
		{
			if (dir->cache_only != caches || !has_map(survey, dir) || is_succeeded(survey, dir))
				continue;
			if (holder)
				return tier_dir_error(survey, dir, -EEXIST,
						      "both %s and %s hold a map in %s/; move the older one away",
						      holder->path, dir->path, STATE_DIRECTORY);
			holder = dir;
		}
	}
	survey->has_map = holder != NULL;
	set_default_path(survey->state_path, holder ? holder : state_best_dir(survey));
	return 0;
}

static bool stands_in(const struct survey *survey, const struct tier_dir *dir)
{
	AUTO_FREE char *note = NULL;

	return dir->device && file_load(dir->device->root_fd, STATE_DIRECTORY "/" STAND_IN_FILE, PATH_MAX, &note) > 0 &&
	       !strcmp(note, survey->config->state);
}

/* Finds the device that stands in for "state". Prefers one with a map to one that has only the note of an unfinished
 * move. */
static const struct tier_dir *find_stand_in(const struct survey *survey)
{
	const struct tier_dir *found = NULL;

	FOR_EACH_CONST_DIR(dir, survey)
	{
		if (!stands_in(survey, dir))
			continue;
		if (has_map(survey, dir) && !is_succeeded(survey, dir))
			return dir;
		found = found ?: dir;
	}
	return found;
}

static int find_given(struct survey *survey)
{
	const char *state = survey->config->state;
	char path[PATH_MAX];

	snprintf(survey->state_path, sizeof(survey->state_path), "%s", state);
	snprintf(path, sizeof(path), "%s/" MAP_FILE, state);
	int failure = access(path, F_OK) == 0 ? 0 : errno;
	survey->has_map = !failure;
	const struct tier_dir *stand_in = find_stand_in(survey);
	if (stand_in && (!survey->has_map || has_map(survey, stand_in))) {
		survey->has_map = has_map(survey, stand_in);
		set_default_path(survey->state_path, stand_in);
		return 0;
	}
	bool on_cache = is_on_cache(survey, state);
	FOR_EACH_DIR(dir, survey)
	if (path_is_volatile(state) && !dir->is_volatile && !dir->cache_only &&
	    !survey->config->tiers[dir->tier].accept_loss)
		return error_set(survey->error, -EINVAL,
				 "state = %s would not survive a reboot, though tier \"%s\" does; put it on a disk",
				 state, tier_dir_tier(survey, dir));
	if (failure && on_cache)
		set_default_path(survey->state_path, state_best_dir(survey));
	else if (failure && failure != ENOENT)
		return error_set(survey->error, -failure, "cannot use state = %s: %s", state, strerror(failure));
	return 0;
}

int state_find(struct survey *survey)
{
	return survey->config->state ? find_given(survey) : find_default(survey);
}

int state_check_stays(struct survey *survey)
{
	const char *state = survey->store->state_path, *given = survey->config->state;

	if (given && !strcmp(given, state))
		return 0;
	FOR_EACH_DIR(dir, survey)
	if (path_below(state, dir->path) && (!given || stands_in(survey, dir)))
		return 0;
	return error_set(survey->error, -EBUSY,
			 "the map is in %s, where this configuration would not look; drain its tier, or unmount and "
			 "move that directory into a tier that stays or to where \"state\" says",
			 state);
}

static int make_directory(const char *given, const char *path)
{
	AUTO_CLOSE int fd = directory_make_with_parents(path);

	if (fd < 0 || !given || !strcmp(given, path))
		return MIN(fd, 0);
	return file_replace(fd, STAND_IN_FILE ".new", STAND_IN_FILE, given, strlen(given), true);
}

int state_make(const struct survey *survey, const char *path)
{
	return make_directory(survey->config->state, path);
}

/* Removes the map in `directory`, if it is an old copy of this volume's. */
static void remove_former_map(const struct store *store, const char *directory)
{
	static const char *const files[] = {MAP_FILE, MAP_FILE "-wal", OWNER_FILE, STAND_IN_FILE};
	struct map *map;

	if (!strcmp(directory, store->state_path) || map_open(directory, MAP_FILE, &map, NULL) < 0)
		return;
	bool is_ours = !strcmp(map_volume_id(map), store->volume_id);
	map_close(map);
	AUTO_CLOSE int fd = is_ours ? directory_open(AT_FDCWD, directory) : -EXDEV;
	int result = MIN(fd, 0);
	for (size_t i = 0; result == 0 && i < ARRAY_SIZE(files); i++)
		result = file_remove(fd, files[i]);
	if (result == 0)
		result = sys_sync_dir(fd);
	if (result == 0)
		rmdir(directory); /* unless a rebuild has kept older maps there */
	else if (is_ours)
		log_warning("cannot remove the former map in %s: %s", directory, strerror(-result));
}

/* Stores `crowded_out` under the key CROWDED_OUT. A failed move is only logged, unless it has stopped the map. */
static int move_map(struct store *store, const struct config *config, const struct device *to, uint32_t crowded_out)
{
	struct member *member = &store->private->members[to->index];
	struct map *map = store->map;
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%s/" STATE_DIRECTORY, to->path);
	if (!member->state_path)
		member->state_path = strdup(path);
	int result = member->state_path ? make_directory(config->state, path) : -ENOMEM;
	if (result == 0)
		result = map_begin(map);
	if (result == 0)
		result = map_end_durably(map, map_value_set(map, MOVED_TO, to->id)
						      ?: map_value_set(map, CROWDED_OUT, crowded_out));
	if (result == 0)
		result = map_move(map, path, MAP_DRAFT);
	if (result < 0) {
		log_error("cannot move the map from %s to %s: %s", store->state_path, path, strerror(-result));
		return map_failure(map);
	}
	log_info("moved the map from %s to %s", store->state_path, path);
	store->state_path = member->state_path;
	owner_record(path, store->private->mountpoint);
	return 0;
}

static bool can_take_map(struct store *store, struct device *device)
{
	char path[PATH_MAX];
	struct statvfs space;
	struct stat map;

	if (device->cache_only || device->is_volatile || device->is_remote ||
	    map_tier_is_draining(store->map, device->tier_name) != 0)
		return false;
	snprintf(path, sizeof(path), "%s/" MAP_FILE, store->state_path);
	return sys_stat(AT_FDCWD, path, &map) == 0 && map.st_dev != device->file_system &&
	       device_statvfs(device, &space) == 0 && !(space.f_flag & ST_RDONLY) &&
	       (space.f_favail || !space.f_files) &&
	       space.f_bavail > (2 * (uint64_t)map.st_size + SPARE_ROOM) / MAX(space.f_frsize, 1UL);
}

/* A map that "state" has put on a disk of its own stays there. */
void state_make_room(struct store *store, const struct config *config)
{
	uint32_t holders = store->map_devices;
	const char *former = store->state_path;
	struct device *target = NULL;
	int64_t first;

	if (!holders || !map_lacks_room(store->map) || map_value_get(store->map, CROWDED_OUT, &first) < 0)
		return;
	for (unsigned i = 0; i < store->device_count && !target; i++)
		target = can_take_map(store, store->devices[i]) ? store->devices[i] : NULL;
	if (!target)
		return;
	log_warning("the file system of the map, in %s, is full", former);
	first = first ?: store->devices[__builtin_ctz(holders)]->id;
	if (move_map(store, config, target, first == target->id ? 0 : first) < 0 || store->state_path == former)
		return;
	store->map_devices = UINT32_C(1) << target->index;
	remove_former_map(store, former);
}

/* The device that the map has left for lack of room, if it has room again. */
static const struct device *find_way_back(struct store *store)
{
	int64_t id;
	struct device *device = map_value_get(store->map, CROWDED_OUT, &id) == 0 ? store_device(store, id) : NULL;

	return device && can_take_map(store, device) ? device : NULL;
}

/* Every new WAL and every flush syncs the map, so it belongs on the fastest tier that can keep it, unless "state" says
 * where it goes. */
static const struct device *find_faster_home(const struct survey *survey)
{
	const struct tier_dir *best = state_best_dir(survey);

	if (survey->config->state || !best->in_store)
		return NULL;
	FOR_EACH_CONST_DIR(dir, survey)
	if (dir->tier > best->tier && path_below(survey->store->state_path, dir->path))
		return can_take_map(survey->store, best->device) ? best->device : NULL;
	return NULL;
}

/* Whether a crash just after a move left the old map here. It must go before the map moves back, or each would name the
 * other. */
static bool has_outdated_map(const struct survey *survey, const struct tier_dir *dir)
{
	char path[PATH_MAX];

	set_default_path(path, dir);
	if (dir->cache_only || dir->device->is_remote || !strcmp(path, survey->store->state_path) ||
	    !has_map(survey, dir))
		return false;
	FOR_EACH_CONST_DIR(other, survey)
	if (other != dir && has_moved(dir, other))
		return true;
	return false;
}

static int place_map(struct survey *survey)
{
	struct store *store = survey->store;
	const char *former = store->state_path;
	char path[PATH_MAX];

	FOR_EACH_DIR(dir, survey)
	{
		set_default_path(path, dir);
		if (dir->in_store && has_outdated_map(survey, dir))
			remove_former_map(store, path);
	}
	if (is_better_elsewhere(survey, former))
		return move_map(store, survey->config, state_best_dir(survey)->device, 0);
	const struct device *better = find_faster_home(survey) ?: find_way_back(store);
	int result = better ? move_map(store, survey->config, better, 0) : 0;
	if (better && result == 0)
		remove_former_map(store, former);
	return result;
}

static int secure_map(struct survey *survey)
{
	struct store *store = survey->store;
	char path[PATH_MAX];
	int result = place_map(survey);

	store->map_devices = 0;
	FOR_EACH_DIR(dir, survey)
	{
		if (!dir->in_store)
			continue;
		store->map_devices |= (uint32_t)tier_dir_carries(survey, dir, store->state_path) << dir->device->index;
		if (result < 0 || !is_to_be_cleared(dir))
			continue;
		set_default_path(path, dir);
		remove_former_map(store, path);
		if (survey->config->state && tier_dir_carries(survey, dir, survey->config->state))
			remove_former_map(store, survey->config->state);
	}
	return result;
}

/* Records the new anchor, and marks stale every label that may have been a file on the old one. */
static int name_anchor(struct store *store, const struct device *anchor)
{
	int result = map_begin(store->map);

	for (unsigned i = 0; result == 0 && i < store->device_count; i++)
		result = map_labels_expire(store->map, store->devices[i]->has_xattrs ? 0 : store->devices[i]->id);
	if (result == 0)
		result = map_labels_expire(store->map, 0);
	if (result == 0)
		result = map_value_set(store->map, "anchor", anchor->id);
	return map_end_durably(store->map, result);
}

static bool is_outranked(const struct survey *survey, const struct device *device)
{
	FOR_EACH_CONST_DIR(dir, survey)
	if (dir->device == device)
		return dir->draining && keeping_rank(state_best_dir(survey)) > keeping_rank(dir);
	return false;
}

/* The anchor stays where it is while it can, so that no other device keeps labels of nodes that are gone. */
static int settle_anchor(struct survey *survey)
{
	struct store *store = survey->store;
	struct device *best = state_best_dir(survey)->device;
	int64_t id;
	int result = map_value_get(store->map, "anchor", &id);
	struct device *former = store_device(store, (uint32_t)id);

	if (result == 0 && former && !store->anchor)
		result = labels_anchor(store, former);
	if (former && !former->cache_only && !is_outranked(survey, former))
		return result;
	result = labels_anchor(store, best);
	if (result < 0 && store->anchor) {
		log_error("cannot move the labels from %s to %s: %s", store->anchor->path, best->path,
			  strerror(-result));
		return 0;
	}
	return result < 0 ? result : name_anchor(store, best);
}

int state_settle(struct survey *survey, bool rebuilding)
{
	struct store *store = survey->store;

	FOR_EACH_DIR(dir, survey)
	dir->draining = dir->in_store && map_tier_is_draining(store->map, tier_dir_tier(survey, dir)) > 0;
	int result = rebuilding ? 0 : secure_map(survey);
	if (result == 0)
		result = settle_anchor(survey);
	FOR_EACH_DIR(dir, survey)
	if (result == 0 && !rebuilding && dir->in_store && is_to_be_cleared(dir) && dir->device != store->anchor &&
	    directory_empty(dir->device->root_fd, "labels") < 0)
		log_warning("cannot remove the former labels in %s", dir->path);
	return result;
}
