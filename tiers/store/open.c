/* Opening and closing the store, and waiting for what is late. */
#include "tiers/files.h"
#include "tiers/store/buckets.h"
#include "tiers/store/new_volume.h"
#include "tiers/store/private.h"
#include "tiers/store/suitable.h"
#include "tiers/store/unmounted.h"

#include <errno.h>
#include <string.h>

#define RETRY_INTERVAL (50 * MILLISECOND)
/* How long to wait for an unmounted volume's daemon to sync and release its lock. */
#define HANDOVER_WAIT (15 * SECOND)

static struct store *store_create(const struct store_options *options)
{
	struct store *store = calloc(1, sizeof(*store));
	struct store_private *private = calloc(1, sizeof(*private));
	char *mountpoint = options->mountpoint ? strdup(options->mountpoint) : NULL;

	if (!store || !private || !mountpoint != !options->mountpoint) {
		free(mountpoint);
		free(store);
		free(private);
		return NULL;
	}
	store->private = private;
	pthread_mutex_init(&store->absences_lock, NULL);
	pthread_rwlock_init(&private->anchoring, NULL);
	private->labels_fd = -1;
	private->mountpoint = mountpoint;
	private->ignore_mismatch = options->ignore_mismatch && !options->resuming;
	private->resuming = options->resuming;
	private->read_only = options->read_only;
	private->failures = options->failures;
	private->lost_count = MIN(options->lost_count, MAX_TIERS);
	for (unsigned i = 0; i < private->lost_count; i++)
		snprintf(private->lost[i], TIER_NAME_SIZE, "%s", options->lost[i]);
	return store;
}

void store_close(struct store *store)
{
	if (!store)
		return;
	map_close(store->map);
	cleanup_close(&store->private->labels_fd);
	/* A bucket's thread uses its host, so buckets are closed first. */
	for (unsigned i = 0; i < store->device_count; i++) {
		if (!store->devices[i]->bucket)
			continue;
		device_close(store->devices[i]);
		store->devices[i] = NULL;
	}
	for (unsigned i = 0; i < store->device_count; i++) {
		device_close(store->devices[i]);
		cleanup_close(&store->private->members[i].lock);
		free(store->private->members[i].state_path);
	}
	pthread_mutex_destroy(&store->absences_lock);
	pthread_rwlock_destroy(&store->private->anchoring);
	free(store->private->first_state_path);
	free(store->private->mountpoint);
	free(store->private);
	free(store);
}

struct device *store_device(struct store *store, uint32_t id)
{
	unsigned count = store->device_count;

	for (unsigned i = 0; i < count; i++)
		if (store->devices[i]->id == id)
			return store->devices[i];
	return NULL;
}

/* A rebuild replaces a map that is damaged or stale, but not one that is busy, newer or another volume's. */
static int check_replaceable(struct survey *survey)
{
	struct map *map;
	int result = map_open(survey->state_path, MAP_FILE, &map, survey->error);

	if (result < 0)
		return result == -EBUSY || result == -EPROTONOSUPPORT ? result : 0;
	if (survey->volume_id[0] && strcmp(map_volume_id(map), survey->volume_id) != 0)
		result = error_set(survey->error, -EXDEV, "the map in %s belongs to another volume; check \"state\"",
				   survey->state_path);
	else if (match_read_rows(survey, map) < 0)
		survey->error->text[0] = '\0';
	map_close(map);
	return result;
}

/* One look at the tiers and the map. */
static int inspect(struct survey *survey, const struct store_options *options, bool rebuilding)
{
	struct store *store = survey->store;
	int result = survey_take(survey, options->mountpoint);

	if (result == 0 && !options->resuming)
		result = owner_check_supervisor(survey->config, survey->error);
	if (result == 0 && survey->has_map && rebuilding)
		result = check_replaceable(survey);
	if (result < 0)
		return result;
	if (survey->has_map && !rebuilding) {
		result = map_open(survey->state_path, MAP_FILE, &store->map, survey->error);
		if (result == 0)
			result = match_read_rows(survey, store->map) ?: match_map(survey);
	} else {
		result = match_markers(survey, rebuilding);
	}
	/* For a new volume, report an unmounted disk in preference to any other error, since it is the likely cause. */
	if ((result == 0 || survey->is_new) && !options->resuming)
		result = unmounted_check(survey, options->mountpoint) ?: result;
	bool must_exist = options->must_exist || options->read_only || options->resuming || rebuilding;
	if (result == 0 && survey->is_new && must_exist)
		return error_set(survey->error, -ENOENT, "the tiers hold no volume; are their devices mounted?");
	return result == 0 && survey->is_new ? new_volume_check(survey) : result;
}

static int inspect_patiently(struct survey *survey, const struct store_options *options, bool rebuilding)
{
	const struct config *config = survey->config;
	struct store *store = survey->store;
	struct error *error = survey->error;
	int64_t start = clock_now();

	for (bool first = true;; first = false) {
		int result = inspect(survey, options, rebuilding);
		int64_t patience = 0;

		if (result == -EBUSY && (owner_explain(config, error) || options->resuming))
			patience = HANDOVER_WAIT;
		if (result == LATE && options->mountpoint && !options->resuming)
			patience = config->tier_wait;
		if (clock_now() - start >= patience)
			return result;
		if (first && result == LATE)
			log_info("waiting up to %lld s: %s", (long long)(patience / SECOND), error->text);
		map_close(store->map);
		store->map = NULL;
		survey_release(survey);
		*survey = (struct survey){.config = config, .store = store, .error = error};
		clock_sleep(RETRY_INTERVAL);
	}
}

static int open_writable(struct survey *survey, const struct store_options *options, bool rebuilding)
{
	struct store *store = survey->store;

	if (options->failures)
		map_share_failure(store->map, &options->failures->map);
	int result = map_activate(store->map);
	if (result < 0)
		return error_set(survey->error, result, "cannot write the map in %s: %s", store->state_path,
				 strerror(-result));
	owner_record(store->state_path, options->mountpoint);
	result = join_devices(survey);
	if (result < 0)
		return result;
	unmounted_record(survey, options->resuming ? NULL : options->mountpoint);
	result = state_settle(survey, rebuilding);
	if (result == 0 && !rebuilding)
		result = join_root(store);
	if (result < 0)
		return error_set(survey->error, result, "cannot prepare the volume: %s", strerror(-result));
	store_settle_buckets(store);
	if (!rebuilding)
		epochs_start(store);
	return 0;
}

static int assemble(struct survey *survey, const struct store_options *options, bool rebuilding)
{
	struct store *store = survey->store;
	int64_t clean, mismatched = 0;
	int result = 0;

	if (!store->map) {
		survey->row_count = 0; /* those of a map that is being replaced */
		result = join_create(survey);
	}
	if (result == 0 && !store->map)
		result = map_open(survey->state_path, rebuilding ? MAP_DRAFT : MAP_FILE, &store->map, survey->error);
	if (result < 0)
		return result;
	memcpy(store->volume_id, map_volume_id(store->map), VOLUME_ID_SIZE);
	store->state_path = store->private->first_state_path = strdup(survey->state_path);
	result = store->state_path ? map_value_get(store->map, "clean", &clean) : -ENOMEM;
	if (result == 0)
		result = map_value_get(store->map, "mismatched", &mismatched);
	if (result < 0)
		return error_set(survey->error, result, "cannot read the map: %s", strerror(-result));
	store->was_clean = clean && !survey->mismatched;
	store->private->mismatched = mismatched || survey->mismatched;
	if (!options->read_only)
		return open_writable(survey, options, rebuilding);
	join_marked(survey);
	return 0;
}

static int inspect_and_assemble(struct survey *survey, const struct store_options *options, bool rebuilding)
{
	struct store *store = survey->store;
	char resolved[PATH_MAX];
	int result = options->failures ? failures_check_map(options->failures, survey->error) : 0;

	if (result == 0)
		result = inspect_patiently(survey, options, rebuilding) ?: suitable_check(survey) ?: buckets_check(survey);
	if (result < 0)
		return result;
	bool is_new = survey->is_new && !survey->has_map;
	unsigned state_missing = is_new ? path_resolve(survey->state_path, resolved) : 0;
	result = assemble(survey, options, rebuilding);
	if (result < 0 && is_new && !store->device_count) {
		map_close(store->map);
		store->map = NULL;
		new_volume_undo(survey, state_missing);
	}
	return result;
}

static int open_store(const struct config *config, const struct store_options *options, bool rebuilding,
		      struct store **out, struct error *error)
{
	struct store *store = store_create(options);
	struct error unheard;
	AUTO_FREE struct survey *survey = store ? survey_create(store, config, error ? error : &unheard) : NULL;

	if (!survey) {
		store_close(store);
		return error_set(error, -ENOMEM, "out of memory");
	}
	int result = inspect_and_assemble(survey, options, rebuilding);
	survey_release(survey);
	if (result < 0)
		store_close(store);
	else
		*out = store;
	return result;
}

int store_open(const struct config *config, const struct store_options *options, struct store **store,
	       struct error *error)
{
	return open_store(config, options, false, store, error);
}

int store_open_for_rebuild(const struct config *config, const struct store_options *options, struct store **store,
			   struct error *error)
{
	return open_store(config, options, true, store, error);
}
