/* What a status report says of keigofs's worth, and what to do about it. `status` and `advise` both print this one
 * judgement, so they cannot disagree. */
#pragma once

#include "ctl/remote.h"
#include "profiler/chart.h"

/* A size of the first tier, and the share of the reads that it would serve. */
struct point {
	double factor, size, hit_ratio;
};

struct verdict {
	const json_t *status, *first;
	const char *tier; /* the name of `first` */
	struct point points[CHART_MAX_LABELS];
	unsigned count;			    /* 0 until enough has been read */
	const struct point *today, *enough; /* either may be NULL */

	const char *word;  /* "more_helps", "enough", "not_helping" or "unknown" */
	json_t *sentences; /* the reasons, and the advice */
	const char *to_do; /* the first of those that an operator can act on, or NULL */
};

#define AUTO_VERDICT __attribute__((cleanup(verdict_release)))

/* `status` must outlive the verdict. */
void verdict_reach(struct verdict *verdict, const json_t *status);
void verdict_release(struct verdict *verdict);
