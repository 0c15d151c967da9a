/* Choosing the segments to free, and measuring what their extents are worth. The caller serialises the calls with
 * those on the segments. */
#pragma once

#include "daemon/cache/segments.h"

enum { MOST_PROBES = 2048 };

struct cleaner {
	struct segments *segments;
	const struct erasures *erasing; /* files whose records must not be written again */
	size_t hand;			/* goes round the segments in order */
	struct census census;

	/* Some of the coldest extents, with the counts that they had. Those counts were selected for being low, so only
	 * their later growth gives an unbiased read rate. */
	struct summary_line probes[MOST_PROBES];
	size_t probe_count;
	int64_t probed_at;
	double probed_reads, probed_byte_seconds;
};

/* Frees a segment, and writes what is hot in it again. Returns false if none of the next few is worth that. */
bool cleaner_clean(struct cleaner *cleaner);

/* Frees a cold segment with all that it holds. Returns false if there is none. */
bool cleaner_drop(struct cleaner *cleaner);

/* Looks at the next segment, to keep the census true. Returns true if nothing in it counted and it was freed. */
bool cleaner_survey(struct cleaner *cleaner);

/* The reads a second that each of the coldest bytes saves. Call it regularly, and before the counts are halved. */
double cleaner_measure(struct cleaner *cleaner, int64_t now);

/* Halves every count. */
void cleaner_halve(struct cleaner *cleaner);
