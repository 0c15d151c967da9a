/* Detects devices from different points in time, as when they are restored from snapshots that do not belong together.
 *
 * A device that has changed gets a new epoch, a timestamp, in its stamp file. The map keeps two epochs for each device,
 * `seen` and `next`, which differ only during an advance. That has three steps: the map stores a new `next`, durably;
 * the device is stamped with it, durably; `seen` becomes `next`.
 *
 *  1. So after any power cut, each stamp is its device's `seen` or `next`. Any other value means that the device and
 *     the map are from different snapshots.
 *  2. A failed advance is finished before another begins, so no third value is ever valid.
 *  3. An unchanged device is not stamped: its older snapshot is identical, and an idle disk may sleep.
 *  4. A cache is stamped after the other devices, and less often. A mismatched one is emptied, not refused
 *     (caches.c). */
#include "tiers/store/private.h"

#include <errno.h>
#include <string.h>

#define AFTER_CHANGES SECOND
/* The longer pause between advances: after writes to open files only, for a cache, and after a failure. */
#define AT_LEISURE (10 * SECOND)

bool epochs_agree(const struct epochs *epochs, int64_t stamped)
{
	return stamped == epochs->seen || stamped == epochs->next;
}

static int save(struct map *map, const struct device *device, struct epochs epochs, struct epochs *kept)
{
	int result = map_begin(map);

	if (result == 0)
		result = map_epochs_set(map, device->id, epochs);
	result = map_end(map, result, NULL);
	if (result == 0)
		*kept = epochs;
	return result;
}

static int64_t epoch_after(int64_t last)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return MAX(now.tv_sec * SECOND + now.tv_nsec, last + 1);
}

static int begin(struct store *store, struct device *device, struct stamp *stamp)
{
	struct member *members = store->private->members;
	struct epochs *epochs = &members[device->index].epochs;

	if (epochs->seen == epochs->next) {
		device_forget_change(device);
		int result = save(store->map, device, (struct epochs){epochs->seen, epoch_after(epochs->seen)}, epochs);
		if (result < 0) {
			device_note_change(device);
			return result;
		}
		members[device->index].written = false;
	}
	*stamp = (struct stamp){.epoch = epochs->next};
	for (unsigned i = 0; i < store->device_count; i++) {
		if (i == device->index)
			continue;
		stamp->peers[stamp->peer_count].device = store->devices[i]->id;
		stamp->peers[stamp->peer_count++].epoch = members[i].epochs.seen;
	}
	return 0;
}

/* `lock` is NULL where the caller has the map to itself. */
static int advance(struct store *store, struct device *device, pthread_mutex_t *lock)
{
	struct member *member = &store->private->members[device->index];
	struct stamp stamp;

	if (device->bucket) /* its catalog is covered by its host's stamp */
		return 0;
	member->advanced_at = clock_now();
	map_lock(lock);
	int result = begin(store, device, &stamp);
	map_unlock(lock);
	if (result == 0)
		result = map_sync(store->map, map_latest(store->map));
	if (result == 0)
		result = stamp_write(device->root_fd, &stamp);
	if (result == 0) {
		map_lock(lock);
		result = save(store->map, device, (struct epochs){stamp.epoch, stamp.epoch}, &member->epochs);
		map_unlock(lock);
	}
	if (result < 0 && !member->failed)
		log_warning("tier \"%s\": cannot record the epoch in %s, so an older snapshot of it may pass: %s",
			    device->tier_name, device->path, strerror(-result));
	member->failed = result < 0;
	for (unsigned i = 0; !device->cache_only && i < store->device_count; i++)
		if (store->devices[i]->cache_only)
			store->private->members[i].written = true;
	return result;
}

static bool is_behind(struct store *store, const struct device *device)
{
	const struct member *member = &store->private->members[device->index];

	return device_has_changed(device) || member->written || member->epochs.seen != member->epochs.next;
}

void store_note_writes(struct store *store, const struct device *device)
{
	store->private->members[device->index].written = true;
}

void store_advance(struct store *store, struct device *device, pthread_mutex_t *lock)
{
	struct member *member = &store->private->members[device->index];

	if (atomic_exchange(&member->advancing, true))
		return;
	int64_t pause = device_has_changed(device) && !member->failed ? AFTER_CHANGES : AT_LEISURE;
	if (clock_now() - member->advanced_at >= pause && is_behind(store, device))
		advance(store, device, lock);
	member->advancing = false;
}

int store_sync(struct store *store, bool stamps, pthread_mutex_t *lock)
{
	int result = 0;

	for (unsigned i = 0; result == 0 && i < store->device_count; i++) {
		struct device *device = store->devices[i];

		if (stamps && !device->cache_only)
			result = advance(store, device, lock);
		if (result == 0 && !store_can_spare(store, device))
			result = device_sync_all(device);
	}
	return result ?: map_sync(store->map, map_latest(store->map));
}

void epochs_catch_up(struct store *store)
{
	uint32_t behind = 0;

	for (unsigned i = 0; i < store->device_count; i++)
		behind |= (uint32_t)(is_behind(store, store->devices[i]) || store->devices[i]->cache_only) << i;
	/* A stamp lists the other devices' epochs, so if several advance, a second round brings those lists up to
	 * date. */
	for (int round = 0; round < (behind & (behind - 1) ? 2 : 1); round++)
		for (unsigned i = 0; i < store->device_count; i++)
			if (behind >> i & 1 && advance(store, store->devices[i], NULL) < 0)
				behind &= ~(UINT32_C(1) << i);
}

void epochs_start(struct store *store)
{
	for (unsigned i = 0; i < store->device_count; i++) {
		struct member *member = &store->private->members[i];

		/* After a crash, any device may have changed since its last stamp. */
		if (!store->was_clean)
			member->written = true;
		if (is_behind(store, store->devices[i]) || store->devices[i]->cache_only)
			advance(store, store->devices[i], NULL);
		member->advanced_at = 0; /* the first change of a mount is recorded at once */
	}
}

static char *show_epoch(char out[32], int64_t epoch)
{
	time_t seconds = epoch / SECOND;
	struct tm parts;

	if (epoch <= 0 || !gmtime_r(&seconds, &parts))
		return memcpy(out, "an unknown time", sizeof("an unknown time"));
	strftime(out, 32, "%F %T UTC", &parts);
	return out;
}

/* Refuses the directory, unless mismatches are ignored. `witness` names the map or device that expects `expected`. */
static int mismatch(struct survey *survey, struct tier_dir *dir, const char *witness, int64_t expected)
{
	char found[32], wanted[32];

	tier_dir_error(survey, dir, 0, "%s is from %s epoch than %s: it last changed at %s, not at %s", dir->path,
		       dir->stamp.epoch < expected ? "an earlier" : "a later", witness,
		       show_epoch(found, dir->stamp.epoch), show_epoch(wanted, expected));
	if (survey->store->private->ignore_mismatch) {
		log_warning("%s; going on regardless", survey->error->text);
		survey->error->text[0] = '\0';
		dir->epochs = (struct epochs){dir->stamp.epoch, dir->stamp.epoch};
		survey->mismatched = true;
		return 0;
	}
	struct error cause = *survey->error;
	return error_set(
		survey->error, -ESTALE,
		"%s. Attach devices that belong together, or go on with --ignore-mismatch, which may lose files",
		cause.text);
}

int epochs_check_map(struct survey *survey)
{
	char witness[PATH_MAX + 16];

	snprintf(witness, sizeof(witness), "the map in %s", survey->state_path);
	FOR_EACH_DIR(dir, survey)
	{
		if (dir->state != TIER_DIR_MARKED || dir->in_store)
			continue;
		dir->epochs = dir->row ? dir->row->epochs : (struct epochs){dir->stamp.epoch, dir->stamp.epoch};
		int result = epochs_agree(&dir->epochs, dir->stamp.epoch)
				     ? 0
				     : mismatch(survey, dir, witness, dir->epochs.seen);
		if (result < 0)
			return result;
	}
	return 0;
}

static int64_t seen_by(const struct tier_dir *witness, const struct tier_dir *dir)
{
	for (unsigned i = 0; witness->state == TIER_DIR_MARKED && i < witness->stamp.peer_count; i++)
		if (witness->stamp.peers[i].device == dir->marker.device)
			return witness->stamp.peers[i].epoch;
	return 0;
}

static int check_pair(struct survey *survey, struct tier_dir *dir, struct tier_dir *witness)
{
	int64_t expected = seen_by(witness, dir);

	/* A device that the old map had given up is expected to be older, and a rebuild must be able to take it
	 * back. */
	if (dir->state != TIER_DIR_MARKED || dir->stamp.epoch >= expected ||
	    (survey->row_count && !survey_row(survey, dir->marker.device) && !dir->cache_only))
		return 0;
	struct tier_dir *cache = dir->cache_only && !dir->has_homes ? dir : witness;
	if (!cache->cache_only || cache->has_homes)
		return mismatch(survey, dir, witness->path, expected);
	tier_dir_go_without(survey, cache, "is from another epoch");
	return 0;
}

int epochs_check_peers(struct survey *survey)
{
	FOR_EACH_DIR(dir, survey)
	{
		dir->epochs = (struct epochs){dir->stamp.epoch, dir->stamp.epoch};
		FOR_EACH_DIR(witness, survey)
		{
			int result = check_pair(survey, dir, witness);

			if (result < 0)
				return result;
		}
	}
	return 0;
}
