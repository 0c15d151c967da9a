/* A block's heat is a small count of random reads, so much of the difference between two blocks is luck. The
 * histogram tells how much: of the blocks read k times, each can expect (k + 1) * f(k + 1) / f(k) reads in as long
 * again, where f counts the blocks of each heat (Good and Turing's estimate). Under an even load that is the same for
 * every k, so nothing is swapped; after a scan, which adds to f(k) and not to f(k + 1), it is next to nothing. */
#include "policy/blocks.h"

#include "common/util.h"

#include <math.h>
#include <string.h>

enum {
	LEAST_HEAT = 2,		    /* a block read once is never admitted */
	ENOUGH_BLOCKS = 64,	    /* of one heat, to estimate from */
	ENOUGH_PAIRS = 16,	    /* of reads that an even load would have put on one block, to judge a table from */
	READS_PER_BLOCK = 32,	    /* of room, at which the counters are halved */
	FEWEST_READS_PER_BLOCK = 6, /* at which they are while the load shifts */
	AMPLE_READS_PER_BLOCK = 4,  /* of a table */
	SMALLEST_ROOM = 256,
};

static const double MARGIN = 1.5;
static const double STALE_SLACK = 0.1; /* of the miss ratio, beyond MARGIN times the promised one */

/* The share of a table that is in use, above which it is copied whole, and below which it no longer is. */
static const double WHOLE_FROM = 0.6;
static const double WHOLE_UNTIL = 0.35;

void blocks_merge(struct block_histogram *sum, const struct block_histogram *part)
{
	for (unsigned heat = 0; heat < BLOCK_HEATS; heat++) {
		sum->present[heat] += part->present[heat];
		sum->absent[heat] += part->absent[heat];
	}
}

static double blocks_at(const struct block_histogram *histogram, unsigned heat)
{
	return heat < BLOCK_HEATS ? (double)(histogram->present[heat] + histogram->absent[heat]) : 0;
}

static double reads_of(const uint64_t *blocks)
{
	double reads = 0;

	for (unsigned heat = 0; heat < BLOCK_HEATS; heat++)
		reads += heat * (double)blocks[heat];
	return reads;
}

static double reads_per_block(const struct block_histogram *histogram, uint64_t room)
{
	return (reads_of(histogram->present) + reads_of(histogram->absent)) / (double)MAX(room, SMALLEST_ROOM);
}

/* The reads that a block of this heat can expect: at the least if `side` is -1, at the most if it is 1. */
static double prospect(const struct block_histogram *histogram, unsigned heat, int side)
{
	double peers = blocks_at(histogram, heat), hotter = blocks_at(histogram, heat + 1);
	double least = MAX(heat - 3 * sqrt(heat), 0), most = heat + 3 * sqrt(heat) + 3;

	if (peers < ENOUGH_BLOCKS)
		return side < 0 ? least : most;

	double estimate = (heat + 1) * (hotter + side * sqrt(hotter + 1)) / peers;

	return MIN(MAX(estimate, least), side < 0 ? heat : most);
}

static bool is_worth_swapping(const struct block_histogram *histogram, unsigned in, unsigned out)
{
	return in >= out + LEAST_HEAT && prospect(histogram, in, -1) > MARGIN * prospect(histogram, out, 1);
}

static void plan_admissions(struct block_plan *plan, unsigned heat, uint64_t count)
{
	plan->admit[heat] += count;
	plan->admissions += count;
}

/* Plans to evict up to `most` blocks of `heat`, and returns how many. */
static uint64_t plan_evictions(struct block_plan *plan, const struct block_histogram *histogram, unsigned heat,
			       uint64_t most)
{
	uint64_t count = MIN(most, histogram->present[heat] - plan->evict[heat]);

	plan->evict[heat] += count;
	plan->evictions += count;
	return count;
}

void blocks_plan(const struct block_histogram *histogram, uint64_t room, uint64_t limit, struct block_plan *plan)
{
	uint64_t present = 0;

	memset(plan, 0, sizeof(*plan));
	for (unsigned heat = 0; heat < BLOCK_HEATS; heat++)
		present += histogram->present[heat];
	plan->halve = reads_per_block(histogram, room) >= READS_PER_BLOCK;
	for (unsigned heat = 0; heat < BLOCK_HEATS; heat++)
		present -= plan_evictions(plan, histogram, heat, less_or_zero(present, room));
	for (unsigned in = BLOCK_HEATS - 1; in >= LEAST_HEAT; in--) {
		uint64_t wanted = MIN(histogram->absent[in], limit - plan->admissions);
		uint64_t count = MIN(wanted, room - present);

		present += count;
		for (unsigned out = 0; out < in && count < wanted; out++)
			if (histogram->present[out] > plan->evict[out] && is_worth_swapping(histogram, in, out))
				count += plan_evictions(plan, histogram, out, wanted - count);
		plan_admissions(plan, in, count);
	}
}

bool blocks_are_stale(const struct block_histogram *histogram, uint64_t room, double hits, double misses)
{
	if (reads_per_block(histogram, room) < FEWEST_READS_PER_BLOCK)
		return false;

	double absent = reads_of(histogram->absent), promised = absent / (absent + reads_of(histogram->present));

	return misses > (MARGIN * promised + STALE_SLACK) * (hits + misses);
}

static bool take(uint64_t *quota, uint64_t *sum)
{
	if (!*quota)
		return false;
	--*quota;
	--*sum;
	return true;
}

bool blocks_admits(struct block_plan *plan, uint8_t heat)
{
	/* A block may have warmed since it was counted; it then takes the place of one as warm as it was. */
	for (int counted = heat; plan->admissions && counted >= LEAST_HEAT && counted >= heat / 2; counted--)
		if (take(&plan->admit[counted], &plan->admissions))
			return true;
	return false;
}

bool blocks_evicts(struct block_plan *plan, uint8_t heat)
{
	return take(&plan->evict[heat], &plan->evictions);
}

bool blocks_are_ample(const struct block_histogram *table)
{
	double blocks = 0;

	for (unsigned heat = 0; heat < BLOCK_HEATS; heat++)
		blocks += blocks_at(table, heat);
	return reads_per_block(table, (uint64_t)blocks) >= AMPLE_READS_PER_BLOCK;
}

/* If the reads fall evenly on a share s of the table, pairs of them meet on one block 1/s times as often as they would
 * on all of it. That gives s long before most blocks have been read once. */
bool blocks_want_whole(const struct block_histogram *table, bool before, bool all_fit)
{
	double blocks = 0, reads = 0, pairs = 0;

	if (all_fit)
		return true;
	for (unsigned heat = 0; heat < BLOCK_HEATS; heat++) {
		blocks += blocks_at(table, heat);
		reads += heat * blocks_at(table, heat);
		pairs += heat * (heat - 1.0) * blocks_at(table, heat);
	}

	double even_pairs = blocks > 0 ? reads * reads / blocks : 0;

	if (MAX(even_pairs, pairs) < ENOUGH_PAIRS)
		return before;
	return even_pairs >= (before ? WHOLE_UNTIL : WHOLE_FROM) * pairs;
}
