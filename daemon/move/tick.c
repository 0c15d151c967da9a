#include "daemon/move/tick.h"

#include "daemon/cache/extents.h"
#include "daemon/clients/client_table.h"
#include "daemon/core/heat.h"
#include "daemon/core/home.h"
#include "daemon/core/tuning.h"
#include "daemon/io/table_route.h"
#include "daemon/move/mover.h"
#include "daemon/move/plan.h"
#include "daemon/names/engine.h"
#include "daemon/place/view.h"
#include "daemon/watch/watch.h"
#include "policy/cache.h"
#include "policy/placement.h"
#include "policy/worth.h"

#include <errno.h>
#include <string.h>

#define UNSETTLED_PLAN SECOND
#define IDLE_PLAN (10 * SECOND)
#define ROW_SAVING (30 * SECOND)

/* A tier's counters at the last tick. */
struct tier_memory {
	const struct tier *tier;
	uint64_t hits, misses;
	uint64_t extent_hits, read_bytes, written_bytes;
	uint64_t disk_hits, disk_misses;
	double disk_hit_rate, disk_miss_rate;
};

struct tick {
	struct volume *volume;
	pthread_t thread;
	atomic_bool blocked;
	_Atomic uint64_t burst_yield; /* as of the last plan */

	/* The thread's own. */
	struct tier_memory tiers[MAX_TIERS];
	uint64_t busy_time[MAX_DEVICES];
	uint64_t read_bytes, written_bytes, direct_reads;
	double read_rate, write_rate, direct_rate;

	/* Guarded by `planning`, which is taken before any other lock. */
	pthread_mutex_t planning;
	struct plan_state plan;
	int64_t planned_at, plan_cost;

	pthread_mutex_t lock;
	pthread_cond_t changed;
	bool stopping;
	const struct layout *applied; /* the latest whose limits the caches have */
};

static void observe(struct volume *volume, const struct node_list *writing)
{
	for (size_t i = 0; i < writing->count; i++) {
		home_observe(volume, writing->nodes[i]);
	}
	client_table_collect(volume->client_table);
}

void tick_observe(struct volume *volume)
{
	AUTO_NODES struct node_list writing = {0};

	if (node_list_writing(volume, &writing) == 0)
		observe(volume, &writing);
}

/* A file that is being written. */
struct writer {
	node_id wal_directory; /* 0 unless it is a WAL */
	unsigned device;
	struct writer_load *load;
};

static int compare_writers(const void *left, const void *right)
{
	node_id a = ((const struct writer *)left)->wal_directory, b = ((const struct writer *)right)->wal_directory;

	return (a > b) - (a < b);
}

static size_t list_writers(struct volume *volume, const struct node_list *writing, int64_t now, struct writer *writers)
{
	size_t count = 0;

	for (size_t i = 0; i < writing->count; i++) {
		struct node *node = writing->nodes[i];

		LOCKED(&node->lock);
		if (!node->home || !node->open.writers || node->record.role == ROLE_META ||
		    now - node->seen.written_at > LOAD_WINDOW)
			continue;
		writers[count++] = (struct writer){node->record.role == ROLE_WAL ? node->parent : 0,
						   node->home->device->index, home_load_of(volume, node)};
		if (node->record.role != ROLE_OTHER)
			view_set_written(volume, now);
	}
	return count;
}

/* An engine keeps each WAL open until its memtable is flushed, but writes one at a time. So those of a directory count
 * as one writer. */
static void count_writers(struct volume *volume, const struct node_list *writing, int64_t now, int64_t elapsed)
{
	AUTO_FREE struct writer *writers = calloc(writing->count + 1, sizeof(*writers));
	unsigned counts[MAX_DEVICES] = {0};

	if (!writers)
		return;
	size_t count = list_writers(volume, writing, now, writers);

	qsort(writers, count, sizeof(*writers), compare_writers);
	for (size_t i = 0; i < count; i++) {
		if (i && writers[i].wal_directory && writers[i].wal_directory == writers[i - 1].wal_directory)
			continue;
		counts[writers[i].device]++;
		if (writers[i].load)
			counter_add(&writers[i].load->nanoseconds, elapsed);
	}
	for (unsigned i = 0; i < MAX_DEVICES; i++)
		if (volume->drives[i])
			volume->drives[i]->writers = counts[i];
}

/* An engine keeps a WAL open until its memtables are flushed. */
static void count_unflushed_wals(struct volume *volume, const struct node_list *writing)
{
	uint64_t bytes = 0;

	for (size_t i = 0; i < writing->count; i++) {
		struct record record = node_record(writing->nodes[i]);

		bytes += record.role == ROLE_WAL && record.links ? record.size : 0;
	}
	volume->unflushed_wals = bytes;
}

static uint64_t advance(uint64_t *memory, uint64_t value)
{
	uint64_t gain = value - *memory;

	*memory = value;
	return gain;
}

/* A rate a second, smoothed. */
static double smooth(double rate, uint64_t gain, int64_t elapsed)
{
	double kept = cache_cool(1, elapsed, LOAD_WINDOW);

	rate = rate * kept + (double)gain * (double)SECOND / (double)elapsed * (1 - kept);
	return rate < 0.01 ? 0 : rate;
}

/* The ratio that is reported, which leaves out what the tiers' page caches serve. */
static void measure_hit_ratio(struct tier *tier, struct tier_memory *memory, int64_t elapsed)
{
	uint64_t hits = advance(&memory->disk_hits, tier->counters[TIER_HITS]);
	uint64_t misses = advance(&memory->disk_misses, tier->counters[TIER_MISSES]);

	memory->disk_hit_rate = smooth(memory->disk_hit_rate, hits, elapsed);
	memory->disk_miss_rate = smooth(memory->disk_miss_rate, misses, elapsed);
	if (hits || misses)
		tier->hit_ratio = memory->disk_hit_rate / (memory->disk_hit_rate + memory->disk_miss_rate);
}

static void measure_tier(struct volume *volume, struct tier *tier, struct tier_memory *memory, int64_t elapsed)
{
	if (memory->tier != tier)
		*memory = (struct tier_memory){
			.tier = tier,
			.hits = tier->counters[TIER_LOOKUPS],
			.misses = tier->counters[TIER_LOOKUPS_BELOW],
			.disk_hits = tier->counters[TIER_HITS],
			.disk_misses = tier->counters[TIER_MISSES],
			.extent_hits = tier->counters[TIER_BLOCK_HITS],
			.read_bytes = tier->counters[TIER_READ_BYTES],
			.written_bytes = tier->counters[TIER_WRITTEN_BYTES],
		};
	uint64_t hits = advance(&memory->hits, tier->counters[TIER_LOOKUPS]);
	uint64_t misses = advance(&memory->misses, tier->counters[TIER_LOOKUPS_BELOW]);
	uint64_t extent_hits = advance(&memory->extent_hits, tier->counters[TIER_BLOCK_HITS]);
	uint64_t read = advance(&memory->read_bytes, tier->counters[TIER_READ_BYTES]);
	uint64_t written = advance(&memory->written_bytes, tier->counters[TIER_WRITTEN_BYTES]);

	tier->extent_hits = smooth(tier->extent_hits, MIN(extent_hits, hits), elapsed);
	tier->bulk = smooth(tier->bulk, written + heat_bulk_of(hits, read), elapsed);
	tier->hits = smooth(tier->hits, hits, elapsed);
	tier->misses = smooth(tier->misses, misses, elapsed);
	measure_hit_ratio(tier, memory, elapsed);
	if (hits || misses)
		volume_request_plan(volume);
}

static void measure_drives(struct tick *tick, int64_t elapsed)
{
	for (unsigned i = 0; i < MAX_DEVICES; i++) {
		struct drive *drive = tick->volume->drives[i];
		uint64_t busy = drive ? MIN(advance(&tick->busy_time[i], drive->busy_time), (uint64_t)elapsed) : 0;

		if (drive)
			drive->busy = smooth(drive->busy * (double)SECOND, busy, elapsed) / (double)SECOND;
	}
}

static void measure_load(struct tick *tick, const struct layout *layout, int64_t elapsed)
{
	struct volume *volume = tick->volume;
	uint64_t read = 0, written = 0;

	for (unsigned i = 0; i < layout->count; i++) {
		measure_tier(volume, layout->tiers[i], &tick->tiers[i], elapsed);
		read += layout->tiers[i]->counters[TIER_LOOKUPS] * OBJECT_ALIGN;
	}
	written = volume->wal_load.bytes;
	tick->read_rate = smooth(tick->read_rate, advance(&tick->read_bytes, MAX(read, tick->read_bytes)), elapsed);
	tick->write_rate = smooth(tick->write_rate, advance(&tick->written_bytes, written), elapsed);
	tick->direct_rate =
		smooth(tick->direct_rate, advance(&tick->direct_reads, volume->counters[COUNT_DIRECT_READS]), elapsed);
	double read_share = tick->read_rate > 0 ? tick->read_rate / (tick->read_rate + tick->write_rate) : 0;
	view_set_logging(volume, tick->write_rate >= KIB);
	view_set_reads(volume, read_share, tick->direct_rate >= 1);
}

static void note_stall(struct volume *volume, enum stall stall)
{
	enum stall before = view_set_stall(volume, stall);

	if (stall != before)
		volume_request_plan(volume);
	volume_count(volume, COUNT_STALLS, before == STALL_NONE && stall != STALL_NONE);
}

static void note_burst_room(struct tick *tick, const struct view *view)
{
	tick->volume->burst_capacity = placement_burst_capacity(view);
	tick->volume->burst_room = placement_burst_room(view, tick->burst_yield);
}

/* Called with `planning`. */
static int plan(struct tick *tick)
{
	int64_t start = clock_now();

	tick->volume->needs_plan = false;
	int result = plan_round(tick->volume, &tick->plan);
	tick->blocked = tick->plan.blocked;
	tick->burst_yield = tick->plan.burst_yield;
	tick->planned_at = clock_now();
	tick->plan_cost = tick->planned_at - start;
	return result;
}

static void plan_if_due(struct tick *tick)
{
	LOCKED(&tick->planning);
	int64_t since = clock_now() - tick->planned_at;

	if (since < MIN(tick->plan_cost * BACKGROUND_DUTY, IDLE_PLAN) ||
	    (!tick->volume->needs_plan && since < (tick->plan.unsettled ? UNSETTLED_PLAN : IDLE_PLAN)))
		return;
	if (plan(tick) < 0)
		log_warning("out of memory for planning moves");
}

int tick_plan_now(struct volume *volume)
{
	engines_catch_up(volume);
	LOCKED(&volume->move.tick->planning);
	return plan(volume->move.tick);
}

bool tick_is_blocked(const struct volume *volume)
{
	return volume->move.tick->blocked;
}

static void note_applied(struct tick *tick, const struct layout *layout)
{
	LOCKED(&tick->lock);
	tick->applied = layout;
	pthread_cond_broadcast(&tick->changed);
}

void tick_await_layout(struct volume *volume)
{
	struct tick *tick = volume->move.tick;
	int64_t deadline = clock_now() + NEEDED_WORK_WAIT;

	LOCKED(&tick->lock);
	while (tick->applied != volume->layout && cond_wait_until(&tick->changed, &tick->lock, deadline))
		continue;
}

static void run_once(struct tick *tick, int64_t now, int64_t elapsed)
{
	struct volume *volume = tick->volume;
	const struct layout *layout = volume->layout;
	AUTO_NODES struct node_list writing = {0};
	struct view view;

	if (node_list_writing(volume, &writing) < 0)
		return;
	observe(volume, &writing);
	count_writers(volume, &writing, now, elapsed);
	count_unflushed_wals(volume, &writing);
	measure_drives(tick, elapsed);
	extents_find(volume);
	view_of_volume(volume, layout, &view);
	measure_load(tick, layout, elapsed);
	note_stall(volume, watch_stall(volume, &writing, now));
	for (unsigned i = 0; i < layout->count; i++)
		layout->tiers[i]->spare_rate = worth_spare_rate(&view, i);
	note_burst_room(tick, &view);
	extents_set_limits(volume, &view, table_route_found_last_quick(volume));
	note_applied(tick, layout);
	plan_if_due(tick);
	mover_poke(volume->move.mover);
}

static bool await_tick(struct tick *tick, int64_t deadline)
{
	LOCKED(&tick->lock);
	while (!tick->stopping && cond_wait_until(&tick->changed, &tick->lock, deadline))
		continue;
	return !tick->stopping;
}

static void *run(void *argument)
{
	struct tick *tick = argument;
	int64_t last = clock_now(), saved = last;

	engines_catch_up(tick->volume);
	while (await_tick(tick, last + TICK_PERIOD)) {
		int64_t now = clock_now();

		run_once(tick, now, now - last);
		last = now;
		if (now - saved < ROW_SAVING)
			continue;
		saved = now;
		int result = node_save_stale_rows(tick->volume);
		if (result)
			log_warning("cannot save heat and levels to the map: %s", strerror(-result));
	}
	return NULL;
}

static void tick_destroy(struct volume *volume)
{
	pthread_mutex_destroy(&volume->move.tick->planning);
	pthread_mutex_destroy(&volume->move.tick->lock);
	pthread_cond_destroy(&volume->move.tick->changed);
	free(volume->move.tick);
	volume->move.tick = NULL;
}

int tick_start(struct volume *volume)
{
	struct tick *tick = calloc(1, sizeof(*tick));
	struct view view;

	if (!tick)
		return -ENOMEM;
	tick->volume = volume;
	tick->plan.relieving = ~0U;
	pthread_mutex_init(&tick->planning, NULL);
	pthread_mutex_init(&tick->lock, NULL);
	pthread_cond_init(&tick->changed, NULL);
	volume->move.tick = tick;
	/* A database that opens before the first tick sizes its elastic buffer from this. */
	view_of_volume(volume, volume->layout, &view);
	note_burst_room(tick, &view);
	int result = thread_start(&tick->thread, "keigo-tick", run, tick);
	if (result)
		tick_destroy(volume);
	return result;
}

void tick_stop(struct volume *volume)
{
	struct tick *tick = volume->move.tick;

	if (!tick)
		return;
	pthread_mutex_lock(&tick->lock);
	tick->stopping = true;
	pthread_cond_broadcast(&tick->changed);
	pthread_mutex_unlock(&tick->lock);
	pthread_join(tick->thread, NULL);
	tick_destroy(volume);
}
