/* Finding out what each configured directory is, without writing to it. */
#include "common/mounts.h"
#include "tiers/files.h"
#include "tiers/store/knock.h"
#include "tiers/store/private.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/file.h>
#include <unistd.h>

const char *slot_tier(const struct survey *survey, const struct slot *slot)
{
	return survey->config->tiers[slot->tier].name;
}

void slot_go_without(struct survey *survey, struct slot *slot, const char *cause)
{
	struct absence *absence = &survey->absences[survey->absence_count++];

	*absence = (struct absence){.may_arrive = true};
	memcpy(absence->tier, slot_tier(survey, slot), TIER_NAME_SIZE);
	snprintf(absence->text, sizeof(absence->text), "tier \"%s\" is running without %.200s, which %s",
		 slot_tier(survey, slot), slot->path, cause);
	slot->skipped = true;
	if (slot->state == SLOT_MARKED)
		slot->state = SLOT_OCCUPIED;
}

uint32_t survey_served(const struct survey *survey)
{
	FOR_EACH_CONST_SLOT (slot, survey)
		if (!slot->cache_only)
			return marker_hash(slot->path);
	return 0;
}

const struct device_row *survey_row(const struct survey *survey, uint32_t device)
{
	for (unsigned i = 0; i < survey->row_count; i++)
		if (survey->rows[i].id == device)
			return &survey->rows[i];
	return NULL;
}

static int check_apart(struct survey *survey, const struct slot *slot)
{
	struct stat mine, theirs;

	for (const struct slot *other = survey->slots; other < slot; other++) {
		/* A reload holds the map meanwhile. */
		bool may_hang = slot->is_silent || other->is_silent || (other->in_store && other->device->is_remote);
		bool same = !strcmp(slot->resolved, other->resolved) ||
			    (!may_hang && stat(slot->path, &mine) == 0 && stat(other->path, &theirs) == 0 &&
			     mine.st_dev == theirs.st_dev && mine.st_ino == theirs.st_ino);

		if (same || path_below(slot->resolved, other->resolved) || path_below(other->resolved, slot->resolved))
			return slot_error(survey, slot, -EINVAL,
					  "%s %s %s of tier \"%s\"; give each a directory of its own", slot->path,
					  same ? "is the same directory as" : "is nested with", other->path,
					  slot_tier(survey, other));
	}
	return 0;
}

static int slot_lock(struct slot *slot)
{
	/* A network file system may not lock directories; there the lock on the map has to do. */
	if (slot->device->is_remote)
		return 0;
	slot->lock = directory_open(slot->device->root_fd, ".");
	if (slot->lock < 0)
		return slot->lock;
	return flock(slot->lock, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK ? -EBUSY : 0;
}

int slot_open(struct slot *slot)
{
	int result = device_open(slot->path, &slot->device);

	return result < 0 ? result : slot_lock(slot);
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
	const struct slot *slot;
};

/* A directory is empty with what mkfs leaves, with what we make before its marker, and with what a cache that has
 * lost its marker may still have. */
static int is_foreign(void *context, const char *entry)
{
	const struct visit *visit = context;
	char path[PATH_MAX + NAME_MAX + 2];

	snprintf(path, sizeof(path), "%s/%s", visit->slot->path, entry);
	if (!strcmp(entry, "lost+found") || !strcmp(entry, MARKER_DRAFT) ||
	    !strncmp(entry, TRIAL_FILE, strlen(TRIAL_FILE)))
		return false;
	if (!strcmp(entry, EXTENTS_DIRECTORY))
		return !extents_are_ours(visit->slot->device->root_fd);
	if (visit->slot->cache_only && !strncmp(entry, STAMP_FILE, strlen(STAMP_FILE)))
		return false;
	if (visit->slot->cache_only && (!strcmp(entry, "objects") || !strcmp(entry, "labels")))
		return directory_each(AT_FDCWD, path, *entry == 'o' ? is_not_cached : is_anything, NULL) != 0;
	if (visit->config->state && path_below(visit->config->state, path))
		return false;
	return strcmp(entry, STATE_DIRECTORY) != 0 || directory_each(AT_FDCWD, path, is_foreign_to_state, NULL) != 0;
}

static int look_at_marked(struct slot *slot)
{
	int homes = directory_each(slot->device->root_fd, "objects", is_home, NULL);
	int result = stamp_read(slot->device->root_fd, &slot->stamp);

	slot->has_homes = homes != 0 && homes != -ENOENT;
	if (result == 0 && slot->cache_only && homes < 0 && homes != -ENOENT)
		result = homes;
	if (result == 0)
		slot->state = SLOT_MARKED;
	return result;
}

static int look_inside(struct survey *survey, struct slot *slot)
{
	int root = slot->device->root_fd;
	int result = marker_read(root, &slot->marker);

	if (result == 0)
		return look_at_marked(slot);
	if (result != -ENOENT)
		return result;
	result = directory_each(root, ".", is_foreign, &(struct visit){survey->config, slot});
	if (result < 0)
		return result;
	if (result == 0 && faccessat(root, ".", W_OK | X_OK, AT_EACCESS) < 0)
		return -errno;
	slot->state = result ? SLOT_OCCUPIED : SLOT_EMPTY;
	return 0;
}

/* On a reload, a device that is open is left alone: it may be unreachable, and asking would hang. */
static bool take_from_store(struct survey *survey, struct slot *slot)
{
	const struct store *store = survey->store;

	for (unsigned i = 0; i < store->device_count; i++) {
		struct device *device = store->devices[i];

		if (strcmp(device->path, slot->path) != 0)
			continue;
		slot->device = device;
		slot->in_store = true;
		slot->state = SLOT_MARKED;
		slot->is_volatile = device->is_volatile;
		slot->marker = store->private->members[i].marker;
		slot->mounting = store->private->members[i].mounting;
		memcpy(slot->resolved, store->private->members[i].resolved, PATH_MAX);
		return true;
	}
	return false;
}

/* With "holds = none" on every tier that could keep files, the last of them has to. */
static void assign_roles(struct survey *survey)
{
	const struct slot *last_resort = NULL;
	bool has_keeper = false;

	FOR_EACH_SLOT (slot, survey) {
		const struct tier_config *tier = &survey->config->tiers[slot->tier];

		slot->loss_refused = slot->is_volatile && !tier->accept_loss;
		slot->cache_only = slot->loss_refused || holds_none(&tier->holds);
		has_keeper |= !slot->cache_only;
		if (!slot->loss_refused && (!last_resort || last_resort->is_volatile || !slot->is_volatile))
			last_resort = slot;
	}
	FOR_EACH_SLOT (slot, survey)
		if (!has_keeper && last_resort && slot->tier == last_resort->tier)
			slot->cache_only = slot->loss_refused;
}

/* A mounted volume looks at an absent cache every second, and must not get in the way of whoever owns it. */
static bool is_anothers(const struct survey *survey, const struct slot *slot)
{
	const char *ours = survey->store->volume_id;

	return *ours && slot->state == SLOT_MARKED && strcmp(slot->marker.volume_id, ours) != 0;
}

static int open_and_look(struct survey *survey, struct slot *slot)
{
	int result = device_open(slot->path, &slot->device);

	if (result == 0 && slot->cache_only) {
		result = look_inside(survey, slot);
		if (result < 0 || slot->state == SLOT_OCCUPIED || is_anothers(survey, slot))
			return result;
	}
	if (result == 0)
		result = slot_lock(slot);
	if (result == 0)
		slot->state = SLOT_UNUSABLE;
	return result < 0 ? result : look_inside(survey, slot);
}

static int examine(struct survey *survey, struct slot *slot)
{
	int result = slot->failure = slot->is_silent ? -ETIMEDOUT : open_and_look(survey, slot);

	if (result == -ENOENT && slot->missing == 1)
		slot->state = SLOT_ABSENT;
	if (slot->cache_only) {
		if (result == -EBUSY && slot->state != SLOT_MARKED)
			slot->state = SLOT_UNUSABLE;
		return 0;
	}
	if (result == -EBUSY)
		return slot_error(survey, slot, result, "%s is in use by another keigofs", slot->path);
	if (result == -EPROTONOSUPPORT)
		return slot_error(survey, slot, result,
				  "%s has format %u, and this keigofs reads up to format %d; use a newer keigofs",
				  slot->path, slot->marker.format, FORMAT_VERSION);
	return 0;
}

/* One device that keeps files outweighs all caches, and a cache that was made for other devices has no say. */
static unsigned weight_of(const struct survey *survey, const struct slot *slot)
{
	const struct marker *marker = &slot->marker;

	if (slot->state != SLOT_MARKED)
		return 0;
	if (!slot->cache_only)
		return MAX_DEVICES;
	return marker->serves ? marker->serves == survey_served(survey)
			      : !strcmp(marker->tier, slot_tier(survey, slot));
}

static unsigned count_votes(const struct survey *survey, const char *volume_id)
{
	unsigned votes = 0;

	FOR_EACH_CONST_SLOT (slot, survey)
		votes += strcmp(slot->marker.volume_id, volume_id) ? 0 : weight_of(survey, slot);
	return votes;
}

/* The volume is the one that most markers name, so that a refusal blames the odd tier out. */
static int elect_volume(struct survey *survey)
{
	FOR_EACH_SLOT (slot, survey)
		if (count_votes(survey, slot->marker.volume_id) > count_votes(survey, survey->volume_id))
			memcpy(survey->volume_id, slot->marker.volume_id, VOLUME_ID_SIZE);
	/* The last user may be letting go of its locks just now, and its cache is worth the wait. */
	FOR_EACH_SLOT (slot, survey)
		if (slot->state == SLOT_MARKED && slot->failure == -EBUSY &&
		    !strcmp(slot->marker.volume_id, survey->volume_id))
			return slot_error(survey, slot, -EBUSY, "%s is in use by another keigofs", slot->path);
	return 0;
}

static void locate(const struct survey *survey, struct slot *slot)
{
	slot->is_silent = holds_none(&survey->config->tiers[slot->tier].holds) &&
			  !knock(slot->path, !survey->store->private->read_only);
	if (slot->is_silent) {
		snprintf(slot->resolved, sizeof(slot->resolved), "%s", slot->path);
	} else {
		slot->missing = path_resolve(slot->path, slot->resolved);
		slot->is_volatile = path_is_volatile(slot->resolved);
	}
	mounting_find(slot->resolved, &slot->mounting);
}

static int add_slot(struct survey *survey, unsigned tier, unsigned path, const char *mountpoint)
{
	struct slot *slot = &survey->slots[survey->count++];

	*slot = (struct slot){
		.tier = tier, .path_index = path, .path = survey->config->tiers[tier].paths[path], .lock = -1};
	if (mountpoint && path_below(slot->path, mountpoint))
		return slot_error(survey, slot, -EINVAL, "the mount at %s would hide %s; mount somewhere else",
				  mountpoint, slot->path);
	if (!take_from_store(survey, slot))
		locate(survey, slot);
	return check_apart(survey, slot);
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
			result = add_slot(survey, tier, path, mountpoint);
	assign_roles(survey);
	FOR_EACH_SLOT (slot, survey)
		if (result == 0 && !slot->in_store)
			result = examine(survey, slot);
	if (result == 0)
		result = elect_volume(survey);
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
	FOR_EACH_SLOT (slot, survey) {
		if (slot->in_store)
			continue;
		if (slot->device)
			device_close(slot->device);
		cleanup_close(&slot->lock);
	}
	survey->count = 0;
}
