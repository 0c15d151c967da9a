#include "policy/worth.h"

#include "policy/ranking.h"

#include <math.h>

enum {
	LEAST_SPARE_RATE = 2 << 20,
};

/* How often a table's bytes cross to or from a slower tier. A move down reads back what it wrote. */
enum { PASSES_WRITTEN = 1, PASSES_COMPACTED = 1, PASSES_MOVED_DOWN = 2, PASSES_FETCHED = 1 };

static const int64_t LONGEST_LULL = 2 * SECOND;
static const double SHORTEST_WARMING = 0.1;

/* The bandwidth for moves that can wait: a share of the engines' own work on the tier, plus a share of the reads that
 * faster tiers spare it, and at most LARGEST_SHARE of that work. */
static const double SHARE_OF_WORK = 0.03, SHARE_OF_SAVINGS = 0.2, LARGEST_SHARE = 0.33;

double reads_at_least(double reads)
{
	return reads - 2 * sqrt(reads);
}

double reads_at_most(double reads)
{
	return reads + 2 * sqrt(reads) + 2;
}

static double seconds(int64_t duration)
{
	return (double)MAX(duration, 1) / (double)SECOND;
}

double worth_of_heat(const struct view *view, double heat, uint64_t size)
{
	return per_mebibyte(heat, size) * M_LN2 / seconds(view->config->heat_half_life);
}

static int64_t measured_life(const struct view *view, const struct file_view *file)
{
	return file->role == ROLE_TABLE && file->level != NO_LEVEL ? view->level_life[file->level] : 0;
}

int64_t worth_life(const struct view *view, const struct file_view *file)
{
	int64_t life = measured_life(view, file);

	if (!life) /* each level is taken to last four times as long as the one above */
		life = (int64_t)MIN(ldexp((double)view->config->heat_half_life, 2 * rank_or_deepest(file)), 0x1p62);
	return MAX(life, file->age);
}

bool worth_is_writing(const struct view *view)
{
	return view->quiet < LONGEST_LULL;
}

bool worth_is_passing(const struct view *view, const struct file_view *file)
{
	/* Compaction comes in bursts, between which a short life is exceeded many times over. */
	int64_t usual = MAX(measured_life(view, file), view->config->heat_half_life);

	return worth_is_writing(view) && !file->checkpoint_only && file->age / MEAN_LIVES < usual;
}

bool worth_is_fleeting(const struct view *view, const struct file_view *file)
{
	return worth_is_passing(view, file) && measured_life(view, file) &&
	       worth_life(view, file) < view->config->heat_half_life;
}

static double worth_of_passes(unsigned passes, int64_t life)
{
	return passes * ((double)MIB / BYTES_PER_REQUEST) / seconds(life);
}

double worth_of_reads(const struct view *view, const struct file_view *file)
{
	const struct pricing *pricing = &view->pricing;
	/* A young table has not had the time to gather all its heat. */
	double warmed = MAX(1 - exp2(-seconds(file->age) / seconds(view->config->heat_half_life)), SHORTEST_WARMING);
	double reads = worth_of_heat(view, file->heat, file->size) / warmed;
	double most = WORTH_MARGIN * worth_of_heat(view, reads_at_most(file->heat), file->size) / warmed;

	if (pricing->extent_worth <= 0)
		return reads;

	/* Unless its blocks have been counted, the hot ones are taken to be as hot as the cache's are on average, and
	 * the rest as cold as all that is not cached. */
	double hot = MIN(MAX(file->hot_share, reads / pricing->extent_worth), 1);
	double blended = hot * WORTH_MARGIN * pricing->price + (1 - hot) * WORTH_MARGIN * pricing->miss_worth;
	/* After each compaction the cache has to find about half of the hot blocks again, by a miss each. */
	double refill = MIN(reads, hot * ((double)MIB / USUAL_BLOCK) / seconds(worth_life(view, file))) / 2;

	return MIN(most, blended + (worth_is_passing(view, file) ? refill : 0));
}

double worth_of_turnover(int64_t life)
{
	return worth_of_passes(PASSES_WRITTEN + PASSES_COMPACTED, life);
}

double worth_of_staying(const struct view *view, const struct file_view *file)
{
	unsigned passes = PASSES_MOVED_DOWN + (file->checkpoint_only ? 0 : PASSES_COMPACTED);

	return worth_of_reads(view, file) + worth_of_passes(passes, worth_life(view, file));
}

double worth_of_fetching(const struct view *view, const struct file_view *file, double reads)
{
	return reads - worth_of_passes(PASSES_FETCHED, worth_life(view, file));
}

uint64_t worth_spare_rate(const struct view *view, unsigned index)
{
	const struct tier_view *tier = &view->tiers[index];
	double work = tier->hits + tier->bulk / BYTES_PER_REQUEST, savings = 0;

	if (!index || work < 1 || (tier->busy < TIER_IS_BUSY && !view->has_untimed_reads))
		return 0;
	for (unsigned faster = 0; faster < index; faster++)
		savings += view->tiers[faster].hits;

	double requests = MIN(SHARE_OF_WORK * work + SHARE_OF_SAVINGS * savings, LARGEST_SHARE * work);

	return MAX((uint64_t)(requests * BYTES_PER_REQUEST), (uint64_t)LEAST_SPARE_RATE);
}
