#include "daemon/cache/shelf.h"

#include "daemon/cache/loader.h"
#include "daemon/core/ledger.h"
#include "daemon/core/space.h"
#include "tiers/sys.h"

#include <errno.h>
#include <string.h>

#define LONGEST_QUEUE (4 * MIB)
#define GATHERING (4 * MILLISECOND) /* so that a write carries several extents */
#define TENDING (100 * MILLISECOND)
#define SYNCING (2 * SECOND) /* what was admitted since is lost with the power */
#define PATIENCE SECOND
#define LAST_ERASING (5 * SECOND) /* at an unmount; the next mount does the rest */

enum {
	CLEANINGS_PER_EXTENT = 4,
	CLEANINGS_PER_PIECE = 32,
	SURVEYS_AT_ONCE = 16,
};

static struct allowance allowance_of(struct shelf *shelf)
{
	LOCKED(&shelf->lock);
	return shelf->allowance;
}

void shelf_allow(struct shelf *shelf, struct allowance allowance)
{
	LOCKED(&shelf->lock);
	shelf->allowance = allowance;
	shelf->is_in_use = allowance.capacity;
	shelf->learns_from_misses = allowance.admits_blocks && !allowance.misses_are_cheap;
	if (!shelf->catalog)
		return;
	shelf->catalog->map.index->unfit = !allowance.is_fit;
	if (!allowance.is_fit)
		shelf->catalog->map.index->threshold = EXTENT_CLOSED;
}

struct catalog *shelf_catalog(struct shelf *shelf)
{
	LOCKED(&shelf->lock);
	if (shelf->catalog)
		shelf->catalog->refs++;
	return shelf->catalog;
}

bool shelf_post(struct shelf *shelf, const struct parcel *parcel, const void *bytes, bool waits)
{
	size_t length = parcel->extent.length;
	struct parcel *copy = malloc(sizeof(*copy) + length);
	int64_t deadline = waits ? clock_now() + PATIENCE : 0;

	if (!copy)
		return false;
	*copy = *parcel;
	if (length)
		memcpy(copy->bytes, bytes, length);
	LOCKED(&shelf->lock);
	while (waits && shelf->allowance.is_fit && shelf->queued > LONGEST_QUEUE / 2 &&
	       cond_wait_until(&shelf->progressed, &shelf->lock, deadline))
		continue;
	if (shelf->queued > LONGEST_QUEUE) {
		free(copy);
		return false;
	}
	if (!shelf->queue)
		pthread_cond_signal(&shelf->stirred);
	*shelf->queue_end = copy;
	shelf->queue_end = &copy->next;
	shelf->queued += sizeof(*copy) + length;
	shelf->asked++;
	if (shelf->queued >= MIB)
		pthread_cond_signal(&shelf->stirred);
	return true;
}

void shelf_erase(struct shelf *shelf, node_id id)
{
	LOCKED(&shelf->lock);
	erasures_add(&shelf->to_erase, id);
	shelf->has_to_erase = true;
	shelf->asked++;
	pthread_cond_signal(&shelf->stirred);
}

int shelf_await(struct shelf *shelf, uint64_t *ticket, int64_t deadline)
{
	LOCKED(&shelf->lock);
	if (!*ticket) {
		*ticket = ++shelf->asked;
		pthread_cond_signal(&shelf->stirred);
	}
	while (shelf->done < *ticket && shelf->allowance.is_fit)
		if (!cond_wait_until(&shelf->progressed, &shelf->lock, deadline))
			return -ETIMEDOUT;
	return shelf->done < *ticket ? -EAGAIN : 0;
}

static struct parcel *take_queue(struct shelf *shelf)
{
	LOCKED(&shelf->lock);
	struct parcel *queue = shelf->queue;

	shelf->queue = NULL;
	shelf->queue_end = &shelf->queue;
	shelf->queued = 0;
	pthread_cond_broadcast(&shelf->progressed);
	return queue;
}

/* This drive's part of what the tier has counted since `*seen`. */
static uint64_t own_share(const struct shelf *shelf, enum tier_counter counter, uint64_t *seen)
{
	const struct tier *tier = shelf->segments.drive->tier;
	uint64_t drives = MAX(__builtin_popcount(tier->devices), 1), share = (tier->counters[counter] - *seen) / drives;

	*seen += share * drives;
	return share;
}

/* Whether deleted tables have left so much of the log dead that cleaning it displaces nothing. */
static bool has_dead_room(const struct segments *segments)
{
	return segments->live < segments->held / 4 * 3;
}

/* Sets the threshold, and lets the counts fade. */
static void judge(struct shelf *shelf, const struct allowance *allowance, bool is_tending)
{
	struct segments *segments = &shelf->segments;
	struct catalog *catalog = segments->catalog;
	int64_t now = clock_now();
	struct admission_view view = {
		.capacity = allowance->capacity,
		.entries = catalog->entries,
		.daily_budget = allowance->daily_budget,
		.has_room = (segments_have_room(segments) && !shelf->is_refused) || has_dead_room(segments),
		.misses_are_cheap = allowance->misses_are_cheap,
		.census = &shelf->cleaner.census,
		.sketch_fill = is_tending ? catalog_sketch_fill(catalog) : 0,
		.elapsed = now - shelf->judged_at,
		.hits = own_share(shelf, TIER_BLOCK_HITS, &shelf->hits),
		.misses = own_share(shelf, TIER_MISSES, &shelf->misses),
		.gambled = shelf->gambled,
		.written = segments->written,
	};
	bool can_hold = allowance->is_fit && allowance->admits_blocks && (view.has_room || segments->held);

	shelf->gambled = segments->written = 0;
	shelf->judged_at = now;
	shelf->surveys_owed = MAX(shelf->surveys_owed, (size_t)(view.hits || view.misses));
	if (admission_halves(&shelf->admission, &view))
		cleaner_halve(&shelf->cleaner);
	unsigned threshold = admission_update(&shelf->admission, &view);
	catalog->map.index->threshold = can_hold ? threshold : EXTENT_CLOSED;
}

static bool is_wanted(struct shelf *shelf, const struct parcel *parcel, unsigned count)
{
	const struct segments *segments = &shelf->segments;
	const struct extent_map *map = &segments->catalog->map;
	const struct extent *extent = &parcel->extent;
	struct extent_read range = {extent->key, extent->offset, extent->length};
	unsigned threshold = map->index->threshold;

	if (parcel->kind == PARCEL_PIECE) {
		if (extent_has_entry(map, extent))
			return false;
	} else if (threshold >= EXTENT_CLOSED || (parcel->kind == PARCEL_MISSED && count < threshold) ||
		   (!parcel->despite_index && extent_is_indexed(map, &range))) {
		return false;
	}
	return !segments_is_buffered(segments, extent) && segments_standing(segments, extent) != RECORD_DEAD;
}

static void admit(struct shelf *shelf, const struct parcel *parcel)
{
	struct segments *segments = &shelf->segments;
	const struct extent *extent = &parcel->extent;
	unsigned count = extent_count(&segments->catalog->map, extent->key, extent->offset);
	bool is_piece = parcel->kind == PARCEL_PIECE, is_gamble = count <= 1 && parcel->kind == PARCEL_MISSED;
	size_t cleanings = is_gamble && !has_dead_room(segments) ? 0
			   : is_piece				 ? CLEANINGS_PER_PIECE
								 : CLEANINGS_PER_EXTENT;

	if ((is_piece && shelf->refuses_pieces) || !is_wanted(shelf, parcel, count))
		return;
	int result = segments_append(segments, extent, parcel->bytes, count);
	shelf->is_refused |= result == -ENOSPC;
	for (; result == -ENOSPC && cleanings; cleanings--)
		if (cleaner_clean(&shelf->cleaner))
			result = segments_append(segments, extent, parcel->bytes, count);
	shelf->refuses_pieces |= is_piece && result == -ENOSPC;
	if (result < 0)
		return;
	shelf->gambled += is_gamble ? extent->length : 0;
	tier_count(segments->drive->tier, TIER_BLOCKS_ADMITTED, !is_piece);
}

static void unpack(struct shelf *shelf, const struct parcel *parcel)
{
	if (parcel->kind != PARCEL_UNSOUND)
		admit(shelf, parcel);
	else
		segments_strike(&shelf->segments, parcel->slot, parcel->entry);
}

/* `work` is let go between parcels, for whoever needs room. */
static void drain(struct shelf *shelf, const struct allowance *allowance)
{
	struct segments *segments = &shelf->segments;

	for (struct parcel *parcel = take_queue(shelf), *next; parcel; parcel = next) {
		LOCKED(&shelf->work);
		next = parcel->next;
		if (segments->catalog && allowance->is_fit) {
			unpack(shelf, parcel);
			if (!next)
				segments_flush(segments);
			if (segments->written || shelf->gambled)
				judge(shelf, allowance, false);
		}
		free(parcel);
	}
}

/* Gives the segments an empty index, of the size that they need now. */
static int replace_catalog(struct shelf *shelf, struct index_plan plan)
{
	struct segments *segments = &shelf->segments;
	struct catalog *earlier = segments->catalog;
	struct catalog *catalog = catalog_create(plan, segments->drive->device, &segments->log, earlier);

	if (!catalog)
		return -ENOMEM;
	segments->catalog = catalog;
	loader_restart(segments);
	shelf->next_to_load = 0;
	pthread_mutex_lock(&shelf->lock);
	shelf->catalog = catalog;
	pthread_mutex_unlock(&shelf->lock);
	ledger_revoke_readers(segments->volume->ledger);
	catalog_unref(earlier);
	return 0;
}

static void forget_found(struct shelf *shelf)
{
	space_return(shelf->segments.drive, atomic_exchange(&shelf->found, 0), CLAIM_CACHE);
}

static struct index_plan plan_index(const struct shelf *shelf, const struct allowance *allowance)
{
	return extents_plan_index(allowance->capacity, shelf->segments.held, allowance->memory);
}

static void open_log(struct shelf *shelf, const struct allowance *allowance)
{
	struct segments *segments = &shelf->segments;
	int result = loader_open(segments, allowance->capacity);

	forget_found(shelf);
	if (result == 0)
		result = replace_catalog(shelf, plan_index(shelf, allowance));
	if (result == 0 && erasures_load(segments->folder, &shelf->erasing) == 0)
		shelf->left_to_erase = segments->count;
	if (result < 0) {
		segments_note_failure(segments, result, "open the cache");
		loader_close(segments);
	}
	admission_start(&shelf->admission, allowance->capacity, allowance->daily_budget);
}

static bool is_stopping(struct shelf *shelf)
{
	LOCKED(&shelf->lock);
	return shelf->stopping;
}

/* Adds the newly asked erasures to the pass, which starts again. They are on the device before any is carried out. */
static void begin_erasing(struct shelf *shelf)
{
	struct segments *segments = &shelf->segments;

	LOCKED(&shelf->work);
	pthread_mutex_lock(&shelf->lock);
	bool has_any = shelf->has_to_erase;
	for (size_t i = 0; has_any && i < sizeof(shelf->erasing.bits); i++) {
		shelf->erasing.bits[i] |= shelf->to_erase.bits[i];
		shelf->to_erase.bits[i] = 0;
	}
	shelf->has_to_erase = false;
	pthread_mutex_unlock(&shelf->lock);
	if (!has_any || !segments->catalog)
		return;
	shelf->left_to_erase = segments->count;
	int result = segments->held ? erasures_save(segments->folder, &shelf->erasing) : 0;
	if (result < 0)
		segments_note_failure(segments, result, "note what to erase from the cache");
}

static void load(struct shelf *shelf, bool is_fit)
{
	for (bool more = true; more && !is_stopping(shelf);) {
		if (is_fit)
			begin_erasing(shelf);
		LOCKED(&shelf->work);
		more = loader_step(&shelf->segments, &shelf->next_to_load);
	}
}

/* Once a good part of the extents has died, it goes round for segments that have nothing else. */
static void survey(struct shelf *shelf)
{
	struct segments *segments = &shelf->segments;
	uint64_t live = segments->live;

	if (live < shelf->surveyed_live / 4 * 3 || (!live && segments->held)) {
		shelf->surveys_owed = segments->held / segments->geometry.segment_size;
		shelf->surveyed_live = live;
	}
	shelf->surveyed_live = MAX(shelf->surveyed_live, live);
	for (unsigned i = 0; i < SURVEYS_AT_ONCE && shelf->surveys_owed; shelf->surveys_owed--)
		i += !cleaner_survey(&shelf->cleaner);
}

/* Gives room back ahead of the files that will need it. Unlike a writer that waits for room, this has the time to save
 * what is hot in the segments that it frees. */
static void shrink(struct shelf *shelf, uint64_t room)
{
	int64_t deadline = clock_now() + TENDING;

	while (shelf->segments.held > room && clock_now() < deadline &&
	       drive_is_available(shelf->segments.drive, clock_now()))
		if (!(room && cleaner_clean(&shelf->cleaner)) && !cleaner_drop(&shelf->cleaner))
			break;
}

static void tend(struct shelf *shelf, const struct allowance *allowance, int64_t now)
{
	struct segments *segments = &shelf->segments;

	LOCKED(&shelf->work);
	if (!segments->catalog && allowance->capacity)
		open_log(shelf, allowance);
	if (!segments->catalog)
		return;
	segments->limit = allowance->room;
	shelf->is_refused = shelf->refuses_pieces = false;
	shrink(shelf, allowance->room);
	if (shelf->next_to_load >= segments->count)
		survey(shelf);
	judge(shelf, allowance, true);
	double worth = cleaner_measure(&shelf->cleaner, now);
	shelf->worth = segments->held + 2 * segments->geometry.segment_size <= segments->limit ? 0 : worth;

	const struct index_plan *plan = &segments->catalog->plan;
	bool is_outgrown = segments->held >= plan->bytes / 8 * 7 || catalog_is_full(segments->catalog);
	if (is_outgrown && plan_index(shelf, allowance).buckets > plan->buckets / 4 * 5 &&
	    replace_catalog(shelf, plan_index(shelf, allowance)) < 0)
		log_debug("tier \"%s\": no memory for a larger index of the cache", segments->drive->tier->name);
}

static void sync_log(struct shelf *shelf)
{
	struct segments *segments = &shelf->segments;

	pthread_mutex_lock(&shelf->work);
	bool is_unsynced = segments->is_unsynced;
	segments->is_unsynced = false;
	pthread_mutex_unlock(&shelf->work);
	int result = is_unsynced ? sys_sync(segments->log.fd) : 0;
	if (result < 0)
		segments_note_failure(segments, result, "sync the cache");
}

static void erase_next(struct shelf *shelf)
{
	struct segments *segments = &shelf->segments;

	LOCKED(&shelf->work);
	size_t number = --shelf->left_to_erase;
	if (segments->states[number] == SEGMENT_OPEN)
		segments_seal(segments);
	if (segments->states[number] == SEGMENT_SEALED)
		segments_erase(segments, number, &shelf->erasing);
}

/* Goes on with the pass until `deadline`. Returns whether nothing is left. The log must be loaded. */
static bool erase(struct shelf *shelf, int64_t deadline)
{
	if (!shelf->left_to_erase)
		return true;
	while (shelf->left_to_erase && clock_now() < deadline)
		erase_next(shelf);
	if (shelf->left_to_erase)
		return false;
	sync_log(shelf);
	int result = erasures_save(shelf->segments.folder, NULL);
	if (result < 0)
		segments_note_failure(&shelf->segments, result, "note what was erased from the cache");
	LOCKED(&shelf->work);
	shelf->erasing = (struct erasures){0};
	return true;
}

static bool is_indexed(struct shelf *shelf)
{
	LOCKED(&shelf->work);
	return !loader_step(&shelf->segments, &shelf->next_to_load);
}

static uint64_t asked_so_far(struct shelf *shelf)
{
	LOCKED(&shelf->lock);
	return shelf->asked;
}

/* Does what has been asked. Returns false if erasing has to go on after `deadline`. */
static bool catch_up(struct shelf *shelf, const struct allowance *allowance, int64_t deadline)
{
	uint64_t asked = asked_so_far(shelf);

	drain(shelf, allowance);
	if (allowance->is_fit)
		begin_erasing(shelf);
	if (!allowance->is_fit || !is_indexed(shelf))
		return true;
	if (!erase(shelf, deadline))
		return false;
	LOCKED(&shelf->lock);
	shelf->done = asked;
	pthread_cond_broadcast(&shelf->progressed);
	return true;
}

/* Returns false once it is to stop. */
static bool await_work(struct shelf *shelf, bool is_caught_up)
{
	LOCKED(&shelf->lock);
	shelf->is_loaded = true;
	pthread_cond_broadcast(&shelf->progressed);
	while (is_caught_up && !shelf->stopping && !shelf->queue &&
	       (shelf->done == shelf->asked || !shelf->allowance.is_fit) &&
	       cond_wait_until(&shelf->stirred, &shelf->lock, shelf->tended_at + TENDING))
		continue;
	if (!shelf->stopping && shelf->queue && shelf->queued < MIB)
		cond_wait_until(&shelf->stirred, &shelf->lock, clock_now() + GATHERING);
	return !shelf->stopping;
}

static void *run(void *argument)
{
	struct shelf *shelf = argument;
	struct allowance allowance = allowance_of(shelf);
	int result = allowance.capacity ? 0 : log_folder_remove(shelf->segments.drive->device);

	if (result < 0)
		segments_note_failure(&shelf->segments, result, "remove the cache");
	if (!allowance.capacity)
		forget_found(shelf);
	for (bool goes_on = true, is_caught_up = true; goes_on; goes_on = await_work(shelf, is_caught_up)) {
		int64_t now = clock_now();

		allowance = allowance_of(shelf);
		if (now >= shelf->tended_at + TENDING) {
			if (allowance.is_fit)
				tend(shelf, &allowance, now);
			shelf->tended_at = now;
		}
		load(shelf, allowance.is_fit);
		is_caught_up = catch_up(shelf, &allowance, clock_now() + GATHERING);
		if (now >= shelf->synced_at + SYNCING && allowance.is_fit) {
			sync_log(shelf);
			shelf->synced_at = now;
		}
	}
	catch_up(shelf, &allowance, clock_now() + LAST_ERASING);
	if (allowance.is_fit)
		sync_log(shelf);
	return NULL;
}

uint64_t shelf_make_room(struct shelf *shelf, uint64_t bytes)
{
	if (!shelf->segments.held || !mutex_lock_within(&shelf->work, PATIENCE))
		return 0;
	struct segments *segments = &shelf->segments;
	uint64_t before = segments->held;
	while (segments->catalog && before - segments->held < bytes && cleaner_drop(&shelf->cleaner))
		continue;
	uint64_t freed = before - segments->held;
	segments->limit = segments->held;
	pthread_mutex_unlock(&shelf->work);
	return freed;
}

void shelf_await_loading(struct shelf *shelf, int64_t deadline)
{
	LOCKED(&shelf->lock);
	while (!shelf->is_loaded && cond_wait_until(&shelf->progressed, &shelf->lock, deadline))
		continue;
}

static void free_shelf(struct shelf *shelf)
{
	loader_close(&shelf->segments);
	catalog_unref(shelf->catalog);
	pthread_mutex_destroy(&shelf->work);
	pthread_mutex_destroy(&shelf->lock);
	pthread_cond_destroy(&shelf->stirred);
	pthread_cond_destroy(&shelf->progressed);
	free(shelf);
}

struct shelf *shelf_start(struct volume *volume, struct drive *drive, struct allowance allowance, uint64_t found)
{
	struct shelf *shelf = calloc(1, sizeof(*shelf));

	if (!shelf)
		return NULL;
	shelf->segments.volume = volume;
	shelf->segments.drive = drive;
	shelf->segments.folder = -1;
	shelf->cleaner.segments = &shelf->segments;
	shelf->cleaner.erasing = &shelf->erasing;
	shelf->allowance = allowance;
	shelf->is_in_use = allowance.capacity;
	shelf->segments.log.fd = shelf->segments.log.paged_fd = -1;
	shelf->found = found;
	shelf->queue_end = &shelf->queue;
	shelf->judged_at = shelf->synced_at = clock_now();
	shelf->tended_at = shelf->judged_at - TENDING;
	pthread_mutex_init(&shelf->work, NULL);
	pthread_mutex_init(&shelf->lock, NULL);
	pthread_cond_init(&shelf->stirred, NULL);
	pthread_cond_init(&shelf->progressed, NULL);
	if (thread_start(&shelf->thread, "keigo-cache", run, shelf) == 0)
		return shelf;
	free_shelf(shelf);
	return NULL;
}

void shelf_stop(struct shelf *shelf)
{
	pthread_mutex_lock(&shelf->lock);
	shelf->stopping = true;
	pthread_cond_signal(&shelf->stirred);
	pthread_mutex_unlock(&shelf->lock);
	pthread_join(shelf->thread, NULL);
}

void shelf_destroy(struct shelf *shelf)
{
	if (shelf)
		free_shelf(shelf);
}
