/* From measurements to settings, as pure functions. */
#pragma once

#include "profiler/profile.h"

/* The index of the point from which more threads stop helping. More threads count as helping only if their median is
 * a tenth higher and even their worst pass is higher, so neither a spike nor a dip moves the answer. */
unsigned curve_knee(const struct curve *curve);

/* How far apart the worst and the best pass are, as a share of the median, at the points that decide the knee. */
double curve_noise(const struct curve *curve);

/* Why the placement ends where it does. */
enum plan_limit {
	LIMIT_NO_CHOICE, /* only one tier can keep files */
	LIMIT_NONE,	 /* every level in use fits */
	LIMIT_READ_ONLY, /* no table was written, so reads alone should decide */
	LIMIT_WRITERS,
	LIMIT_SPACE,
};

struct plan {
	unsigned writers[MAX_TIERS]; /* for each device of the tier */
	int outrun_by[MAX_TIERS];    /* a later tier that is clearly faster than this one, or -1 */

	/* The fast tier is the first that may keep files. It takes the WAL, the metadata and `top` levels. */
	unsigned fast, top;
	enum plan_limit limit;
	unsigned writer_budget;
	uint64_t space_budget;
	double placed_writers; /* of the WAL and those levels */
	uint64_t placed_bytes;
	uint64_t cache_bytes; /* what is left of the fast tier */
};

/* The WAL, L0 and the next level are on the write path, so they go to the fast tier however many writers they have.
 * Each further level is added while the total of writers stays within the tier's limit. All are limited by space: 80%
 * of the tier if the whole database fits in that, else half, which leaves room to cache the rest. */
struct plan plan_make(const struct profile *profile);
