#include "policy/extents.h"

#include "policy/view.h"

#include <math.h>

enum {
	SEGMENTS = 128, /* in a cache, as far as the limits allow */

	/* An entry takes 8 bytes and its share of the sketch 3. A large cache has one for each compressed block that
	 * fits, which keeps both under 0.5% of its size; a small one can afford one for each KiB. */
	BYTES_PER_ENTRY = 2304,
	SKETCH_PER_ENTRY = 3,
	LAVISH_ENTRIES = 1 << 20,
	LEAST_ENTRIES = 1 << 14,

	AVERAGED_SEGMENTS = 32,
	GAMBLES_PER_HIT = 4,
	READS_IF_CHEAP = 6,	/* an extent that has had so many will likely have enough more to repay its admission */
	GAMBLE_SHARE = 32,	/* a pass that hits nothing fills no more than this fraction of the cache */
	MISSES_PER_HALVING = 8, /* for each entry */
	BURST_SHARE = 24,	/* an hour's budget may be spent at once */
};

#define SMALLEST_SEGMENT (64 * KIB)
#define LARGEST_SEGMENT (32 * MIB)
#define FIRST_PLAN GIB
#define DAY (86400 * SECOND)

static const double DROPPED_SHARE = 0.2;
static const double MOST_KEPT = 0.5; /* beyond this, indexes and filters go like anything else */
static const double FULL_SKETCH = 0.6;

uint64_t extents_segment_size(uint64_t capacity)
{
	uint64_t size = SMALLEST_SEGMENT;

	while (size < LARGEST_SEGMENT && 2 * size * SEGMENTS <= capacity)
		size *= 2;
	return size;
}

bool extents_segment_suits(uint64_t segment_size, uint64_t capacity)
{
	uint64_t best = extents_segment_size(capacity);

	return segment_size <= 16 * best && best <= 64 * segment_size;
}

struct index_plan extents_plan_index(uint64_t capacity, uint64_t held, uint64_t memory)
{
	uint64_t bytes = MAX(MIN(capacity, MAX(FIRST_PLAN, 4 * held)), held);
	uint64_t entries = MAX(bytes / BYTES_PER_ENTRY, MIN(bytes / KIB, (uint64_t)LAVISH_ENTRIES));
	uint64_t affordable = MAX(memory / (sizeof(uint64_t) + SKETCH_PER_ENTRY), (uint64_t)LEAST_ENTRIES);
	uint64_t share = capacity / affordable; /* of the full cache, for each entry */

	entries = MIN(MAX(entries, (uint64_t)LEAST_ENTRIES), affordable);
	return (struct index_plan){bytes, entries / EXTENT_BUCKET, entries * SKETCH_PER_ENTRY / EXTENT_LINE,
				   share <= USUAL_BLOCK ? 1
							: MIN(round_up(share, USUAL_BLOCK), (uint64_t)EXTENT_LARGEST)};
}

void census_blend(struct census *average, const struct census *segment, uint64_t segments)
{
	average->segments = MIN(average->segments + 1, MIN(MAX(segments, UINT64_C(1)), (uint64_t)AVERAGED_SEGMENTS));
	double weight = 1 / (double)average->segments;

	for (unsigned class = 0; class < CLASSES; class ++)
		average->shares[class] += (segment->shares[class] - average->shares[class]) * weight;
}

void census_halve(struct census *census)
{
	for (unsigned class = 1; class < CLASS_KEPT; class ++) {
		census->shares[class / 2] += census->shares[class];
		census->shares[class] = 0;
	}
}

double census_share(const struct census *census, unsigned cutoff)
{
	double share = 0;

	for (unsigned class = 0; class <= cutoff; class ++)
		share += census->shares[class];
	return share;
}

unsigned census_cutoff(const struct census *census)
{
	unsigned cutoff = 0;

	if (census_share(census, CLASS_KEPT) == 0)
		return 0;
	while (cutoff < CLASS_KEPT && census_share(census, cutoff) < DROPPED_SHARE)
		cutoff++;
	return census->shares[CLASS_KEPT] > MOST_KEPT && cutoff > 1 ? CLASS_KEPT : cutoff;
}

bool census_is_worth_freeing(const struct census *segment, unsigned cutoff)
{
	return census_share(segment, cutoff) >= DROPPED_SHARE * 0.75;
}

static double most_gambles(uint64_t capacity)
{
	return MAX((double)capacity / GAMBLE_SHARE, (double)SMALLEST_SEGMENT);
}

void admission_start(struct admission *admission, uint64_t capacity, uint64_t daily_budget)
{
	admission->gambles = most_gambles(capacity);
	admission->budget = (double)daily_budget / BURST_SHARE;
}

/* The mean read count of the extents that would be evicted next. An extent is worth admitting if it beats that. */
static double mean_dropped(const struct census *census)
{
	double sum = 0, left = DROPPED_SHARE;

	/* Indexes and filters have no count to beat, and would otherwise close a small cache for good. */
	if (census_cutoff(census) == CLASS_KEPT)
		return 1;
	for (unsigned class = 0; class < CLASSES && left > 0; class ++) {
		double share = MIN(census->shares[class], left);

		sum += share * class;
		left -= share;
	}
	return sum / DROPPED_SHARE;
}

/* As the budget runs out, what is left of it goes to ever hotter extents. */
static unsigned spend(struct admission *admission, const struct admission_view *view)
{
	double burst = (double)view->daily_budget / BURST_SHARE;

	if (!view->daily_budget) {
		admission->budget = INFINITY;
		return 1;
	}
	admission->budget += (double)view->daily_budget * (double)view->elapsed / DAY;
	admission->budget = MIN(admission->budget, burst) - (double)view->written;
	if (admission->budget <= 0)
		return EXTENT_CLOSED;
	return (unsigned)MIN(1 + log2(burst / admission->budget), (double)EXTENT_HOTTEST);
}

/* While there is free room, extents are admitted at their first read: a "gamble". Hits replenish the allowance for
 * gambles, so a single pass over the data, which has no hits, soon stops filling the cache. */
unsigned admission_update(struct admission *admission, const struct admission_view *view)
{
	unsigned threshold = 2;

	admission->gambles += (double)view->hits * GAMBLES_PER_HIT * USUAL_BLOCK - (double)view->gambled;
	admission->gambles = MIN(admission->gambles, most_gambles(view->capacity));
	if (view->has_room && admission->gambles > 0)
		threshold = 1;
	else if (!view->has_room)
		threshold = MAX(threshold, MIN((unsigned)(mean_dropped(view->census) + 1.25), (unsigned)EXTENT_CLOSED));
	if (view->misses_are_cheap)
		threshold = MAX(threshold, (unsigned)READS_IF_CHEAP);
	return MAX(threshold, spend(admission, view));
}

/* Counts are halved after a number of misses, so they stay precise while the cache hits, and adapt quickly once it does
 * not. They are halved sooner when even the coldest are near the maximum, since no new extent could beat those. */
bool admission_halves(struct admission *admission, const struct admission_view *view)
{
	bool is_saturated = !view->has_room && mean_dropped(view->census) > EXTENT_HOTTEST / 2.0;
	uint64_t entries = MAX(view->entries, view->has_room ? view->capacity / USUAL_BLOCK : 1);

	admission->misses_since_halving += view->misses;
	if (admission->misses_since_halving < entries * (is_saturated ? 1 : MISSES_PER_HALVING) &&
	    view->sketch_fill < FULL_SKETCH)
		return false;
	admission->misses_since_halving = 0;
	return true;
}
