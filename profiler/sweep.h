/* Measures a device with fio, over rising thread counts. */
#pragma once

#include "profiler/profile.h"
#include "profiler/session.h"

enum { MAX_PASSES = 9 };

struct sweep_settings {
	double seconds;	      /* for one tier */
	unsigned max_threads; /* the counts are the powers of two up to this */
	unsigned passes;      /* over all counts, so that a disturbance hits only one sample of each */
	uint64_t scratch;     /* bytes; never more than a quarter of the free space is used */
};

/* Fills in `method`, `reads`, `writes` and `sync_latency` from the tier's first path. The scratch files have no names
 * while they are in use, so not even SIGKILL leaves one behind. */
MUST_CHECK int sweep_tier(struct session *session, const struct sweep_settings *settings, struct tier_profile *tier,
			  struct error *error);
