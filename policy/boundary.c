#include "policy/boundary.h"

#include "policy/cache.h"

/* Between these marks of the tier's load the boundary stays where it is. */
static const double LOW_LOAD = 0.5;
static const double HIGH_LOAD = 0.85;
static const double IMBALANCE = 0.15; /* by which the other side must be less busy, to be given more work */

static const int64_t SMOOTHING = SECOND; /* a half-life */
static const int64_t PATIENCE = 3 * SECOND;

void boundary_init(struct boundary *boundary, int64_t now)
{
	*boundary = (struct boundary){.top = BOUNDARY_FIRST, .since = now, .updated = now};
}

static void smooth(double *mean, double sample, int64_t elapsed)
{
	*mean = sample + cache_cool(*mean - sample, elapsed, SMOOTHING);
}

static int leaning_of(const struct boundary *boundary, const struct view *view, const struct tier_view *tier)
{
	double limit = tier->writer_limit;
	bool is_crowded = limit > 0 && boundary->writers > limit;
	bool has_slot = limit == 0 || boundary->writers + 0.5 < limit;
	double fill = (double)(tier->used + tier->wal_reserve) / (double)MAX(tier->size, 1);

	if (fill > view->config->high_watermark)
		return -1;
	if ((boundary->busy > HIGH_LOAD || is_crowded) &&
	    boundary->busy_below + IMBALANCE < MAX(boundary->busy, is_crowded))
		return -1;
	/* Another level is taken only while the tier is under half its low mark: each level is much larger than the one
	 * above it. */
	return boundary->busy < LOW_LOAD && boundary->busy + IMBALANCE < boundary->busy_below && has_slot &&
	       fill < view->config->low_watermark / 2;
}

bool boundary_update(struct boundary *boundary, const struct view *view, int64_t now)
{
	const struct tier_view *tier = view->tiers, *end = view->tiers + view->tier_count;
	int64_t elapsed = now - boundary->updated;
	double busy_below = 0;

	boundary->updated = now;
	while (tier < end && !tier->holds.automatic)
		tier++;
	if (tier == end)
		return false;
	for (const struct tier_view *below = tier + 1; below < end; below++)
		busy_below = MAX(busy_below, below->busy);
	smooth(&boundary->busy, tier->busy, elapsed);
	smooth(&boundary->busy_below, busy_below, elapsed);
	smooth(&boundary->writers, tier->writers, elapsed);

	int leaning = leaning_of(boundary, view, tier);
	int top = (int)boundary->top + leaning;

	if (leaning != boundary->leaning) {
		boundary->leaning = leaning;
		boundary->since = now;
	}
	if (!leaning || now - boundary->since < PATIENCE || top < BOUNDARY_LEAST || top > BOUNDARY_MOST)
		return false;
	boundary->top = top;
	boundary->since = now;
	return true;
}
