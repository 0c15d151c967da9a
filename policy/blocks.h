/* Which blocks the block cache admits and evicts. A round goes:
 *
 * 1. Count the blocks of each table that is being read and has no whole copy into a histogram of its own, for
 *    blocks_want_whole(), and merge those. Count a table that has a whole copy too, but leave it out of the merge.
 * 2. blocks_plan() with the merged histogram.
 * 3. Walk the blocks, asking blocks_evicts() of those present; then again, asking blocks_admits() of the absent.
 *    Admit as many fewer as `evictions` has left over: those blocks warmed meanwhile, and stay.
 * 4. Halve every counter if the plan or blocks_are_stale() says so. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

enum { BLOCK_HEATS = UINT8_MAX + 1 };

/* How many blocks have each heat. */
struct block_histogram {
	uint64_t present[BLOCK_HEATS], absent[BLOCK_HEATS];
};

void blocks_merge(struct block_histogram *sum, const struct block_histogram *part);

/* Quotas for each heat rather than two thresholds: counters rise during the walk, and the room must hold anyway. */
struct block_plan {
	uint64_t admit[BLOCK_HEATS], evict[BLOCK_HEATS];
	uint64_t admissions, evictions; /* their sums; a walk is needless while its sum is 0 */
	bool halve;			/* enough reads have been counted for a cache of this size */
};

/* `room` is the blocks that may be present in all: cache_room() less the whole copies. The plan admits at most
 * `limit`, the hottest; with a `limit` of 0 it only evicts, the coldest, down to `room`. */
void blocks_plan(const struct block_histogram *histogram, uint64_t room, uint64_t limit, struct block_plan *plan);

/* Whether the load has shifted, so that the counters should be halved early: the tier's recent `hits` and `misses` are
 * far worse than they promise. */
bool blocks_are_stale(const struct block_histogram *histogram, uint64_t room, double hits, double misses);

/* Each answers for one block, and takes a yes off the plan. */
bool blocks_admits(struct block_plan *plan, uint8_t heat);
bool blocks_evicts(struct block_plan *plan, uint8_t heat);

/* Whether to halve the counters of a table that has a whole copy. Its reads are in no plan, so they would otherwise
 * pile up, and hide a change in how they spread. */
bool blocks_are_ample(const struct block_histogram *table);

/* Whether a table is better copied whole: the negation is file_view.by_blocks. `before` is the last answer, at first
 * false. `all_fit` says that the tables being read, all of them and whole, fit cache_room(). */
bool blocks_want_whole(const struct block_histogram *table, bool before, bool all_fit);
