/* A level is "open" if its new tables start on the contested tier. Choosing that costs no move. So that it is stable:
 *
 * 1. Prices follow their measurements over a heat half-life, and a level needs more to open than to stay open.
 * 2. A level leaves room for the largest that the levels above it have lately been, not for what they are now.
 * 3. What a level is worth does not depend on where its tables are. */
#include "policy/pricing.h"

#include "policy/cache.h"
#include "policy/placement.h"
#include "policy/ranking.h"
#include "policy/worth.h"

#include <math.h>

enum {
	YOUNG_HALF_LIVES = 3,
	ALWAYS_OPEN = 2, /* L0 and the base level are on the path of every write */
	SLACK_SHARE = 8, /* with less than this fraction of the tier to spare, the cache is short of room */
};

static const int64_t PATIENCE = 3 * SECOND;

/* If a table is this likely to be trivially moved down, starting it on the fast tier only adds a move. */
static const double CARRIED = 2.0 / 3, CARRIED_FROM_THE_TOP = 0.9;

/* The live tables of one rank, in all databases. */
struct level {
	uint64_t bytes, here;
	double reads; /* worth_of_reads(), times bytes */
	const struct file_view *youngest;
};

struct survey {
	const struct view *view;
	int tier;
	struct pricing pricing;
	int64_t elapsed;

	struct level levels[RANKS];
	uint64_t read_below;		       /* the bytes of slower tables that are read, and not wholly cached */
	const struct file_view *hottest_below; /* of those */
	uint64_t keys_here, keys_below;	       /* the tables of key trees */
	uint64_t young_values;		       /* the bytes of recent flushes' blob files, and their heat */
	double young_heat;
};

static void count_table(struct survey *survey, const struct file_view *file)
{
	struct level *level = &survey->levels[rank_or_deepest(file)];

	if (file->is_key_tree) {
		*(file->home > survey->tier ? &survey->keys_below : &survey->keys_here) += file->size;
		return;
	}
	level->bytes += file->size;
	level->here += file->home == survey->tier ? file->size : 0;
	level->reads += (file->held ? survey->pricing.price : worth_of_reads(survey->view, file)) * (double)file->size;
	if (!level->youngest || file->age < level->youngest->age)
		level->youngest = file;
}

static void count_file(struct survey *survey, const struct file_view *file)
{
	const struct view *view = survey->view;

	if (file->role == ROLE_TABLE && file->level != NO_LEVEL && file->pin == NO_TIER && file->rule == NO_TIER &&
	    !file->checkpoint_only && !file->demoted)
		count_table(survey, file);
	if (file->role == ROLE_BLOB && file->urgent && file->cacheable &&
	    file->age / YOUNG_HALF_LIVES < view->config->heat_half_life) {
		survey->young_values += file->size;
		survey->young_heat += file->heat;
	}
	if (file->home <= survey->tier || file->copies & 1U << survey->tier || file->heat <= 0)
		return;
	survey->read_below += file->size;
	if (!survey->hottest_below || file->heat > survey->hottest_below->heat)
		survey->hottest_below = file;
}

/* An exponential moving average. The time before the first round has no weight, or a warm cache would look cheap after
 * each restart. */
static void follow(const struct survey *survey, double *mean, double sample)
{
	int64_t half_life = survey->view->config->heat_half_life;
	double weight = 1 - cache_cool(1, survey->elapsed, half_life);
	double total = 1 - cache_cool(1, survey->pricing.updated - survey->pricing.started, half_life);

	if (total > 0)
		*mean += (sample - *mean) * MIN(weight / total, 1.0);
}

/* Whether the cache would get more room if tables left. */
static bool is_cache_short(const struct survey *survey)
{
	const struct tier_view *tier = &survey->view->tiers[survey->tier];
	bool needs_whole = !survey->view->config->block_cache && survey->hottest_below;
	uint64_t slack = MAX(tier->size / SLACK_SHARE, needs_whole ? survey->hottest_below->size : 0);

	return tier->cached + tier->cache_limit / SLACK_SHARE < tier->cache_limit &&
	       less_or_zero(tier->free, tier->kept_free) < slack;
}

static void set_prices(struct survey *survey)
{
	const struct tier_view *tier = &survey->view->tiers[survey->tier];
	struct pricing *pricing = &survey->pricing;
	uint64_t uncached = less_or_zero(survey->read_below, tier->cached);
	double miss_worth = uncached ? per_mebibyte(tier->misses, uncached) : 0;
	double extent_worth = tier->cached ? per_mebibyte(tier->extent_hits, tier->cached) : 0;
	/* The estimate for the coldest extents is noisy, and cannot truly exceed the mean of all, which is an exact
	 * count. */
	double price = MIN(tier->cache_worth * MIB, extent_worth);

	/* A cache that is still growing into new room reports a worth of 0. Keep the last price meanwhile. */
	if (price <= 0 && tier->cached > pricing->extent_bytes)
		price = pricing->price;
	if (is_cache_short(survey))
		price = MAX(price, miss_worth);
	follow(survey, &pricing->price, price);
	follow(survey, &pricing->miss_worth, miss_worth);
	follow(survey, &pricing->extent_worth, survey->view->config->block_cache ? extent_worth : 0);
	pricing->extent_bytes = tier->cached;
	pricing->cache_gains = is_cache_short(survey) && cache_misses_too_often(survey->view, survey->tier) &&
			       miss_worth > pricing->miss_worth / 2;
}

/* 0 if it is not known. */
static int64_t life_of(const struct survey *survey, unsigned rank)
{
	const struct file_view *youngest = survey->levels[rank].youngest;

	return youngest && survey->view->level_life[youngest->level] ? worth_life(survey->view, youngest) : 0;
}

static double worth_of_level(const struct survey *survey, unsigned rank)
{
	const struct level *level = &survey->levels[rank];
	int64_t life = life_of(survey, rank);

	return (life ? worth_of_turnover(life) : 0) + level->reads / (double)MAX(level->bytes, 1);
}

/* A peak that decays. It is capped at the tier's size, or a huge backlog would keep room reserved long after. */
static void follow_peak(const struct survey *survey, uint64_t *peak, uint64_t bytes, int64_t memory)
{
	uint64_t faded = (uint64_t)cache_cool((double)*peak, survey->elapsed, memory);

	*peak = MAX(MIN(faded, survey->view->tiers[survey->tier].size), bytes);
}

static void track_peaks(struct survey *survey)
{
	struct pricing *pricing = &survey->pricing;
	int64_t memory = survey->view->config->heat_half_life;
	uint64_t above = 0, above_here = 0;

	for (unsigned rank = 0; rank < ALWAYS_OPEN; rank++)
		memory = MAX(memory, life_of(survey, rank));
	for (unsigned rank = 0; rank < RANKS; rank++) {
		const struct level *level = &survey->levels[rank];

		follow_peak(survey, &pricing->peak[rank], level->bytes, memory);
		/* Levels grow in turn, as one empties into the next, so this tracks the peak of their sum and not the
		 * sum of their peaks. */
		follow_peak(survey, &pricing->peak_above[rank], above, memory);
		/* Tables that lie lower already need no room: only their successors do, once they have gone. */
		pricing->headroom[rank] = pricing->peak_above[rank] - above_here;
		pricing->headroom[rank] += survey->keys_here / 2; /* for their compactions */
		above += level->bytes;
		above_here += level->here;
	}
}

/* Whether new tables of `rank` will most likely be carried below the levels of the tier, unread and soon. */
static bool is_carried_through(const struct survey *survey, unsigned rank)
{
	const struct view *view = survey->view;
	double chance = 1;

	for (unsigned next = rank; next == rank || next < TOP_RANKS + survey->pricing.extra; next++) {
		const struct level *level = &survey->levels[next];

		if (!level->youngest || !worth_is_passing(view, level->youngest) ||
		    level->reads / (double)MAX(level->bytes, 1) > worth_of_turnover(worth_life(view, level->youngest)))
			return false;
		chance *= view->level_carried[level->youngest->level];
	}
	return chance > (rank < ALWAYS_OPEN ? CARRIED_FROM_THE_TOP : CARRIED);
}

/* A level below the top ones is worth starting on only if a good part of it fits. */
static bool has_room_for(const struct survey *survey, unsigned rank, bool is_open)
{
	uint64_t room = placement_mark(&survey->view->tiers[survey->tier], survey->view->config->low_watermark);

	return less_or_zero(room, survey->pricing.peak_above[rank]) >= survey->pricing.peak[rank] / (is_open ? 2 : 1);
}

static bool earns_room(const struct survey *survey, unsigned rank, bool is_open)
{
	if (is_carried_through(survey, rank))
		return false;
	if (rank < ALWAYS_OPEN || !life_of(survey, rank))
		return rank < TOP_RANKS;
	return (rank < TOP_RANKS || has_room_for(survey, rank, is_open)) &&
	       worth_of_level(survey, rank) * (is_open ? WORTH_MARGIN : 1) >= survey->pricing.price;
}

/* Whether a slower tier has been busy for a while. Only then is it worth taking another level off it. */
static bool is_pressed(struct survey *survey, int64_t now)
{
	const struct view *view = survey->view;
	double busy = 0;

	for (unsigned slower = survey->tier + 1; slower < view->tier_count; slower++)
		busy = MAX(busy, view->tiers[slower].busy);
	if (busy < TIER_IS_BUSY || !worth_is_writing(view) || view->tiers[survey->tier].busy >= busy)
		survey->pricing.relaxed = now;
	return now - survey->pricing.relaxed >= PATIENCE;
}

static void open_levels(struct survey *survey, int64_t now)
{
	struct pricing *pricing = &survey->pricing;
	unsigned reach = TOP_RANKS + pricing->extra, closed = 0;
	bool is_deepest_closed = false;

	for (unsigned rank = 0; rank < reach; rank++) {
		is_deepest_closed = !earns_room(survey, rank, !(pricing->closed & 1U << rank));
		closed |= (unsigned)is_deepest_closed << rank;
	}
	pricing->closed = closed;
	if (is_pressed(survey, now) && !closed && reach + 1 < RANKS && earns_room(survey, reach, false)) {
		pricing->extra++;
		pricing->relaxed = now;
	} else if (pricing->extra && is_deepest_closed && !survey->levels[reach - 1].here) {
		pricing->extra--;
		pricing->closed &= (1U << (TOP_RANKS + pricing->extra)) - 1;
	}
}

/* Chooses the top levels whose new tables are cached whole as they are written. Such a level is rewritten before its
 * blocks could be read often enough to be admitted singly. It must fit beside those above it, or its tables would evict
 * each other unread. Not under a `cache_writes` budget, which hot blocks use better. */
static void choose_cached_levels(struct survey *survey)
{
	const struct view *view = survey->view;
	uint64_t below = 0;
	unsigned cached = 0;

	for (unsigned rank = 0; rank < TOP_RANKS && !view->config->tiers[survey->tier].cache_writes; rank++) {
		const struct level *level = &survey->levels[rank];
		bool is_cached = survey->pricing.cached & 1U << rank;
		double margin = is_cached ? WORTH_MARGIN : 1;

		below += level->bytes - level->here;
		if (level->bytes) /* top levels run empty now and then */
			is_cached = (rank < ALWAYS_OPEN || life_of(survey, rank)) &&
				    !is_carried_through(survey, rank) &&
				    (double)below <= margin * (double)cache_room(view, survey->tier) &&
				    worth_of_level(survey, rank) * margin >= survey->pricing.price;
		cached |= is_cached ? 1U << rank : 0;
	}
	survey->pricing.cached = cached;
}

/* A blob file that starts on the tier will be moved down, which costs the slower one a pass to read it back. */
static void judge_values(struct survey *survey)
{
	if (survey->young_values)
		survey->pricing.takes_values = survey->young_heat * BYTES_PER_REQUEST >= (double)survey->young_values;
}

static void place_bid(struct survey *survey)
{
	const struct view *view = survey->view;
	const struct tier_view *tier = &view->tiers[survey->tier];
	struct pricing *pricing = &survey->pricing;
	uint64_t room = placement_mark(tier, placement_return_share(view->config));
	uint64_t wanted = less_or_zero(tier->used, tier->leaving) + survey->keys_below;

	pricing->shortage = survey->keys_below ? less_or_zero(wanted, room) : 0;
	pricing->bid = pricing->shortage ? HUGE_VAL : 0;
	for (unsigned rank = 0; rank < TOP_RANKS + pricing->extra; rank++) {
		const struct level *level = &survey->levels[rank];
		uint64_t lacking = (worth_is_writing(view) ? pricing->peak[rank] : level->bytes) - level->here;

		if (pricing->closed & 1U << rank || !lacking)
			continue;
		wanted += lacking;
		pricing->shortage = less_or_zero(wanted, room);
		if (pricing->shortage && level->youngest && worth_is_passing(view, level->youngest))
			pricing->bid = MAX(pricing->bid, worth_of_level(survey, rank));
	}
}

struct pricing pricing_compute(const struct view *view, const struct file_view *files, size_t count, int64_t now)
{
	int contested = placement_contested_tier(view);
	struct survey survey = {view, contested == NO_TIER ? cache_first_tier(view) : contested, view->pricing,
				now - view->pricing.updated};

	if (survey.tier == NO_TIER)
		return (struct pricing){0};
	if (!view->pricing.updated) {
		survey.elapsed = 0;
		survey.pricing.started = survey.pricing.relaxed = now;
	}
	survey.pricing.updated = now;
	for (size_t i = 0; i < count; i++)
		count_file(&survey, &files[i]);
	set_prices(&survey);
	track_peaks(&survey);
	choose_cached_levels(&survey);
	if (contested == NO_TIER) {
		survey.pricing.extra = survey.pricing.closed = survey.pricing.shortage = 0;
		survey.pricing.takes_values = false;
		return survey.pricing;
	}
	open_levels(&survey, now);
	judge_values(&survey);
	place_bid(&survey);
	return survey.pricing;
}
