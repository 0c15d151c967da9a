/* A histogram of durations whose buckets are at most 1.6% wide. */
#pragma once

#include "common/util.h"

#include <jansson.h>

enum { LATENCY_STEP_BITS = 6, LATENCY_STEPS = 1 << LATENCY_STEP_BITS };

struct latency {
	uint64_t buckets[64 * LATENCY_STEPS];
	uint64_t count;
	int64_t longest;
};

void latency_add(struct latency *latency, int64_t duration);
void latency_merge(struct latency *sum, const struct latency *part);

/* The duration that `share` of the samples do not exceed. */
int64_t latency_percentile(const struct latency *latency, double share);

/* Sets p50_us, p99_us, p999_us and max_us in `result`. */
void latency_report(const struct latency *latency, json_t *result);
