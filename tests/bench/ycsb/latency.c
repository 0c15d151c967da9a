#include "tests/bench/ycsb/latency.h"

static size_t bucket_of(uint64_t duration)
{
	if (duration < LATENCY_STEPS)
		return duration;

	size_t shift = (size_t)(63 - LATENCY_STEP_BITS - __builtin_clzll(duration));

	return shift * LATENCY_STEPS + (duration >> shift);
}

static uint64_t bucket_end(size_t bucket)
{
	if (bucket < LATENCY_STEPS)
		return bucket;
	return ((LATENCY_STEPS + bucket % LATENCY_STEPS + 1) << (bucket / LATENCY_STEPS - 1)) - 1;
}

void latency_add(struct latency *latency, int64_t duration)
{
	latency->buckets[bucket_of((uint64_t)duration)]++;
	latency->count++;
	latency->longest = MAX(latency->longest, duration);
}

void latency_merge(struct latency *sum, const struct latency *part)
{
	for (size_t i = 0; i < ARRAY_SIZE(sum->buckets); i++)
		sum->buckets[i] += part->buckets[i];
	sum->count += part->count;
	sum->longest = MAX(sum->longest, part->longest);
}

int64_t latency_percentile(const struct latency *latency, double share)
{
	uint64_t seen = 0;

	for (size_t i = 0; i < ARRAY_SIZE(latency->buckets); i++) {
		seen += latency->buckets[i];
		if ((double)seen >= share * (double)latency->count)
			return MIN((int64_t)bucket_end(i), latency->longest);
	}
	return latency->longest;
}

void latency_report(const struct latency *latency, json_t *result)
{
	static const struct {
		const char *name;
		double share;
	} points[] = {{"p50_us", 0.5}, {"p99_us", 0.99}, {"p999_us", 0.999}, {"max_us", 1}};

	for (size_t i = 0; i < ARRAY_SIZE(points); i++)
		json_object_set_new(result, points[i].name,
				    json_real((double)latency_percentile(latency, points[i].share) / MICROSECOND));
}
