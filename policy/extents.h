/* What the extent cache keeps: the extents that are read most often, as far as counts that fade can tell.
 *
 * The cache frees a segment at a time, by writing again what is hot in it. So it gives up its coldest fifth or so, and
 * admits an extent only if that has been read more often than those. */
#pragma once

#include "common/extents.h"

/* A record's class is its read count, except for these special classes. Low classes are evicted first. */
enum {
	CLASS_DEAD = 0,
	CLASS_KEPT = EXTENT_HOTTEST + 1, /* an index or a filter */
	CLASS_PINNED,			 /* of a table that is being promoted; never evicted */
	CLASSES,
};

/* The share of the bytes in each class: of one segment, or an average over several. */
struct census {
	double shares[CLASSES];
	uint64_t segments; /* that an average weighs */
};

uint64_t extents_segment_size(uint64_t capacity);

/* Whether segments of that size still suit a cache whose capacity has changed. */
bool extents_segment_suits(uint64_t segment_size, uint64_t capacity);

/* The size of an index, with its sketch. It is made for what the cache will soon hold, and replaced as that grows. */
struct index_plan {
	uint64_t bytes; /* of cache that it serves */
	uint64_t buckets, lines;
	uint32_t grain; /* to which misses are widened before they are admitted; 1 unless memory limits the entries */
};

/* `memory` is the most that index and sketch may take. Where that gives a cache too few entries for single blocks, it
 * holds larger extents instead, so that it can still fill its device. */
struct index_plan extents_plan_index(uint64_t capacity, uint64_t held, uint64_t memory);

/* Adds a segment to the average, of a cache that has `segments`. */
void census_blend(struct census *average, const struct census *segment, uint64_t segments);

/* Follows a halving of every count. */
void census_halve(struct census *census);

/* The highest class to drop, if a segment like this is to be worth freeing. */
unsigned census_cutoff(const struct census *census);

/* The share of the bytes in classes up to `cutoff`. */
double census_share(const struct census *census, unsigned cutoff);

/* Whether freeing the segment, by dropping the classes up to `cutoff`, repays writing the rest again. */
bool census_is_worth_freeing(const struct census *segment, unsigned cutoff);

/* What admission remembers. Zero it, and call admission_start(). */
struct admission {
	double gambles; /* how many more bytes may be admitted at their first read */
	double budget;	/* bytes that may be written */
	uint64_t misses_since_halving;
};

/* The cache as it is, and what has happened since the last call. */
struct admission_view {
	uint64_t capacity;
	uint64_t entries;      /* that it holds */
	uint64_t daily_budget; /* 0: unlimited */
	bool has_room;	       /* for another segment */
	bool misses_are_cheap; /* an admission costs as much as several of them */
	const struct census *census;
	double sketch_fill; /* the share of its cells that are not 0 */

	int64_t elapsed;
	uint64_t hits, misses;
	uint64_t gambled, written; /* bytes */
};

void admission_start(struct admission *admission, uint64_t capacity, uint64_t daily_budget);

/* Returns the count at which a miss is admitted from now on: 1 to EXTENT_CLOSED. */
unsigned admission_update(struct admission *admission, const struct admission_view *view);

/* Whether to halve every count now. */
bool admission_halves(struct admission *admission, const struct admission_view *view);
