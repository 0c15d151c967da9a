/* Admitting a miss costs the slow device nothing and caches no cold byte, so most of the cache is filled that way. A
 * table is read in whole (Keigo, section 4.3) only if most of it is hot, when one pass is cheaper than the misses that
 * it saves. It displaces cached bytes only if it is clearly hotter than they are, so that an even load causes no
 * churn. */
#include "policy/cache.h"

#include "policy/ranking.h"
#include "policy/worth.h"

#include <math.h>

enum { TABLES_PER_PLAN = 16 }; /* each costs a pass over all files */

static const double LEAST_HEAT = 16;  /* opening a table takes a few reads, which are no reason to cache all of it */
static const double MOSTLY_HOT = 0.6; /* of file_view.hot_share */
static const double MOSTLY_CACHED = 0.75; /* misses will bring in the rest */

double cache_cool(double heat, int64_t elapsed, int64_t half_life)
{
	return elapsed > 0 && half_life > 0 ? heat * exp2(-(double)elapsed / (double)half_life) : heat;
}

uint64_t cache_room(const struct view *view, unsigned index)
{
	const struct tier_view *tier = &view->tiers[index];
	uint64_t kept_free = tier->kept_free;

	if (tier->draining)
		return 0;
	/* Unless new files may borrow the cache's space, they need some of their own. */
	if (tier->keeps_files && !view->config->elastic_buffer)
		kept_free += (uint64_t)((double)tier->size * (1 - view->config->high_watermark));
	return MIN(tier->cache_limit, less_or_zero(tier->free + tier->cached, kept_free));
}

bool cache_is_on(const struct view *view, int tier)
{
	return view->tiers[tier].cache_limit && !view->tiers[tier].draining;
}

int cache_first_tier(const struct view *view)
{
	for (int tier = 0; tier < (int)view->tier_count; tier++)
		if (cache_is_on(view, tier))
			return tier;
	return NO_TIER;
}

bool cache_misses_too_often(const struct view *view, int index)
{
	const struct tier_view *tier = &view->tiers[index];

	return tier->misses > 0 && tier->hits < view->config->hit_ratio * (tier->hits + tier->misses);
}

static bool is_cached_enough(const struct view *view, const struct file_view *file, int tier)
{
	return view->config->block_cache ? file->cached[tier] >= MOSTLY_CACHED : file->copies & 1U << tier;
}

/* A lower bound on the worth of the table's reads; 0 if it is not to be cached whole. */
static double worth_as_whole(const struct view *view, const struct file_view *file)
{
	if (!file->cacheable || is_cached_enough(view, file, cache_first_tier(view)) || !file->movable || file->held ||
	    file->home <= cache_first_tier(view) || file->heat < LEAST_HEAT ||
	    file->rested < view->config->heat_half_life || (view->config->block_cache && file->hot_share < MOSTLY_HOT))
		return 0;
	double worth = worth_of_heat(view, reads_at_least(file->heat), file->size);

	return worth_of_fetching(view, file, worth) > 0 ? worth : 0;
}

/* A tier with a `cache_writes` budget takes no whole tables, since single hot blocks gain more for each byte
 * written. */
static bool takes_whole_tables(const struct view *view, int tier)
{
	return cache_is_on(view, tier) && view->tiers[tier].available && cache_misses_too_often(view, tier) &&
	       !(view->config->block_cache && view->config->tiers[tier].cache_writes);
}

/* What `tier` caches of tables that are clearly read less for each cached byte than a table of that `worth`. */
static uint64_t colder_bytes(const struct view *view, const struct file_view *files, size_t count, int tier,
			     double worth)
{
	uint64_t total = 0;

	for (const struct file_view *file = files; file < files + count; file++) {
		uint64_t cached = (uint64_t)((double)file->cached[tier] * (double)file->size);

		if (cached && WORTH_MARGIN * worth_of_heat(view, reads_at_most(file->heat), cached) < worth)
			total += cached;
	}
	return total;
}

/* The fastest tier on which the table gets free room, or displaces colder bytes. `planned` is what this round has
 * already given away on each. */
static int choose_tier(const struct view *view, const struct file_view *files, size_t count, struct ranked table,
		       const uint64_t *planned)
{
	for (int tier = 0; tier < table.file->home && !is_cached_enough(view, table.file, tier); tier++) {
		uint64_t lacking = less_or_zero(view->tiers[tier].cached + planned[tier] + table.file->size,
						cache_room(view, tier));

		if (takes_whole_tables(view, tier) &&
		    (!lacking || colder_bytes(view, files, count, tier, -table.score) >= lacking))
			return tier;
	}
	return NO_TIER;
}

size_t cache_plan(const struct view *view, const struct file_view *files, size_t count, struct action *actions,
		  size_t capacity)
{
	AUTO_FREE struct ranked *ranked = calloc(count + 1, sizeof(*ranked));
	struct action_list list = {actions, 0, capacity};
	uint64_t planned[MAX_TIERS] = {0};
	size_t candidates = 0;

	if (!ranked || cache_first_tier(view) == NO_TIER || (view->config->stall_relief && view->stall != STALL_NONE))
		return 0;
	for (const struct file_view *file = files; file < files + count; file++) {
		double worth = worth_as_whole(view, file);

		if (worth > 0)
			ranked[candidates++] = (struct ranked){file, -worth};
	}
	ranking_sort(ranked, candidates);
	for (size_t i = 0; i < MIN(candidates, (size_t)TABLES_PER_PLAN); i++) {
		const struct file_view *file = ranked[i].file;
		int tier = choose_tier(view, files, count, ranked[i], planned);

		if (tier != NO_TIER &&
		    action_add(&list, (struct action){ACTION_COPY, REASON_HEAT, file->id, tier, false}))
			planned[tier] += file->size;
	}
	return list.count;
}
