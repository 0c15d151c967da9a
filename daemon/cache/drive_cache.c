#include "daemon/cache/drive_cache.h"

#include "daemon/cache/admit.h"
#include "daemon/cache/eraser.h"
#include "daemon/cache/loader.h"
#include "daemon/clients/client_table.h"
#include "daemon/core/space.h"
#include "daemon/core/tuning.h"

#include <errno.h>
#include <string.h>

#define LONGEST_QUEUE (4 * MIB)
#define GATHERING (4 * MILLISECOND) /* so that a write carries several extents */
#define SYNCING (2 * SECOND)	    /* what was admitted since is lost with the power */
#define LAST_ERASING (5 * SECOND)   /* at an unmount; the next mount does the rest */

enum { SURVEYS_AT_ONCE = 16 };

static struct cache_limits cache_limits_of(struct drive_cache *cache)
{
	LOCKED(&cache->lock);
	return cache->limits;
}

void drive_cache_set_limits(struct drive_cache *cache, struct cache_limits limits)
{
	LOCKED(&cache->lock);
	cache->limits = limits;
	cache->is_in_use = limits.capacity;
	cache->learns_from_misses = limits.admits_blocks && !limits.misses_are_cheap;
	if (!cache->shared_index)
		return;
	cache->shared_index->map.index->unfit = !limits.is_fit;
	if (!limits.is_fit)
		cache->shared_index->map.index->threshold = EXTENT_CLOSED;
}

struct shared_index *drive_cache_index(struct drive_cache *cache)
{
	LOCKED(&cache->lock);
	if (cache->shared_index)
		cache->shared_index->refs++;
	return cache->shared_index;
}

bool drive_cache_post(struct drive_cache *cache, const struct cache_request *request, const void *bytes, bool waits)
{
	size_t length = request->extent.length;
	struct cache_request *copy = malloc(sizeof(*copy) + length);
	int64_t deadline = waits ? clock_now() + OPTIONAL_WORK_WAIT : 0;

	if (!copy)
		return false;
	*copy = *request;
	if (length)
		memcpy(copy->bytes, bytes, length);
	LOCKED(&cache->lock);
	while (waits && cache->limits.is_fit && cache->queued > LONGEST_QUEUE / 2 &&
	       cond_wait_until(&cache->progressed, &cache->lock, deadline))
		continue;
	if (cache->queued > LONGEST_QUEUE) {
		free(copy);
		return false;
	}
	if (!cache->queue)
		pthread_cond_signal(&cache->wakeup);
	*cache->queue_end = copy;
	cache->queue_end = &copy->next;
	cache->queued += sizeof(*copy) + length;
	cache->asked++;
	if (cache->queued >= MIB)
		pthread_cond_signal(&cache->wakeup);
	return true;
}

void drive_cache_erase(struct drive_cache *cache, node_id id)
{
	LOCKED(&cache->lock);
	erasures_add(&cache->to_erase, id);
	cache->has_to_erase = true;
	cache->asked++;
	pthread_cond_signal(&cache->wakeup);
}

int drive_cache_await(struct drive_cache *cache, uint64_t *seqno, int64_t deadline)
{
	LOCKED(&cache->lock);
	if (!*seqno) {
		*seqno = ++cache->asked;
		pthread_cond_signal(&cache->wakeup);
	}
	while (cache->done < *seqno && cache->limits.is_fit)
		if (!cond_wait_until(&cache->progressed, &cache->lock, deadline))
			return -ETIMEDOUT;
	return cache->done < *seqno ? -EAGAIN : 0;
}

static struct cache_request *take_queue(struct drive_cache *cache)
{
	LOCKED(&cache->lock);
	struct cache_request *queue = cache->queue;

	cache->queue = NULL;
	cache->queue_end = &cache->queue;
	cache->queued = 0;
	pthread_cond_broadcast(&cache->progressed);
	return queue;
}

static void unpack(struct drive_cache *cache, const struct cache_request *request)
{
	if (request->kind != CACHE_REQUEST_UNSOUND)
		admit_extent(cache, request);
	else
		segments_strike(&cache->segments, request->slot, request->entry);
}

/* `work` is let go between requests, for whoever needs room. */
static void drain(struct drive_cache *cache, const struct cache_limits *limits)
{
	struct segments *segments = &cache->segments;

	for (struct cache_request *request = take_queue(cache), *next; request; request = next) {
		LOCKED(&cache->work);
		next = request->next;
		if (segments->shared_index && limits->is_fit) {
			unpack(cache, request);
			if (!next)
				segments_flush(segments);
			if (segments->written || cache->gambled)
				admit_judge(cache, limits, false);
		}
		free(request);
	}
}

/* Gives the segments an empty index, of the size that they need now. */
static int replace_shared_index(struct drive_cache *cache, struct index_plan plan)
{
	struct segments *segments = &cache->segments;
	struct shared_index *earlier = segments->shared_index;
	struct shared_index *shared_index = shared_index_create(plan, segments->drive->device, &segments->log, earlier);

	if (!shared_index)
		return -ENOMEM;
	segments->shared_index = shared_index;
	loader_restart(segments);
	cache->next_to_load = 0;
	pthread_mutex_lock(&cache->lock);
	cache->shared_index = shared_index;
	pthread_mutex_unlock(&cache->lock);
	client_table_revoke_readers(segments->volume->client_table);
	shared_index_unref(earlier);
	return 0;
}

static void forget_found(struct drive_cache *cache)
{
	space_return(cache->segments.drive, atomic_exchange(&cache->found, 0), CLAIM_CACHE);
}

static struct index_plan plan_index(const struct drive_cache *cache, const struct cache_limits *limits)
{
	return extents_plan_index(limits->capacity, cache->segments.held, limits->memory);
}

static void open_log(struct drive_cache *cache, const struct cache_limits *limits)
{
	struct segments *segments = &cache->segments;
	int result = loader_open(segments, limits->capacity);

	forget_found(cache);
	if (result == 0)
		result = replace_shared_index(cache, plan_index(cache, limits));
	if (result == 0 && erasures_load(segments->folder, &cache->erasing) == 0)
		cache->left_to_erase = segments->count;
	if (result < 0) {
		segments_note_failure(segments, result, "open the cache");
		loader_close(segments);
	}
	admission_start(&cache->admission, limits->capacity, limits->daily_budget);
}

static bool is_stopping(struct drive_cache *cache)
{
	LOCKED(&cache->lock);
	return cache->stopping;
}

static void load(struct drive_cache *cache, bool is_fit)
{
	for (bool more = true; more && !is_stopping(cache);) {
		if (is_fit)
			eraser_begin(cache);
		LOCKED(&cache->work);
		more = loader_step(&cache->segments, &cache->next_to_load);
	}
}

/* Once a quarter of the live bytes has died, scans the segments and frees those that are wholly dead. */
static void survey(struct drive_cache *cache)
{
	struct segments *segments = &cache->segments;
	uint64_t live = segments->live;

	if (live < cache->surveyed_live / 4 * 3 || (!live && segments->held)) {
		cache->surveys_owed = segments->held / segments->geometry.segment_size;
		cache->surveyed_live = live;
	}
	cache->surveyed_live = MAX(cache->surveyed_live, live);
	for (unsigned i = 0; i < SURVEYS_AT_ONCE && cache->surveys_owed; cache->surveys_owed--)
		i += !cleaner_survey(&cache->cleaner);
}

/* Gives room back ahead of the files that will need it. Unlike a writer that waits for room, this has the time to save
 * what is hot in the segments that it frees. */
static void shrink(struct drive_cache *cache, uint64_t room)
{
	int64_t deadline = clock_now() + TICK_PERIOD;

	while (cache->segments.held > room && clock_now() < deadline &&
	       drive_is_available(cache->segments.drive, clock_now()))
		if (!(room && cleaner_clean(&cache->cleaner)) && !cleaner_drop(&cache->cleaner))
			break;
}

static void tend(struct drive_cache *cache, const struct cache_limits *limits, int64_t now)
{
	struct segments *segments = &cache->segments;

	LOCKED(&cache->work);
	if (!segments->shared_index && limits->capacity)
		open_log(cache, limits);
	if (!segments->shared_index)
		return;
	segments->limit = limits->room;
	cache->is_refused = cache->refuses_pieces = false;
	shrink(cache, limits->room);
	if (cache->next_to_load >= segments->count)
		survey(cache);
	admit_judge(cache, limits, true);
	double worth = cleaner_measure(&cache->cleaner, now);
	cache->worth = segments->held + 2 * segments->geometry.segment_size <= segments->limit ? 0 : worth;

	const struct index_plan *plan = &segments->shared_index->plan;
	bool is_outgrown = segments->held >= plan->bytes / 8 * 7 || shared_index_is_full(segments->shared_index);
	if (is_outgrown && plan_index(cache, limits).buckets > plan->buckets / 4 * 5 &&
	    replace_shared_index(cache, plan_index(cache, limits)) < 0)
		log_debug("tier \"%s\": no memory for a larger index of the cache", segments->drive->tier->name);
}

static bool is_indexed(struct drive_cache *cache)
{
	LOCKED(&cache->work);
	return !loader_step(&cache->segments, &cache->next_to_load);
}

static uint64_t asked_so_far(struct drive_cache *cache)
{
	LOCKED(&cache->lock);
	return cache->asked;
}

/* Does what has been asked. Returns false if erasing has to go on after `deadline`. */
static bool catch_up(struct drive_cache *cache, const struct cache_limits *limits, int64_t deadline)
{
	uint64_t asked = asked_so_far(cache);

	drain(cache, limits);
	if (limits->is_fit)
		eraser_begin(cache);
	if (!limits->is_fit || !is_indexed(cache))
		return true;
	if (!eraser_continue(cache, deadline))
		return false;
	LOCKED(&cache->lock);
	cache->done = asked;
	pthread_cond_broadcast(&cache->progressed);
	return true;
}

/* Returns false once it is to stop. */
static bool await_work(struct drive_cache *cache, bool is_caught_up)
{
	LOCKED(&cache->lock);
	cache->is_loaded = true;
	pthread_cond_broadcast(&cache->progressed);
	while (is_caught_up && !cache->stopping && !cache->queue &&
	       (cache->done == cache->asked || !cache->limits.is_fit) &&
	       cond_wait_until(&cache->wakeup, &cache->lock, cache->tended_at + TICK_PERIOD))
		continue;
	if (!cache->stopping && cache->queue && cache->queued < MIB)
		cond_wait_until(&cache->wakeup, &cache->lock, clock_now() + GATHERING);
	return !cache->stopping;
}

static void *run(void *argument)
{
	struct drive_cache *cache = argument;
	struct cache_limits limits = cache_limits_of(cache);
	int result = limits.capacity ? 0 : log_folder_remove(cache->segments.drive->device);

	if (result < 0)
		segments_note_failure(&cache->segments, result, "remove the cache");
	if (!limits.capacity)
		forget_found(cache);
	for (bool goes_on = true, is_caught_up = true; goes_on; goes_on = await_work(cache, is_caught_up)) {
		int64_t now = clock_now();
		bool was_off = !limits.capacity;

		limits = cache_limits_of(cache);
		if (now >= cache->tended_at + TICK_PERIOD || (was_off && limits.capacity)) {
			if (limits.is_fit)
				tend(cache, &limits, now);
			cache->tended_at = now;
		}
		load(cache, limits.is_fit);
		is_caught_up = catch_up(cache, &limits, clock_now() + GATHERING);
		if (now >= cache->synced_at + SYNCING && limits.is_fit) {
			segments_sync(&cache->segments, &cache->work);
			cache->synced_at = now;
		}
	}
	catch_up(cache, &limits, clock_now() + LAST_ERASING);
	if (limits.is_fit)
		segments_sync(&cache->segments, &cache->work);
	return NULL;
}

uint64_t drive_cache_make_room(struct drive_cache *cache, uint64_t bytes)
{
	if (!cache->segments.held || !mutex_lock_within(&cache->work, OPTIONAL_WORK_WAIT))
		return 0;
	struct segments *segments = &cache->segments;
	uint64_t before = segments->held;
	while (segments->shared_index && before - segments->held < bytes && cleaner_drop(&cache->cleaner))
		continue;
	uint64_t freed = before - segments->held;
	segments->limit = segments->held;
	pthread_mutex_unlock(&cache->work);
	return freed;
}

void drive_cache_await_loading(struct drive_cache *cache, int64_t deadline)
{
	LOCKED(&cache->lock);
	while (!cache->is_loaded && cond_wait_until(&cache->progressed, &cache->lock, deadline))
		continue;
}

static void free_drive_cache(struct drive_cache *cache)
{
	loader_close(&cache->segments);
	shared_index_unref(cache->shared_index);
	pthread_mutex_destroy(&cache->work);
	pthread_mutex_destroy(&cache->lock);
	pthread_cond_destroy(&cache->wakeup);
	pthread_cond_destroy(&cache->progressed);
	free(cache);
}

struct drive_cache *drive_cache_start(struct volume *volume, struct drive *drive, struct cache_limits limits,
				      uint64_t found)
{
	struct drive_cache *cache = calloc(1, sizeof(*cache));

	if (!cache)
		return NULL;
	cache->segments.volume = volume;
	cache->segments.drive = drive;
	cache->segments.folder = -1;
	cache->cleaner.segments = &cache->segments;
	cache->cleaner.erasing = &cache->erasing;
	cache->limits = limits;
	cache->is_in_use = limits.capacity;
	cache->segments.log.fd = cache->segments.log.paged_fd = -1;
	cache->found = found;
	cache->queue_end = &cache->queue;
	cache->judged_at = cache->synced_at = clock_now();
	cache->tended_at = cache->judged_at - TICK_PERIOD;
	pthread_mutex_init(&cache->work, NULL);
	pthread_mutex_init(&cache->lock, NULL);
	pthread_cond_init(&cache->wakeup, NULL);
	pthread_cond_init(&cache->progressed, NULL);
	if (thread_start(&cache->thread, "keigo-cache", run, cache) == 0)
		return cache;
	free_drive_cache(cache);
	return NULL;
}

void drive_cache_stop(struct drive_cache *cache)
{
	pthread_mutex_lock(&cache->lock);
	cache->stopping = true;
	pthread_cond_signal(&cache->wakeup);
	pthread_mutex_unlock(&cache->lock);
	pthread_join(cache->thread, NULL);
}

void drive_cache_destroy(struct drive_cache *cache)
{
	if (cache)
		free_drive_cache(cache);
}
