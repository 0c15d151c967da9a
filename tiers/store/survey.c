/* Finding out what each configured directory is, without writing to it. */
#include "common/mounts.h"
#include "tiers/files.h"
#include "tiers/store/private.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/file.h>
#include <sys/vfs.h>
#include <unistd.h>

const char *slot_tier(const struct survey *survey, const struct slot *slot)
{
	return survey->config->tiers[slot->tier].name;
}

int keeping_rank(bool cache_only, bool is_volatile, bool is_remote)
{
	if (cache_only)
		return 0;
	if (is_volatile)
		return 1;
	return is_remote ? 2 : 3;
}

/* path_resolve(), which also tells about the file system that the path is on, or would be. */
static unsigned resolve(const char *path, char out[PATH_MAX], bool *is_volatile)
{
	unsigned missing = path_resolve(path, out);
	struct statfs status = {0};
	char head[PATH_MAX];

	memcpy(head, out, strlen(out) + 1);
	while (statfs(head, &status) < 0 && strrchr(head, '/'))
		*strrchr(head, '/') = '\0';
	*is_volatile = status.f_type == TMPFS_MAGIC || status.f_type == RAMFS_MAGIC;
	return missing;
}

static int check_apart(struct survey *survey, const struct slot *slot)
{
	struct stat mine, theirs;

	for (const struct slot *other = survey->slots; other < slot; other++) {
		bool may_hang = other->in_store && other->device->is_remote; /* and a reload holds the map meanwhile */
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

int slot_open(struct slot *slot)
{
	int result = device_open(slot->path, &slot->device);

	/* A network file system may not lock directories; there the lock on the map has to do. */
	if (result < 0 || slot->device->is_remote)
		return result;
	slot->lock = directory_open(slot->device->root_fd, ".");
	if (slot->lock < 0)
		return slot->lock;
	return flock(slot->lock, LOCK_EX | LOCK_NB) < 0 && errno == EWOULDBLOCK ? -EBUSY : 0;
}

static int is_foreign_to_state(UNUSED void *context, const char *entry)
{
	return strncmp(entry, "map.", 4) != 0 && strcmp(entry, OWNER_FILE) != 0;
}

struct visit {
	const struct config *config;
	const struct slot *slot;
};

/* A directory is empty with what mkfs leaves, and with what we make before its marker. */
static int is_foreign(void *context, const char *entry)
{
	const struct visit *visit = context;
	char path[PATH_MAX + NAME_MAX + 2];

	snprintf(path, sizeof(path), "%s/%s", visit->slot->path, entry);
	if (!strcmp(entry, "lost+found") || !strcmp(entry, MARKER_DRAFT))
		return false;
	if (visit->config->state && path_below(visit->config->state, path))
		return false;
	return strcmp(entry, STATE_DIRECTORY) != 0 || directory_each(AT_FDCWD, path, is_foreign_to_state, NULL) != 0;
}

static int look_inside(struct survey *survey, struct slot *slot)
{
	int root = slot->device->root_fd;
	int result = marker_read(root, &slot->marker);

	if (result == 0)
		slot->state = SLOT_MARKED;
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
		slot->cache_only = device->cache_only;
		slot->marker.device = device->id;
		memcpy(slot->marker.tier, device->tier_name, TIER_NAME_SIZE);
		memcpy(slot->marker.volume_id, store->volume_id, VOLUME_ID_SIZE);
		snprintf(slot->resolved, sizeof(slot->resolved), "%s", slot->path);
		return true;
	}
	return false;
}

static int examine(struct survey *survey, struct slot *slot)
{
	unsigned missing = resolve(slot->path, slot->resolved, &slot->is_volatile);
	int result = check_apart(survey, slot);

	if (result < 0)
		return result;
	slot->cache_only = slot->is_volatile && !survey->config->tiers[slot->tier].accept_loss;
	result = slot_open(slot);
	if (result == 0)
		result = look_inside(survey, slot);
	if (result == -EBUSY)
		return slot_error(survey, slot, result, "%s is in use by another keigofs", slot->path);
	if (result == -EPROTONOSUPPORT)
		return slot_error(survey, slot, result,
				  "%s has format %u, and this keigofs reads up to format %d; use a newer keigofs",
				  slot->path, slot->marker.format, FORMAT_VERSION);
	if (result == -ENOENT && missing == 1)
		slot->state = SLOT_ABSENT;
	slot->failure = result;
	return 0;
}

static unsigned count_markers(struct survey *survey, const char *volume_id)
{
	unsigned count = 0;

	FOR_EACH_SLOT (slot, survey)
		count += slot->state == SLOT_MARKED && !strcmp(slot->marker.volume_id, volume_id);
	return count;
}

/* The volume is the one that most markers name, so that a refusal blames the odd tier out. */
static void elect_volume(struct survey *survey)
{
	FOR_EACH_SLOT (slot, survey)
		if (slot->state == SLOT_MARKED &&
		    count_markers(survey, slot->marker.volume_id) > count_markers(survey, survey->volume_id))
			memcpy(survey->volume_id, slot->marker.volume_id, VOLUME_ID_SIZE);
}

static int find_default_state(struct survey *survey)
{
	const struct slot *holder = NULL, *best = survey->slots;
	int best_rank = 0;

	FOR_EACH_SLOT (slot, survey) {
		bool foreign = slot->state == SLOT_MARKED && strcmp(slot->marker.volume_id, survey->volume_id) != 0;
		bool usable = slot->state == SLOT_MARKED || !survey->volume_id[0];
		int rank = keeping_rank(slot->cache_only, slot->is_volatile, slot->device && slot->device->is_remote);

		if (usable && rank > best_rank) {
			best = slot;
			best_rank = rank;
		}
		if (!slot->device || foreign || !file_exists(slot->device->root_fd, STATE_DIRECTORY "/" MAP_FILE))
			continue;
		if (holder)
			return slot_error(survey, slot, -EEXIST,
					  "both %s and %s hold a map in %s/; move the older one away", holder->path,
					  slot->path, STATE_DIRECTORY);
		holder = slot;
	}
	survey->has_map = holder != NULL;
	snprintf(survey->state_path, sizeof(survey->state_path), "%s/" STATE_DIRECTORY, (holder ? holder : best)->path);
	return 0;
}

static int check_given_state(struct survey *survey)
{
	const char *state = survey->config->state;
	char path[PATH_MAX];
	bool is_volatile;

	resolve(state, path, &is_volatile);
	FOR_EACH_SLOT (slot, survey)
		if (is_volatile && !slot->is_volatile && !survey->config->tiers[slot->tier].accept_loss)
			return error_set(
				survey->error, -EINVAL,
				"state = %s would not survive a reboot, though tier \"%s\" does; put it on a disk",
				state, slot_tier(survey, slot));
	snprintf(survey->state_path, sizeof(survey->state_path), "%s", state);
	snprintf(path, sizeof(path), "%s/" MAP_FILE, state);
	if (access(path, F_OK) == 0)
		survey->has_map = true;
	else if (errno != ENOENT)
		return error_set(survey->error, -errno, "cannot use state = %s: %s", state, strerror(errno));
	return 0;
}

static int add_slot(struct survey *survey, unsigned tier, unsigned path, const char *mountpoint)
{
	struct slot *slot = &survey->slots[survey->count++];

	*slot = (struct slot){
		.tier = tier, .path_index = path, .path = survey->config->tiers[tier].paths[path], .lock = -1};
	if (mountpoint && path_below(slot->path, mountpoint))
		return slot_error(survey, slot, -EINVAL, "the mount at %s would hide %s; mount somewhere else",
				  mountpoint, slot->path);
	return take_from_store(survey, slot) ? check_apart(survey, slot) : examine(survey, slot);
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
	if (result < 0)
		return result;
	elect_volume(survey);
	if (survey->store->map)
		return 0;
	return config->state ? check_given_state(survey) : find_default_state(survey);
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
