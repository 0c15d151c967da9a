#include "policy/placement.h"

#include "policy/use.h"
#include "policy/worth.h"

/* Stall relief sends a file to a faster tier that is less busy than this, or from a tier that is busier than this to a
 * slower one that has time to spare. */
static const double SATURATED = 0.85;

/* Load is measured late, so each file being written counts as this much of it. */
static const double LOAD_OF_A_WRITER = 0.25;

enum { SMALL_VOLUME_SHARE = 4 }; /* a volume is small while it would fill no more than this fraction of a tier */

static bool has_holds(const struct holds *holds)
{
	return holds->given || holds->best || holds->roles || holds->levels || holds->top;
}

static int rank_of(const struct file_view *file)
{
	if (file->rank != NO_RANK)
		return file->rank;
	if (file->level != NO_LEVEL)
		return file->level;
	return file->urgent ? 1 : NO_RANK;
}

/* How many levels the word "best" stands for. */
struct tops {
	unsigned best;
	bool values; /* "best" also stands for the blob file in question */
};

static bool names(const struct holds *holds, const struct file_view *file, struct tops tops)
{
	unsigned top = MAX(holds->top, holds->best ? tops.best : 0);
	int rank = rank_of(file);

	if (holds->roles & 1U << file->role)
		return true;
	if (file->role != ROLE_TABLE)
		return holds->best && tops.values;
	if (holds->best && file->is_key_tree)
		return true;
	return (file->level != NO_LEVEL && holds->levels >> file->level & 1) || (rank != NO_RANK && rank < (int)top);
}

static bool has_lost_claim(const struct view *view, int tier, const struct file_view *file)
{
	return view->tiers[tier].holds.best && use_of(view, file) == USE_NONE;
}

static int naming_tier(const struct view *view, const struct file_view *file, struct tops tops)
{
	for (int tier = 0; tier < (int)view->tier_count; tier++)
		if (names(&view->tiers[tier].holds, file, tops) && !has_lost_claim(view, tier, file))
			return tier;
	return NO_TIER;
}

static int best_tier(const struct view *view)
{
	for (int tier = 0; tier < (int)view->tier_count; tier++)
		if (view->tiers[tier].holds.best)
			return tier;
	return NO_TIER;
}

static int asking_tier(const struct view *view, const struct file_view *file, struct tops tops)
{
	if (file->pin != NO_TIER)
		return file->pin;
	if (file->rule != NO_TIER)
		return file->rule;

	/* Below the top levels, "best" takes only what no other tier names. */
	int tier = naming_tier(view, file, (struct tops){MIN(tops.best, (unsigned)TOP_RANKS), tops.values});

	if (tier == NO_TIER && tops.best > TOP_RANKS)
		tier = naming_tier(view, file, tops);
	if (tier == NO_TIER && (use_of(view, file) == USE_SYNCED || (tops.best && file->unranked)))
		tier = best_tier(view);
	return tier;
}

bool placement_takes_any(const struct tier_view *tier)
{
	return !has_holds(&tier->holds);
}

bool placement_is_open(const struct tier_view *tier)
{
	return tier->keeps_files && tier->available && !tier->draining;
}

int placement_in_turn(const struct view *view, int first, unsigned turn)
{
	int tier = first + (int)turn;

	return tier < (int)view->tier_count ? tier : (int)(view->tier_count - 1 - turn);
}

static int nearest_home_tier(const struct view *view, int first)
{
	int draining = NO_TIER;

	for (unsigned turn = 0; turn < view->tier_count; turn++) {
		int tier = placement_in_turn(view, first, turn);

		if (view->tiers[tier].keeps_files && !view->tiers[tier].draining)
			return tier;
		if (view->tiers[tier].keeps_files && draining == NO_TIER)
			draining = tier;
	}
	return draining;
}

static int home_under(const struct view *view, const struct file_view *file, struct tops tops)
{
	int tier = asking_tier(view, file, tops);

	if (tier == NO_TIER)
		for (tier = 0; tier + 1 < (int)view->tier_count && !placement_takes_any(&view->tiers[tier]);)
			tier++;
	return nearest_home_tier(view, tier);
}

/* In a database with blob files, those of recent flushes count as its top levels. Once one has moved down, it stays. */
static bool has_latest_values(const struct view *view, const struct file_view *file)
{
	if (file->role != ROLE_BLOB || !file->is_key_tree || file->diverted)
		return false;
	return file->home == NO_TIER ? file->urgent && view->pricing.takes_values : view->tiers[file->home].holds.best;
}

int placement_home(const struct view *view, const struct file_view *file)
{
	return home_under(view, file, (struct tops){TOP_RANKS + view->pricing.extra, has_latest_values(view, file)});
}

int placement_contested_tier(const struct view *view)
{
	for (int tier = 0; tier + 1 < (int)view->tier_count; tier++)
		if (view->tiers[tier].holds.best)
			return nearest_home_tier(view, tier) == tier && nearest_home_tier(view, tier + 1) > tier
				       ? tier
				       : NO_TIER;
	return NO_TIER;
}

int placement_home_below(const struct view *view, const struct file_view *file)
{
	return home_under(view, file, (struct tops){0});
}

bool placement_is_contested(const struct view *view, const struct file_view *file)
{
	int tier = placement_contested_tier(view);

	return tier != NO_TIER && placement_home(view, file) == tier && placement_home_below(view, file) > tier;
}

static unsigned contested_rank(const struct file_view *file)
{
	return (unsigned)MIN(MAX(rank_of(file), 0), RANKS - 1);
}

static uint64_t used_in_volume(const struct view *view)
{
	uint64_t used = 0;

	for (unsigned tier = 0; tier < view->tier_count; tier++)
		used += view->tiers[tier].used;
	return used;
}

/* Without ranks the top levels cannot be told from the bulk of the data, which would be written to the tier only to be
 * moved down. So such tables start there only while the whole volume fits on it. */
static bool is_unranked_overflow(const struct view *view, const struct file_view *file)
{
	int tier = best_tier(view);

	return file->unranked && tier != NO_TIER &&
	       used_in_volume(view) > placement_mark(&view->tiers[tier], placement_return_share(view->config));
}

int placement_start(const struct view *view, const struct file_view *file)
{
	struct file_view as_guessed = *file;

	as_guessed.unranked &= !is_unranked_overflow(view, file);
	file = &as_guessed;

	bool is_closed = view->pricing.closed & 1U << contested_rank(file) && placement_is_contested(view, file);

	return is_closed ? placement_home_below(view, file) : placement_home(view, file);
}

bool placement_may_hold(const struct view *view, const struct file_view *file)
{
	if (view->config->passthrough_budget.kind != AMOUNT_AUTO || view->config->passthrough == PASSTHROUGH_ALL ||
	    !placement_is_contested(view, file))
		return true;
	return !file->queued &&
	       used_in_volume(view) <= view->tiers[placement_contested_tier(view)].size / SMALL_VOLUME_SHARE;
}

static bool has_given_way(const struct view *view, const struct file_view *file)
{
	return placement_is_contested(view, file) &&
	       (file->checkpoint_only || placement_start(view, file) != placement_home(view, file) ||
		worth_of_staying(view, file) < WORTH_MARGIN * view->pricing.price);
}

bool placement_is_spilled(const struct view *view, const struct file_view *file)
{
	int tier = asking_tier(view, file, (struct tops){TOP_RANKS});

	return tier != NO_TIER && !file->demoted && !file->diverted && !file->discarded &&
	       file->home > nearest_home_tier(view, tier) && !has_given_way(view, file);
}

uint64_t placement_mark(const struct tier_view *tier, double share)
{
	uint64_t reachable = MIN(tier->size, tier->used + tier->cached + tier->free);

	return (uint64_t)((double)less_or_zero(reachable, tier->wal_reserve) * share);
}

double placement_return_share(const struct config *config)
{
	double low = config->low_watermark;

	return MAX(low - (config->high_watermark - low) / 2, low / 2);
}

static bool may_take_reserve(enum role role)
{
	return role == ROLE_WAL || role == ROLE_META;
}

static uint64_t reserve_against(const struct tier_view *tier, enum role role)
{
	return may_take_reserve(role) ? 0 : tier->wal_reserve;
}

uint64_t placement_room(const struct tier_view *tier, enum role role)
{
	return less_or_zero(tier->free + tier->cached, reserve_against(tier, role));
}

static bool has_room(const struct view *view, int index, const struct file_view *file, bool by_evicting)
{
	const struct tier_view *tier = &view->tiers[index];
	uint64_t room = by_evicting ? placement_room(tier, file->role)
				    : less_or_zero(tier->free, reserve_against(tier, file->role));

	return index != file->home && placement_is_open(tier) && !tier->whole_files && room >= MAX(file->size, 1);
}

static int first_with_room(const struct view *view, int own, const struct file_view *file, bool by_evicting)
{
	for (unsigned turn = 0; turn < view->tier_count; turn++)
		if (has_room(view, placement_in_turn(view, own, turn), file, by_evicting))
			return placement_in_turn(view, own, turn);
	return NO_TIER;
}

/* The last resort: even a draining tier is better than a failed write. */
static int roomiest(const struct view *view, const struct file_view *file)
{
	int best = NO_TIER;

	for (int index = 0; index < (int)view->tier_count; index++) {
		const struct tier_view *tier = &view->tiers[index];

		if (index == file->home || !tier->keeps_files || !tier->available || tier->whole_files)
			continue;
		if (best == NO_TIER ||
		    placement_room(tier, file->role) >= placement_room(&view->tiers[best], file->role))
			best = index;
	}
	return best;
}

/* The tier with bandwidth to spare for a file that a stall waits on, or `usual`. */
static int divert(const struct view *view, int usual, const struct file_view *file)
{
	double load = view->tiers[usual].busy;

	if (!view->config->stall_relief || view->stall == STALL_NONE || !file->urgent || file->pin != NO_TIER ||
	    file->rule != NO_TIER)
		return usual;
	for (int tier = 0; tier < (int)view->tier_count; tier++) {
		double busy = view->tiers[tier].busy;
		bool is_better = tier < usual ? busy < SATURATED : load >= SATURATED && busy < TIER_IS_BUSY;

		if (is_better && has_room(view, tier, file, view->config->elastic_buffer))
			return tier;
	}
	return usual;
}

/* 1 while engines only write, and 0 once reads are half of the load. */
static double burst_share(const struct view *view)
{
	return MAX(1 - 2 * view->read_share, 0);
}

/* The share of the tier that a new table leaves to those above it. In a burst the writers wait for flushes, and a flush
 * that spills queues behind compactions on the slower tier. So the base level leaves what lies above the low mark, and
 * deeper levels twice that. */
static double left_for_flushes(const struct view *view, const struct file_view *file)
{
	if (!view->is_logging || file->is_key_tree)
		return 0;
	return MIN(contested_rank(file), 2U) * (1 - view->config->low_watermark) * burst_share(view);
}

/* Whether a new table would fill its tier, now or when the levels above it next grow. It, or another, would then be
 * moved down, which costs twice as much as starting lower. It may pass the high mark, as its inputs will soon go. */
static bool would_be_pushed_down(const struct view *view, int own, const struct file_view *file)
{
	const struct tier_view *tier = &view->tiers[own];
	uint64_t used = less_or_zero(tier->used, tier->leaving) + file->size;

	return own == placement_contested_tier(view) && placement_is_contested(view, file) &&
	       (used + view->pricing.headroom[contested_rank(file)] > placement_mark(tier, 1) ||
		used > placement_mark(tier, MAX(1 - left_for_flushes(view, file), 0)));
}

struct placement placement_choose(const struct view *view, const struct file_view *file)
{
	int own = placement_start(view, file);

	if (own == NO_TIER)
		return (struct placement){.tier = NO_TIER};

	int first = would_be_pushed_down(view, own, file) ? placement_home_below(view, file) : own;
	int usual = first_with_room(view, first, file, view->config->elastic_buffer || may_take_reserve(file->role));

	if (usual == NO_TIER) /* evict from the cache rather than fail a write */
		usual = first_with_room(view, first, file, true);

	struct placement placement = {.fits = usual != NO_TIER};

	placement.tier = placement.fits ? divert(view, usual, file) : roomiest(view, file);
	if (placement.tier == NO_TIER)
		return placement;
	placement.diverted = placement.fits && placement.tier != usual;
	placement.spilled = placement.tier != own && !placement.diverted;
	return placement;
}

/* The tier that flushes belong on, if that is open and faster than the last; else NO_TIER. */
static int burst_tier(const struct view *view)
{
	struct file_view flush = {.role = ROLE_TABLE, .rule = NO_TIER, .pin = NO_TIER, .home = NO_TIER, .urgent = true};
	int tier = placement_home(view, &flush);

	return tier != NO_TIER && tier + 1 < (int)view->tier_count && placement_is_open(&view->tiers[tier]) ? tier
													    : NO_TIER;
}

uint64_t placement_burst_capacity(const struct view *view)
{
	int tier = burst_tier(view);

	return tier == NO_TIER ? 0 : (uint64_t)((double)view->tiers[tier].size * view->config->high_watermark);
}

uint64_t placement_burst_yield(const struct view *view, const struct file_view *files, size_t count)
{
	int tier = burst_tier(view);
	uint64_t bytes = 0;

	for (const struct file_view *file = files; file < files + count; file++)
		if (file->home == tier && file->cacheable && rank_of(file) > 0 && !file->held && file->pin == NO_TIER &&
		    file->rule == NO_TIER)
			bytes += file->size;
	return bytes;
}

uint64_t placement_burst_room(const struct view *view, uint64_t yield)
{
	int index = burst_tier(view);

	if (index == NO_TIER)
		return 0;
	const struct tier_view *tier = &view->tiers[index];
	uint64_t room =
		less_or_zero(placement_mark(tier, view->config->high_watermark), less_or_zero(tier->used, yield));

	return (uint64_t)((double)room * burst_share(view));
}

static bool is_roomy(const struct device_view *device)
{
	return device->free > device->used / 2;
}

static bool is_better_device(const struct device_view *a, const struct device_view *b, uint64_t size)
{
	/* In tenths, so that between idle devices free space decides, and not noise. */
	int load_a = (int)(10 * (a->busy + a->writers * LOAD_OF_A_WRITER));
	int load_b = (int)(10 * (b->busy + b->writers * LOAD_OF_A_WRITER));

	if (a->free < size || b->free < size)
		return a->free > b->free;
	if (load_a != load_b)
		return load_a < load_b;
	return is_roomy(a) && is_roomy(b) && a->used != b->used ? a->used < b->used : a->free > b->free;
}

int placement_device(const struct device_view *devices, unsigned count, uint64_t size)
{
	int best = -1;

	for (int i = 0; i < (int)count; i++)
		if (devices[i].available && (best < 0 || is_better_device(&devices[i], &devices[best], MAX(size, 1))))
			best = i;
	return best;
}
