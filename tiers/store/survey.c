/* Finding out what each configured directory is, without writing to it. */
#include "common/mounts.h"
#include "tiers/bucket/bucket.h"
#include "tiers/files.h"
#include "tiers/store/buckets.h"
#include "tiers/store/ping.h"
#include "tiers/store/private.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

const char *tier_dir_tier(const struct survey *survey, const struct tier_dir *dir)
{
	return survey->config->tiers[dir->tier].name;
}

void tier_dir_go_without(struct survey *survey, struct tier_dir *dir, const char *cause)
{
	struct absence *absence = &survey->absences[survey->absence_count++];

	*absence = (struct absence){.may_arrive = true};
	memcpy(absence->tier, tier_dir_tier(survey, dir), TIER_NAME_SIZE);
	snprintf(absence->text, sizeof(absence->text), "tier \"%s\" is running without %.200s, which %s",
		 tier_dir_tier(survey, dir), dir->path, cause);
	dir->skipped = true;
	if (dir->state == TIER_DIR_MARKED)
		dir->state = TIER_DIR_OCCUPIED;
}

uint32_t survey_served(const struct survey *survey)
{
	FOR_EACH_CONST_DIR(dir, survey)
	if (!dir->cache_only)
		return marker_hash(dir->path);
	return 0;
}

const struct device_row *survey_row(const struct survey *survey, uint32_t device)
{
	for (unsigned i = 0; i < survey->row_count; i++)
		if (survey->rows[i].id == device)
			return &survey->rows[i];
	return NULL;
}

static int check_apart(struct survey *survey, const struct tier_dir *dir)
{
	struct stat mine, theirs;

	for (const struct tier_dir *other = survey->dirs; other < dir; other++) {
		/* Avoid a stat() that could hang, since a reload holds the map's lock. */
		bool may_hang = dir->is_bucket || dir->is_silent || other->is_silent ||
				(other->in_store && other->device->is_remote);
		bool same = !strcmp(dir->resolved, other->resolved) ||
			    (!may_hang && stat(dir->path, &mine) == 0 && stat(other->path, &theirs) == 0 &&
			     mine.st_dev == theirs.st_dev && mine.st_ino == theirs.st_ino);

		if (same || path_below(dir->resolved, other->resolved) || path_below(other->resolved, dir->resolved))
			return tier_dir_error(survey, dir, -EINVAL,
					      "%s %s %s of tier \"%s\"; give each a directory of its own", dir->path,
					      same ? "is the same directory as" : "is nested with", other->path,
					      tier_dir_tier(survey, other));
	}
	return 0;
}

static int tier_dir_lock(struct tier_dir *dir)
{
	/* A network file system may not lock directories; there the lock on the map has to do. */
	if (dir->device->is_remote)
		return 0;
	dir->lock = directory_open(dir->device->root_fd, ".");
	if (dir->lock < 0)
		return dir->lock;
	return flock(dir->lock, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK ? -EBUSY : 0;
}

int tier_dir_open(struct tier_dir *dir)
{
	int result = device_open(dir->path, &dir->device);

	return result < 0 ? result : tier_dir_lock(dir);
}

static int is_foreign_to_state(UNUSED void *context, const char *entry)
{
	return strncmp(entry, "map.", 4) != 0 && strcmp(entry, OWNER_FILE) != 0 &&
	       strncmp(entry, STAND_IN_FILE, strlen(STAND_IN_FILE)) != 0;
}

static int is_home(UNUSED void *context, const char *entry)
{
	struct object_name name;

	return object_name_parse(entry, &name) && name.kind == OBJECT_HOME;
}

static int is_not_cached(UNUSED void *context, const char *entry)
{
	struct object_name name;

	return !object_name_parse(entry, &name) || name.kind == OBJECT_HOME;
}

static int is_anything(UNUSED void *context, UNUSED const char *entry)
{
	return true;
}

struct visit {
	const struct config *config;
	const struct tier_dir *dir;
};

/* Whether an entry makes the directory non-empty. These do not: what mkfs leaves, what keigofs creates before the
 * marker, and the leftovers of a cache that has lost its marker. */
static int is_foreign(void *context, const char *entry)
{
	const struct visit *visit = context;
	char path[PATH_MAX + NAME_MAX + 2];

	snprintf(path, sizeof(path), "%s/%s", visit->dir->path, entry);
	if (!strcmp(entry, "lost+found") || !strcmp(entry, MARKER_DRAFT) ||
	    !strncmp(entry, TRIAL_FILE, strlen(TRIAL_FILE)))
		return false;
	if (!strcmp(entry, EXTENTS_DIRECTORY))
		return !extents_are_ours(visit->dir->device->root_fd);
	if (visit->dir->cache_only && !strncmp(entry, STAMP_FILE, strlen(STAMP_FILE)))
		return false;
	if (visit->dir->cache_only && (!strcmp(entry, "objects") || !strcmp(entry, "labels")))
		return directory_each(AT_FDCWD, path, *entry == 'o' ? is_not_cached : is_anything, NULL) != 0;
	if (visit->config->state && path_below(visit->config->state, path))
		return false;
	return strcmp(entry, STATE_DIRECTORY) != 0 || directory_each(AT_FDCWD, path, is_foreign_to_state, NULL) != 0;
}

static int look_at_marked(struct tier_dir *dir)
{
	int homes = directory_each(dir->device->root_fd, "objects", is_home, NULL);
	int result = stamp_read(dir->device->root_fd, &dir->stamp);

	dir->has_homes = homes != 0 && homes != -ENOENT;
	if (result == 0 && dir->cache_only && homes < 0 && homes != -ENOENT)
		result = homes;
	if (result == 0)
		dir->state = TIER_DIR_MARKED;
	return result;
}

static int look_inside(struct survey *survey, struct tier_dir *dir)
{
	int root = dir->device->root_fd;
	int result = marker_read(root, &dir->marker);

	if (result == 0)
		return look_at_marked(dir);
	if (result != -ENOENT)
		return result;
	result = directory_each(root, ".", is_foreign, &(struct visit){survey->config, dir});
	if (result < 0)
		return result;
	if (result == 0 && faccessat(root, ".", W_OK | X_OK, AT_EACCESS) < 0)
		return -errno;
	dir->state = result ? TIER_DIR_OCCUPIED : TIER_DIR_EMPTY;
	return 0;
}

/* On a reload, a device that is open is left alone: it may be unreachable, and asking would hang. */
static bool take_from_store(struct survey *survey, struct tier_dir *dir)
{
	const struct store *store = survey->store;

	for (unsigned i = 0; i < store->device_count; i++) {
		struct device *device = store->devices[i];

		if (strcmp(device->path, dir->path) != 0)
			continue;
		dir->device = device;
		dir->in_store = true;
		dir->state = TIER_DIR_MARKED;
		dir->is_volatile = device->is_volatile;
		dir->marker = store->private->members[i].marker;
		dir->mounting = store->private->members[i].mounting;
		memcpy(dir->resolved, store->private->members[i].resolved, PATH_MAX);
		return true;
	}
	return false;
}

/* Decides which directories are cache-only. If "holds = none" leaves no tier for files, the last one that can keep them
 * does so anyway. */
static void assign_roles(struct survey *survey)
{
	const struct tier_dir *last_resort = NULL;
	bool has_home_dir = false;

	FOR_EACH_DIR(dir, survey)
	{
		const struct tier_config *tier = &survey->config->tiers[dir->tier];

		if (dir->is_bucket)
			continue;
		dir->loss_refused = dir->is_volatile && !tier->accept_loss;
		dir->cache_only = dir->loss_refused || holds_none(&tier->holds);
		has_home_dir |= !dir->cache_only;
		if (!dir->loss_refused && (!last_resort || last_resort->is_volatile || !dir->is_volatile))
			last_resort = dir;
	}
	FOR_EACH_DIR(dir, survey)
	if (!has_home_dir && last_resort && dir->tier == last_resort->tier)
		dir->cache_only = dir->loss_refused;
}

/* Whether another volume owns the directory. If so it must not be locked: an absent cache is checked every second, and
 * that could make its owner's start fail. */
static bool is_anothers(const struct survey *survey, const struct tier_dir *dir)
{
	const char *ours = survey->store->volume_id;

	return *ours && dir->state == TIER_DIR_MARKED && strcmp(dir->marker.volume_id, ours) != 0;
}

static int open_and_look(struct survey *survey, struct tier_dir *dir)
{
	int result = device_open(dir->path, &dir->device);

	if (result == 0 && dir->cache_only) {
		result = look_inside(survey, dir);
		if (result < 0 || dir->state == TIER_DIR_OCCUPIED || is_anothers(survey, dir))
			return result;
	}
	if (result == 0)
		result = tier_dir_lock(dir);
	if (result == 0)
		dir->state = TIER_DIR_UNUSABLE;
	return result < 0 ? result : look_inside(survey, dir);
}

static int examine(struct survey *survey, struct tier_dir *dir)
{
	int result = dir->failure = dir->is_silent ? -ETIMEDOUT : open_and_look(survey, dir);

	if (result == -ENOENT && dir->missing == 1)
		dir->state = TIER_DIR_ABSENT;
	if (dir->cache_only) {
		if (result == -EBUSY && dir->state != TIER_DIR_MARKED)
			dir->state = TIER_DIR_UNUSABLE;
		return 0;
	}
	if (result == -EBUSY)
		return tier_dir_error(survey, dir, result, "%s is in use by another keigofs", dir->path);
	if (result == -EPROTONOSUPPORT)
		return tier_dir_error(survey, dir, result,
				      "%s has format %u, and this keigofs reads up to format %d; use a newer keigofs",
				      dir->path, dir->marker.format, FORMAT_VERSION);
	return 0;
}

/* A marker's vote on the volume's id. One device that keeps files outweighs all caches, and a cache that was made for
 * other devices has no vote. */
static unsigned weight_of(const struct survey *survey, const struct tier_dir *dir)
{
	const struct marker *marker = &dir->marker;

	if (dir->state != TIER_DIR_MARKED)
		return 0;
	if (!dir->cache_only)
		return MAX_DEVICES;
	return marker->serves ? marker->serves == survey_served(survey)
			      : !strcmp(marker->tier, tier_dir_tier(survey, dir));
}

static unsigned count_votes(const struct survey *survey, const char *volume_id)
{
	unsigned votes = 0;

	FOR_EACH_CONST_DIR(dir, survey)
	votes += strcmp(dir->marker.volume_id, volume_id) ? 0 : weight_of(survey, dir);
	return votes;
}

/* The volume is the one that most markers name, so that a refusal blames the odd tier out. */
static int elect_volume(struct survey *survey)
{
	FOR_EACH_DIR(dir, survey)
	if (count_votes(survey, dir->marker.volume_id) > count_votes(survey, survey->volume_id))
		memcpy(survey->volume_id, dir->marker.volume_id, VOLUME_ID_SIZE);
	/* The previous daemon may be releasing its locks just now. Return -EBUSY, so that the caller waits for the
	 * cache. */
	FOR_EACH_DIR(dir, survey)
	if (dir->state == TIER_DIR_MARKED && dir->failure == -EBUSY &&
	    !strcmp(dir->marker.volume_id, survey->volume_id))
		return tier_dir_error(survey, dir, -EBUSY, "%s is in use by another keigofs", dir->path);
	return 0;
}

static void locate(const struct survey *survey, struct tier_dir *dir)
{
	dir->is_silent = holds_none(&survey->config->tiers[dir->tier].holds) &&
			 !ping(dir->path, !survey->store->private->read_only);
	if (dir->is_silent) {
		snprintf(dir->resolved, sizeof(dir->resolved), "%s", dir->path);
	} else {
		dir->missing = path_resolve(dir->path, dir->resolved);
		dir->is_volatile = path_is_volatile(dir->resolved);
	}
	mounting_find(dir->resolved, &dir->mounting);
}

static int add_tier_dir(struct survey *survey, unsigned tier, unsigned path, const char *mountpoint)
{
	struct tier_dir *dir = &survey->dirs[survey->count++];

	*dir = (struct tier_dir){
		.tier = tier, .path_index = path, .path = survey->config->tiers[tier].paths[path], .lock = -1};
	if (mountpoint && path_below(dir->path, mountpoint))
		return tier_dir_error(survey, dir, -EINVAL, "the mount at %s would hide %s; mount somewhere else",
				      mountpoint, dir->path);
	dir->is_bucket = survey->config->tiers[tier].is_bucket;
	if (dir->is_bucket)
		snprintf(dir->resolved, sizeof(dir->resolved), "%s", dir->path);
	if (!take_from_store(survey, dir) && !dir->is_bucket)
		locate(survey, dir);
	return check_apart(survey, dir);
}

int survey_take(struct survey *survey, const char *mountpoint)
{
	const struct config *config = survey->config;
	int result = 0;

	if (mountpoint && config->state && path_below(config->state, mountpoint))
		return error_set(survey->error, -EINVAL,
				 "the mount at %s would hide state = %s; keep the map elsewhere", mountpoint,
				 config->state);
	for (unsigned tier = 0; tier < config->tier_count; tier++)
		for (unsigned path = 0; result == 0 && path < config->tiers[tier].path_count; path++)
			result = add_tier_dir(survey, tier, path, mountpoint);
	assign_roles(survey);
	FOR_EACH_DIR(dir, survey)
	if (result == 0 && !dir->in_store && !dir->is_bucket)
		result = examine(survey, dir);
	if (result == 0)
		result = elect_volume(survey);
	FOR_EACH_DIR(dir, survey)
	if (result == 0 && !dir->in_store && dir->is_bucket)
		result = buckets_examine(survey, dir);
	return result < 0 || survey->store->map ? result : state_find(survey);
}

struct survey *survey_create(struct store *store, const struct config *config, struct error *error)
{
	struct survey *survey = calloc(1, sizeof(*survey));

	if (survey) {
		survey->config = config;
		survey->store = store;
		survey->error = error;
	}
	return survey;
}

void survey_release(struct survey *survey)
{
	FOR_EACH_DIR(dir, survey)
	{
		if (dir->in_store)
			continue;
		if (dir->device)
			device_close(dir->device);
		bucket_destroy(dir->new_bucket);
		cleanup_close(&dir->lock);
	}
	survey->count = 0;
}
