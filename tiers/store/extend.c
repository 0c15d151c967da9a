/* Changing the devices of an open store: by a reload, or because one that was absent has arrived. */
#include "tiers/health.h"
#include "tiers/store/buckets.h"
#include "tiers/store/ping.h"
#include "tiers/store/private.h"
#include "tiers/store/suitable.h"
#include "tiers/store/unmounted.h"

#include <errno.h>
#include <string.h>
#include <xxhash.h>

#define SECOND_LOOK (60 * SECOND)

/* Refuses a reload that drops an open device from its tier or changes its accept_loss. The device would stay in use as
 * it is, and the next worker would then refuse the configuration. */
static int check_device_stays(struct survey *survey, const struct device *device)
{
	const struct tier_dir *sibling = NULL;

	FOR_EACH_DIR(dir, survey)
	{
		if (strcmp(tier_dir_tier(survey, dir), device->tier_name) == 0)
			sibling = dir;
		if (dir->device != device)
			continue;
		if (dir->loss_refused != survey->store->private->members[device->index].loss_refused)
			return tier_dir_error(survey, dir, -EBUSY,
					      "accept_loss cannot change while %s is in use; unmount first", dir->path);
		return 0;
	}
	if (!sibling)
		return 0;
	return tier_dir_error(
		survey, sibling, -EBUSY,
		"%s cannot leave its tier while mounted; drain the tier, and unmount before taking it out",
		device->path);
}

/* Whether a cache does not respond, and must be skipped. The caller holds the map's lock, so waiting for it would block
 * every change of names. A later reload or start does the skipped work. */
static bool is_silent(const struct device *device)
{
	return device->cache_only && (!health_is_fit(device->health) || !ping(device->path, true));
}

/* Removes the extent cache of each device that has left the configuration, so that it cannot be reused when stale. */
static void clear_leavers(const struct survey *survey)
{
	const struct store *store = survey->store;
	uint32_t staying = 0;

	FOR_EACH_CONST_DIR(dir, survey)
	staying |= dir->in_store ? UINT32_C(1) << dir->device->index : 0;
	for (unsigned i = 0; i < store->device_count; i++)
		if (!(staying >> i & 1) && !is_silent(store->devices[i]) && extents_remove(store->devices[i]) < 0)
			log_warning("cannot remove %s/" EXTENTS_DIRECTORY, store->devices[i]->path);
}

static int extend(struct survey *survey)
{
	struct store *store = survey->store;
	int result = survey_take(survey, NULL) ?: state_check_stays(survey);

	for (unsigned i = 0; result == 0 && i < store->device_count; i++)
		result = check_device_stays(survey, store->devices[i]);
	FOR_EACH_DIR(dir, survey)
	if (result == 0 && dir->in_store)
		dir->is_silent = is_silent(dir->device);
	if (result == 0)
		result = match_read_rows(survey, store->map) ?: match_map(survey) ?: suitable_check(survey);
	if (result == 0)
		result = buckets_check(survey) ?: join_devices(survey);
	if (result < 0)
		return result;
	unmounted_record(survey, NULL);
	clear_leavers(survey);
	/* The devices have joined, so the configuration is in force whatever fails here. */
	result = state_settle(survey, false);
	if (result < 0)
		log_error("cannot move the map or the labels: %s", strerror(-result));
	return 0;
}

int store_extend(struct store *store, const struct config *config, struct error *error)
{
	AUTO_FREE struct survey *survey = survey_create(store, config, error);

	if (!survey)
		return error_set(error, -ENOMEM, "out of memory");
	int result = extend(survey);
	survey_release(survey);
	return result;
}

/* A hash of the directories' state, to tell whether anything has changed since the last look. */
static uint64_t outlook_of(const struct survey *survey)
{
	uint64_t outlook = 1;

	FOR_EACH_CONST_DIR(dir, survey)
	{
		const uint64_t facts[] = {
			dir->state,	  (uint64_t)dir->failure,   dir->missing,
			dir->has_homes,	  dir->marker.device,	    dir->mounting.depth,
			dir->is_volatile, dir->mounting.is_awaited, dir->device ? dir->device->file_system : 0};

		outlook = XXH3_64bits_withSeed(facts, sizeof(facts), outlook);
	}
	return outlook;
}

static bool find_arrivals(struct survey *survey, pthread_mutex_t *lock)
{
	struct store_private *private = survey->store->private;
	bool arrived = false;

	if (survey_take(survey, NULL) < 0)
		return false;
	/* Reading the rows takes a pass over the map, so an unchanged directory is tried again only now and then. */
	uint64_t outlook = outlook_of(survey);
	if (outlook == private->outlook && clock_now() - private->looked_at < SECOND_LOOK)
		return false;
	private->outlook = outlook;
	private->looked_at = clock_now();
	map_lock(lock);
	int result = match_read_rows(survey, survey->store->map) ?: match_map(survey);
	map_unlock(lock);
	FOR_EACH_DIR(dir, survey)
	{
		if (result < 0 || dir->in_store || dir->skipped)
			continue;
		if (dir->state == TIER_DIR_EMPTY && cache_empty(dir->device) < 0)
			tier_dir_go_without(survey, dir, "cannot be emptied");
		arrived |= !dir->skipped;
	}
	if (result == 0 && !arrived)
		join_absences(survey);
	return arrived;
}

bool store_look_for_arrivals(struct store *store, const struct config *config, pthread_mutex_t *lock)
{
	struct error unheard;

	AUTO_FREE struct survey *survey = survey_create(store, config, &unheard);
	if (!survey)
		return false;
	bool arrived = find_arrivals(survey, lock);
	survey_release(survey);
	return arrived;
}

bool store_expects_arrivals(struct store *store)
{
	LOCKED(&store->absences_lock);
	for (unsigned i = 0; i < store->absence_count; i++)
		if (store->absences[i].may_arrive)
			return true;
	return false;
}
