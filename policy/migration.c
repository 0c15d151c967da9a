/* No file bounces between tiers, because:
 *
 * 1. A tier sheds files only from its high mark down to its low mark, and no more of them than that takes.
 * 2. It takes files back only up to a third mark, below the low one, and none that has only just moved.
 * 3. A move down stays under its target's high mark wherever a slower tier would get the overflow.
 * 4. A table leaves the contested tier only if that repays the move, and comes back only if it is worth more than what
 *    it left for. What compaction is about to delete does neither. */
#include "policy/migration.h"

#include "policy/placement.h"
#include "policy/ranking.h"
#include "policy/use.h"
#include "policy/worth.h"

#include <limits.h>
#include <math.h>

enum {
	LIFE_SMOOTHING = 8,
	OUTBID = 4,	 /* a level must be worth this many times a table to displace it: estimates are rough */
	STEP_SHARE = 16, /* the cache gets this fraction of the tier at a time, since its price falls as it grows */
};

static const int64_t UNKNOWN_LIFE = 60 * SECOND;
static const int64_t REWRITE_REST = 600 * SECOND;
static const uint64_t LEAST_UPLOAD = 128 * KIB; /* stores bill for a smaller object as if it had this size */
static const double READ_MOSTLY = 0.5;		/* of view.read_share */
static const double IDLE = 0.1;			/* of tier_view.busy */
static const double CROWDED = 0.5;		/* of a tier's room, taken by files and cache */
static const double BAND = 1e12;		/* between the scores of kinds of file, beyond any heat */

struct planner {
	const struct view *view;
	const struct file_view *files;
	size_t count;
	struct action_list list;
	struct ranked *ranked; /* scratch, for each file */
	bool *planned;	       /* for each file */

	uint64_t staying[MAX_TIERS];  /* homes, once every move has run */
	uint64_t arriving[MAX_TIERS]; /* by this plan */
};

unsigned migration_relieving(const struct view *view)
{
	unsigned relieving = 0;

	for (unsigned index = 0; index < view->tier_count; index++) {
		const struct tier_view *tier = &view->tiers[index];
		bool was = view->relieving & 1U << index;

		if (tier->used >
			    placement_mark(tier, was ? view->config->low_watermark : view->config->high_watermark) ||
		    (view->wanted && !tier->whole_files))
			relieving |= 1U << index;
	}
	return relieving;
}

static bool is_free_to_move(const struct planner *planner, const struct file_view *file)
{
	return file->movable && file->home != NO_TIER && !planner->planned[file - planner->files];
}

static bool fits(const struct planner *planner, int index, const struct file_view *file)
{
	const struct tier_view *tier = &planner->view->tiers[index];

	return index != file->home && placement_is_open(tier) && !(tier->whole_files && file->stays_local) &&
	       planner->arriving[index] + file->size <= placement_room(tier, file->role);
}

static bool fits_under(const struct planner *planner, int index, const struct file_view *file, double share)
{
	return fits(planner, index, file) &&
	       planner->staying[index] + file->size <= placement_mark(&planner->view->tiers[index], share);
}

static void plan_move(struct planner *planner, const struct file_view *file, int tier, enum reason reason,
		      bool emergency)
{
	if (tier == NO_TIER ||
	    !action_add(&planner->list, (struct action){ACTION_MOVE, reason, file->id, tier, emergency}))
		return;
	planner->planned[file - planner->files] = true;
	planner->arriving[tier] += file->size;
	planner->staying[tier] += file->size;
	if (!file->held)
		planner->staying[file->home] = less_or_zero(planner->staying[file->home], file->size);
}

/* The first tier from `first` down that would not have to pass the file on; the slowest may fill up. */
static int target_below(const struct planner *planner, int first, const struct file_view *file)
{
	const struct view *view = planner->view;
	int slowest = NO_TIER;

	for (int tier = first; tier < (int)view->tier_count; tier++) {
		if (fits_under(planner, tier, file, view->config->high_watermark))
			return tier;
		if (placement_is_open(&view->tiers[tier]))
			slowest = tier;
	}
	return slowest != NO_TIER && fits(planner, slowest, file) ? slowest : NO_TIER;
}

/* Its own tier, or failing that one on the way there that fills in order. */
static int target_above(const struct planner *planner, int own, const struct file_view *file)
{
	const struct view *view = planner->view;
	double share = placement_return_share(view->config);

	for (int tier = own; tier < file->home; tier++)
		if ((tier == own || placement_takes_any(&view->tiers[tier])) && fits_under(planner, tier, file, share))
			return tier;
	return NO_TIER;
}

static int target_anywhere(const struct planner *planner, int own, const struct file_view *file)
{
	int target = target_below(planner, own, file);

	for (unsigned turn = 0; target == NO_TIER && turn < planner->view->tier_count; turn++)
		if (fits(planner, placement_in_turn(planner->view, own, turn), file))
			target = placement_in_turn(planner->view, own, turn);
	return target;
}

static void plan_pin(struct planner *planner, const struct file_view *file)
{
	int own = placement_home(planner->view, file);

	if (file->pin != NO_TIER && own != NO_TIER && fits(planner, own, file))
		plan_move(planner, file, own, REASON_PIN, false);
}

static void plan_drain(struct planner *planner, const struct file_view *file)
{
	const struct tier_view *home = &planner->view->tiers[file->home];
	int own = placement_home(planner->view, file);

	/* What one object store gives up is cold, so another takes it in preference to the local tiers. */
	for (int tier = 0; home->whole_files && file->pin == NO_TIER && tier < (int)planner->view->tier_count; tier++)
		if (planner->view->tiers[tier].whole_files && fits(planner, tier, file))
			own = tier;
	if ((home->draining || !home->keeps_files) && own != NO_TIER)
		plan_move(planner, file, target_anywhere(planner, own, file), REASON_DRAIN, false);
}

static void plan_each(struct planner *planner, void (*plan)(struct planner *, const struct file_view *))
{
	for (size_t i = 0; i < planner->count; i++)
		if (is_free_to_move(planner, &planner->files[i]))
			plan(planner, &planner->files[i]);
}

/* Where `holds` names the levels, a table counts four times as much as an equally hot one of the next level. */
static double worth(const struct view *view, const struct file_view *file)
{
	if (placement_is_contested(view, file))
		return worth_of_staying(view, file);
	return ldexp(1 + per_mebibyte(file->heat, file->size), -2 * rank_or_deepest(file));
}

static bool is_forgotten(const struct file_view *file)
{
	return file->checkpoint_only && file->heat < 1;
}

/* A WAL that may move has been closed. Unless the engine will write it again, it is read at most once more. */
static bool is_spent_wal(const struct file_view *file)
{
	return file->role == ROLE_WAL && !file->reused && file->rule == NO_TIER;
}

static double worth_keeping(const struct view *view, const struct file_view *file)
{
	if (is_spent_wal(file))
		return -BAND;
	if (placement_home(view, file) > file->home || (is_forgotten(file) && file->rule == NO_TIER))
		return -1 / worth(view, file);
	if (file->role == ROLE_WAL || file->role == ROLE_META || file->rule != NO_TIER)
		return BAND + worth(view, file);
	return worth(view, file);
}

static int target_for_relief(const struct planner *planner, const struct file_view *file)
{
	int target = target_below(planner, MAX(placement_home(planner->view, file), file->home + 1), file);

	return target != NO_TIER ? target : target_below(planner, file->home + 1, file);
}

static bool can_make_room(const struct planner *planner, int tier, const struct file_view *file)
{
	return file->home == tier && is_free_to_move(planner, file) && !file->held && file->pin == NO_TIER &&
	       file->size && target_for_relief(planner, file) != NO_TIER;
}

/* Leaves in `ranked` the least worthy files that add up to `excess`, and NULL for any that the others make needless. */
static size_t choose_victims(struct planner *planner, int tier, uint64_t excess)
{
	struct ranked *ranked = planner->ranked;
	size_t count = 0, chosen = 0;
	uint64_t freed = 0;

	for (const struct file_view *file = planner->files; file < planner->files + planner->count; file++)
		if (can_make_room(planner, tier, file))
			ranked[count++] = (struct ranked){file, worth_keeping(planner->view, file)};
	ranking_sort(ranked, count);
	while (chosen < count && freed < excess)
		freed += ranked[chosen++].file->size;
	for (size_t i = chosen; i--;) {
		if (freed - ranked[i].file->size >= excess) {
			freed -= ranked[i].file->size;
			ranked[i].file = NULL;
		}
	}
	return chosen;
}

static void plan_relief(struct planner *planner, int index)
{
	const struct config *config = planner->view->config;
	const struct tier_view *tier = &planner->view->tiers[index];
	uint64_t excess = less_or_zero(planner->staying[index], placement_mark(tier, config->low_watermark));
	bool emergency = tier->used > placement_mark(tier, (1 + config->high_watermark) / 2);
	if (planner->view->wanted && !tier->whole_files) {
		uint64_t coming = less_or_zero(tier->used, planner->staying[index]);

		excess = MAX(excess, less_or_zero(planner->view->wanted, coming));
		emergency = true;
	}
	size_t count = excess ? choose_victims(planner, index, excess) : 0;

	for (size_t i = 0; i < count; i++) {
		const struct file_view *file = planner->ranked[i].file;
		int target = file ? target_for_relief(planner, file) : NO_TIER;

		/* A table that compaction will soon delete is not moved unless the tier is overfull. New tables start
		 * lower meanwhile, so its deletion frees the room at no cost. But none can start in an object store. */
		if (target == NO_TIER ||
		    (!planner->view->tiers[target].whole_files && placement_is_contested(planner->view, file) &&
		     worth_is_passing(planner->view, file) && planner->staying[index] <= placement_mark(tier, 1)))
			continue;
		plan_move(planner, file, target, REASON_CAPACITY, emergency);
	}
}

/* Whether the file is on its tier only because its move down was put off, or only an unread checkpoint names it. */
static bool has_no_claim(const struct view *view, const struct file_view *file)
{
	return is_forgotten(file) || (file->level != NO_LEVEL && placement_home(view, file) > file->home);
}

static bool is_outbid_by_a_level(const struct view *view, const struct file_view *file, double its_worth)
{
	bool is_in_use = worth_is_passing(view, file) && file->rank < TOP_RANKS;

	return has_no_claim(view, file) || (!is_in_use && its_worth * OUTBID < view->pricing.bid);
}

/* Takes the least worthy tables off the contested tier, for levels that lack room and for the cache. */
static void plan_giving_way(struct planner *planner, int index)
{
	const struct view *view = planner->view;
	const struct tier_view *tier = &view->tiers[index];
	uint64_t for_levels = view->pricing.shortage,
		 for_cache = view->pricing.cache_gains ? tier->size / STEP_SHARE : 0;
	size_t count = 0;

	if (!for_levels && !for_cache)
		return;
	for (const struct file_view *file = planner->files; file < planner->files + planner->count; file++)
		if (can_make_room(planner, index, file) &&
		    (placement_is_contested(view, file) ||
		     (has_no_claim(view, file) && file->role == ROLE_TABLE && file->rule == NO_TIER)))
			planner->ranked[count++] = (struct ranked){file, worth_keeping(view, file)};
	ranking_sort(planner->ranked, count);
	for (size_t i = 0; i < count; i++) {
		const struct file_view *file = planner->ranked[i].file;
		uint64_t staying = planner->staying[index];
		double its_worth = worth_of_staying(view, file);

		if ((less_or_zero(tier->used, staying + tier->leaving) < for_levels &&
		     is_outbid_by_a_level(view, file, its_worth)) ||
		    (less_or_zero(tier->used, staying) < for_cache &&
		     (has_no_claim(view, file) || its_worth < view->pricing.price)))
			plan_move(planner, file, target_for_relief(planner, file), REASON_WORTH, false);
	}
}

/* Whether a table is to come back to the contested tier. It takes free room if that is worth nothing to the cache, and
 * the cache's room, or the bandwidth of a running compaction, only if its reads will repay that. */
static bool earns_return(const struct planner *planner, int index, const struct file_view *file)
{
	const struct view *view = planner->view;
	const struct tier_view *tier = &view->tiers[index];
	double reads = worth_of_reads(view, file), price = view->pricing.price;
	uint64_t headroom = worth_is_writing(view) ? view->pricing.headroom[rank_or_deepest(file)] : 0;
	bool is_free = planner->arriving[index] + file->size + tier->wal_reserve <= tier->free;

	if (file->checkpoint_only || file->rank >= TOP_RANKS || placement_start(view, file) != index ||
	    planner->staying[index] + file->size + headroom >
		    placement_mark(tier, placement_return_share(view->config)))
		return false;
	if (is_free && !worth_is_passing(view, file))
		return worth_of_staying(view, file) >= WORTH_MARGIN * price;
	/* After a start, it takes a while to measure the coldest extents; and opening a table reads it a few times. */
	bool is_proven = price > 0 && (tier->cache_worth > 0 || !tier->cached) &&
			 file->heat * BYTES_PER_REQUEST >= (double)file->size;

	return worth_of_fetching(view, file, reads) > WORTH_MARGIN * price && (is_free || is_proven);
}

/* A deleted or replaced file that nothing reads only ever moves down, and only once its tier is half full. */
static int tier_for_discarded(const struct view *view, const struct file_view *file)
{
	const struct tier_view *tier = &view->tiers[file->home];
	int own = placement_home(view, file);
	bool is_crowded = tier->used + tier->cached > placement_mark(tier, CROWDED);

	return own > file->home && is_crowded && !file->held && use_of(view, file) == USE_NONE ? own : NO_TIER;
}

/* The tier that the file's level, role or rule calls for, if that is not where it is. */
static int correct_tier(const struct view *view, const struct file_view *file)
{
	bool is_lasting = file->role == ROLE_META || file->reused; /* any other WAL will soon be deleted */
	bool settled = file->role == ROLE_WAL || file->role == ROLE_META
			       ? !is_lasting || !placement_is_spilled(view, file)
			       : file->role == ROLE_TABLE && file->level == NO_LEVEL;

	if (file->home == NO_TIER || file->pin != NO_TIER)
		return NO_TIER;
	if (file->discarded)
		return tier_for_discarded(view, file);
	if (settled && file->rule == NO_TIER && !file->diverted)
		return NO_TIER;

	int own = placement_home(view, file);

	return file->home < own || (file->home > own && !file->demoted) ? own : NO_TIER;
}

static bool is_likely_to_go_soon(const struct view *view, const struct file_view *file)
{
	if (file->role != ROLE_TABLE || file->level == NO_LEVEL || file->discarded)
		return false;
	int64_t mean = view->level_life[file->level];

	/* The mean is taken from tables that have gone, so it is biased low; and many tables outlive any mean. */
	return file->age < (mean ? MEAN_LIVES * mean : UNKNOWN_LIFE);
}

/* Readers wait for a move up, so that is put off only while there are compactions that may make it needless. */
bool migration_is_deferred(const struct view *view, const struct file_view *file)
{
	if (!view->config->lazy_moves || file->diverted || file->rule != NO_TIER || !is_likely_to_go_soon(view, file))
		return false;
	int own = correct_tier(view, file);

	return own != NO_TIER && (own > file->home || worth_is_writing(view));
}

/* A table that stall relief diverted is moved back at once if reads dominate. Under writes the move takes bandwidth and
 * compaction may soon delete the table, so it waits until both tiers are idle or the table has lasted. */
static bool is_time_to_roll_back(const struct view *view, const struct file_view *file, int own)
{
	return view->read_share >= READ_MOSTLY || !is_likely_to_go_soon(view, file) ||
	       (view->tiers[own].busy < IDLE && view->tiers[file->home].busy < IDLE);
}

/* Every move to or from an object store is billed. So a file does not come back only because there is room: the cache
 * takes what is read of it. And unless it is a table, it does not go there while there is room if it is small, or has
 * just been brought back for a write. */
static bool is_worth_the_bill(const struct view *view, const struct file_view *file, int own)
{
	if (view->tiers[file->home].whole_files)
		return file->rule != NO_TIER || file->role == ROLE_META;
	return !view->tiers[own].whole_files || role_is_immutable(file->role) ||
	       (file->rested >= REWRITE_REST && (file->size >= LEAST_UPLOAD || file->rule != NO_TIER));
}

static bool is_correction_due(const struct view *view, const struct file_view *file, int own)
{
	if (!is_worth_the_bill(view, file, own))
		return false;
	/* A file that has just moved does not move up again. Metadata is exempt: it may have been placed low a moment
	 * before its directory was known as a database's. */
	if (own < file->home && file->role != ROLE_META && file->rested < view->config->heat_half_life)
		return false;
	return file->diverted ? is_time_to_roll_back(view, file, own) : !migration_is_deferred(view, file);
}

/* Moves down come first, since they make room; then moves up, the worthiest first; last, those that free nothing. */
static double correction_order(const struct view *view, const struct file_view *file, int own)
{
	if (file->held)
		return 2 * BAND;
	return own > file->home ? worth(view, file) : BAND + 1 / worth(view, file);
}

static int target_of_correction(const struct planner *planner, int own, const struct file_view *file)
{
	const struct view *view = planner->view;

	if (own > file->home)
		return target_below(planner, own, file);
	if (!file->diverted && placement_is_contested(view, file) && !earns_return(planner, own, file))
		own = placement_home_below(view, file);
	return target_above(planner, own, file);
}

static void plan_corrections(struct planner *planner)
{
	const struct view *view = planner->view;
	size_t count = 0;

	for (const struct file_view *file = planner->files; file < planner->files + planner->count; file++) {
		bool may_move = is_free_to_move(planner, file) || (file->pausable && placement_is_spilled(view, file));
		int own = may_move ? correct_tier(view, file) : NO_TIER;

		if (own != NO_TIER && is_correction_due(view, file, own))
			planner->ranked[count++] = (struct ranked){file, correction_order(view, file, own)};
	}
	ranking_sort(planner->ranked, count);
	for (size_t i = 0; i < count; i++) {
		const struct file_view *file = planner->ranked[i].file;
		int own = correct_tier(view, file);
		enum reason reason = own > file->home ? REASON_LEVEL : REASON_RETURN;

		plan_move(planner, file, target_of_correction(planner, own, file),
			  file->diverted ? REASON_ROLLBACK : reason, false);
	}
}

size_t migration_plan(const struct view *view, const struct file_view *files, size_t count, struct action *actions,
		      size_t capacity)
{
	AUTO_FREE struct ranked *ranked = calloc(count + 1, sizeof(*ranked));
	AUTO_FREE bool *planned = calloc(count + 1, sizeof(*planned));
	struct planner planner = {view, files, count, {actions, 0, capacity}, ranked, planned};
	unsigned relieving = migration_relieving(view);

	if (!ranked || !planned)
		return 0;
	for (unsigned tier = 0; tier < view->tier_count; tier++)
		planner.staying[tier] = less_or_zero(view->tiers[tier].used, view->tiers[tier].leaving);
	plan_each(&planner, plan_pin);
	plan_each(&planner, plan_drain);
	for (int tier = 0; tier + 1 < (int)view->tier_count; tier++)
		if (relieving & 1U << tier)
			plan_relief(&planner, tier);
	if (view->config->stall_relief && view->stall != STALL_NONE)
		return planner.list.count;
	if (placement_contested_tier(view) != NO_TIER)
		plan_giving_way(&planner, placement_contested_tier(view));
	plan_corrections(&planner);
	return planner.list.count;
}

unsigned migration_spare_writers(const struct tier_view *tier)
{
	return tier->writer_limit ? less_or_zero(tier->writer_limit, tier->writers) : UINT_MAX;
}

int64_t migration_level_life(int64_t estimate, int64_t age)
{
	return MAX(estimate ? estimate + (age - estimate) / LIFE_SMOOTHING : age, 1);
}

double migration_level_carried(double estimate, bool carried)
{
	return estimate + (carried - estimate) / LIFE_SMOOTHING;
}

bool migration_can_wait(enum reason reason)
{
	return reason == REASON_HEAT || reason == REASON_RETURN || reason == REASON_WORTH;
}
