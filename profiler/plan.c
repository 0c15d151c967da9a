#include "profiler/plan.h"

enum { CRITICAL_LEVELS = 2 };

static const double WORTHWHILE_GAIN = 1.1;
static const double CLEARLY_FASTER = 1.5;
static const double USABLE_SHARE = 0.8; /* the default low watermark */
static const double PLACED_SHARE = 0.5;

static bool is_outdone(const struct curve *curve, unsigned index)
{
	double bandwidth = curve->points[index].bandwidth;

	for (unsigned i = index + 1; i < curve->count; i++)
		if (curve->points[i].bandwidth > bandwidth * WORTHWHILE_GAIN && curve->points[i].low > bandwidth)
			return true;
	return false;
}

unsigned curve_knee(const struct curve *curve)
{
	unsigned index = 0;

	while (is_outdone(curve, index))
		index++;
	return index;
}

double curve_noise(const struct curve *curve)
{
	unsigned knee = curve_knee(curve);
	double noise = 0;

	for (unsigned i = knee ? knee - 1 : 0; i < curve->count; i++) {
		const struct curve_point *point = &curve->points[i];

		if (point->bandwidth > 0 &&
		    (i <= knee || point->high > curve->points[knee].bandwidth * WORTHWHILE_GAIN))
			noise = MAX(noise, (point->high - point->low) / point->bandwidth);
	}
	return noise;
}

/* Whether `a` is clearly faster than `b` at single reads or at syncs, which the engine waits for, and not clearly
 * slower at the other. */
static bool outruns(const struct tier_profile *a, const struct tier_profile *b)
{
	double a_read = a->reads.points[0].latency, b_read = b->reads.points[0].latency;
	bool wins = a_read * CLEARLY_FASTER < b_read || a->sync_latency * CLEARLY_FASTER < b->sync_latency;
	bool loses = b_read * CLEARLY_FASTER < a_read || b->sync_latency * CLEARLY_FASTER < a->sync_latency;

	return wins && !loses;
}

static int find_faster_later(const struct profile *profile, unsigned tier)
{
	for (unsigned later = tier + 1; later < profile->tier_count; later++)
		if (outruns(&profile->tiers[later], &profile->tiers[tier]))
			return (int)later;
	return -1;
}

static uint64_t space_budget(const struct workload_profile *workload, uint64_t size)
{
	uint64_t usable = (uint64_t)((double)size * USABLE_SHARE), whole = workload->wal_bytes;

	for (unsigned i = 0; i < workload->level_count; i++)
		whole += workload->levels[i].bytes;
	return whole <= usable ? usable : (uint64_t)((double)size * PLACED_SHARE);
}

static enum plan_limit place_levels(struct plan *plan, const struct workload_profile *workload)
{
	plan->placed_writers = workload->wal_writers;
	plan->placed_bytes = workload->wal_bytes;
	for (; plan->top < workload->level_count; plan->top++) {
		const struct level_profile *level = &workload->levels[plan->top];

		if (plan->top >= CRITICAL_LEVELS && plan->placed_writers + level->writers > plan->writer_budget)
			return LIMIT_WRITERS;
		if (plan->placed_bytes + level->bytes > plan->space_budget)
			return LIMIT_SPACE;
		plan->placed_writers += level->writers;
		plan->placed_bytes += level->bytes;
	}
	return LIMIT_NONE;
}

struct plan plan_make(const struct profile *profile)
{
	struct plan plan = {.limit = LIMIT_NO_CHOICE};
	unsigned home_tiers = 0;

	for (unsigned i = profile->tier_count; i-- > 0;) {
		const struct tier_profile *tier = &profile->tiers[i];

		plan.writers[i] = tier->writes.points[curve_knee(&tier->writes)].threads;
		plan.outrun_by[i] = find_faster_later(profile, i);
		if (!tier_only_caches(tier)) {
			plan.fast = i;
			home_tiers++;
		}
	}
	if (home_tiers < 2)
		return plan;

	const struct tier_profile *fast = &profile->tiers[plan.fast];

	plan.writer_budget = plan.writers[plan.fast] * fast->path_count;
	plan.space_budget = space_budget(&profile->workload, fast->size);
	plan.limit =
		workload_writes_tables(&profile->workload) ? place_levels(&plan, &profile->workload) : LIMIT_READ_ONLY;
	plan.cache_bytes = less_or_zero((uint64_t)((double)fast->size * USABLE_SHARE), plan.placed_bytes);
	return plan;
}
