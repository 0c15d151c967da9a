#include "policy/sizing.h"

#include <math.h>
#include <string.h>

enum {
	SLOTS = 2 * SIZING_EXTENTS,
	WIDEST_LIMIT = 1U << 29, /* an eighth of all extents */
	LARGEST_EXTENT = 4 << 20,
	SMALLEST_DISTANCE = 64 << 10,

	FEWEST_SAMPLES = 256,
	SAMPLES_PER_FADING = 4096,
	READS_PER_COOLING = 8, /* for each extent */
};

/* A model that misses less than this says nothing of how misses scale. */
static const double FEWEST_MISSES = 0.01;

void sizing_start(struct sizing *sizing)
{
	memset(sizing, 0, sizeof(*sizing));
	sizing->limit = WIDEST_LIMIT;
}

/* The extents that each one in the sample stands for. */
static double magnification(const struct sizing *sizing)
{
	return 0x1p32 / sizing->limit;
}

/* The slot that has the extent, or the free one that would. */
static struct sizing_extent *find(struct sizing *sizing, uint64_t file, uint32_t hash)
{
	for (size_t slot = (hash + file * 7919) % SLOTS;; slot = (slot + 1) % SLOTS) {
		struct sizing_extent *extent = &sizing->extents[slot];

		if (!extent->file || (extent->file == file && extent->hash == hash))
			return extent;
	}
}

static void insert(struct sizing *sizing, struct sizing_extent extent)
{
	*find(sizing, extent.file, extent.hash) = extent;
	sizing->extent_count++;
	sizing->bytes_by_count[extent.count] += extent.length;
}

static struct sizing_extent take_out(struct sizing *sizing, struct sizing_extent *slot)
{
	struct sizing_extent extent = *slot;

	slot->file = 0;
	sizing->extent_count--;
	sizing->bytes_by_count[extent.count] -= extent.length;
	return extent;
}

/* Keeps the extents for which `keeps`, which may change them, is true. It starts after a free slot, so that an extent
 * only ever moves to a slot that has had its turn. */
static void sift(struct sizing *sizing, bool (*keeps)(void *context, struct sizing_extent *extent), void *context)
{
	size_t start = 0;

	while (sizing->extents[start].file)
		start++;
	for (size_t i = 1; i < SLOTS; i++) {
		struct sizing_extent *slot = &sizing->extents[(start + i) % SLOTS];

		if (!slot->file)
			continue;
		struct sizing_extent extent = take_out(sizing, slot);
		if (keeps(context, &extent))
			insert(sizing, extent);
	}
}

static bool is_in_sample(void *sizing, struct sizing_extent *extent)
{
	return extent->hash < ((struct sizing *)sizing)->limit;
}

static bool cool(UNUSED void *context, struct sizing_extent *extent)
{
	extent->count /= 2;
	return true;
}

/* Shrinks the sample. The limit reaches 0 only if a client sends forged hashes, and the model then starts again. */
static void narrow(struct sizing *sizing)
{
	sizing->limit = sizing->limit / 8 * 7;
	if (sizing->limit)
		sift(sizing, is_in_sample, sizing);
	else
		sizing_start(sizing);
}

static void fade(struct sizing *sizing)
{
	sizing->samples /= 2;
	sizing->hits /= 2;
	sizing->misses /= 2;
	for (unsigned i = 0; i < SIZING_BUCKETS; i++)
		sizing->distances[i] /= 2;
}

/* Bucket i has the distances from position i to i + 1. */
static double position_of(double distance)
{
	return MIN(log2(MAX(distance / SMALLEST_DISTANCE, 1.0)) * SIZING_STEPS, SIZING_BUCKETS - 1.0);
}

static double hotter_bytes(const struct sizing *sizing, unsigned from_count)
{
	uint64_t bytes = 0;

	for (unsigned count = from_count; count < SIZING_COUNTS; count++)
		bytes += sizing->bytes_by_count[count];
	return (double)bytes * magnification(sizing);
}

static double room_of(const struct sizing_scene *scene, uint64_t size)
{
	return (double)less_or_zero(size, scene->overhead);
}

/* The distances of extents that miss at their first read. Under updates that is most reads, as tables are soon
 * rewritten, and a larger tier serves them by being the home of further levels. The bulk of the data comes after all
 * that was read. */
static void place_unread(const struct sizing *sizing, const struct sizing_scene *scene, int level, double *low,
			 double *high)
{
	double room = room_of(scene, scene->size), data = (double)scene->data, above = 0;
	double own = level == NO_LEVEL ? 0 : (double)scene->levels[level], scale = MAX(1 - room / MAX(data, 1.0), 0.0);

	for (int higher = 0; higher < level; higher++)
		above += (double)scene->levels[higher];
	*low = room + above * scale;
	*high = *low + own * scale;
	if (own < 1 || own > data / 2) {
		*low = MAX(*low, hotter_bytes(sizing, 0));
		*high = MAX(*low, data);
	}
}

/* Extents with the same count are ordered by their hash. An extent can hit at its first read, if its table lives on the
 * first tier or was cached as it was written. */
static double distance_of(const struct sizing *sizing, const struct sizing_scene *scene,
			  const struct sizing_extent *known, uint32_t hash, int level, bool was_hit)
{
	double room = room_of(scene, scene->size), place = (hash % 1021 + 0.5) / 1021;
	double low = 0, high = MIN(room, (double)scene->data);

	if (known->file) {
		low = hotter_bytes(sizing, known->count + 1);
		high = hotter_bytes(sizing, known->count);
	} else if (!was_hit) {
		place_unread(sizing, scene, level, &low, &high);
	}
	return MIN(low + (high - low) * place, (double)scene->data);
}

void sizing_add(struct sizing *sizing, const struct sizing_scene *scene, const struct sample *sample, int level,
		bool was_hit, double weight)
{
	if (sizing->extent_count >= SIZING_EXTENTS)
		narrow(sizing);
	if (sample->hash >= sizing->limit || !sample->file || sizing->extent_count >= SIZING_EXTENTS)
		return;
	struct sizing_extent *known = find(sizing, sample->file, sample->hash);
	double distance = distance_of(sizing, scene, known, sample->hash, level, was_hit);

	sizing->distances[(unsigned)position_of(distance)] += weight * magnification(sizing);
	if (!known->file) {
		insert(sizing, (struct sizing_extent){sample->file, sample->hash,
						      MIN((unsigned)sample->length, (unsigned)LARGEST_EXTENT), 1});
	} else if (known->count < SIZING_COUNTS - 1) {
		sizing->bytes_by_count[known->count++] -= known->length;
		sizing->bytes_by_count[known->count] += known->length;
	}
	sizing->samples++;
	if (++sizing->reads_since_cooling >= READS_PER_COOLING * MAX(sizing->extent_count, (unsigned)FEWEST_SAMPLES)) {
		sizing->reads_since_cooling = 0;
		sift(sizing, cool, NULL);
	}
}

void sizing_count(struct sizing *sizing, uint64_t hits, uint64_t misses)
{
	sizing->hits += (double)hits;
	sizing->misses += (double)misses;
	while (sizing->samples > 2 * SAMPLES_PER_FADING)
		fade(sizing);
}

struct pruning {
	bool (*exists)(void *context, uint64_t file);
	void *context;
};

static bool is_alive(void *context, struct sizing_extent *extent)
{
	const struct pruning *pruning = context;

	return pruning->exists(pruning->context, extent->file);
}

/* A sample cannot be widened, since the extents that would join it have no counts. Too thin a one starts again. */
void sizing_prune(struct sizing *sizing, bool (*exists)(void *context, uint64_t file), void *context)
{
	sift(sizing, is_alive, &(struct pruning){exists, context});
	if (sizing->limit < WIDEST_LIMIT / 2 && sizing->extent_count < SIZING_EXTENTS / 64)
		sizing_start(sizing);
}

/* Only misses are taken from the sample, and are held against all reads. So it does not matter whether the few extents
 * that get most reads are in it. */
static double modelled_misses(const struct sizing *sizing, const struct sizing_scene *scene, uint64_t size)
{
	double room = room_of(scene, size), position = position_of(room), misses = 0;

	if (room >= (double)scene->data)
		return 0;
	for (unsigned i = (unsigned)position; i < SIZING_BUCKETS; i++)
		misses += sizing->distances[i] * MIN(i + 1 - position, 1.0);
	return misses / (sizing->hits + sizing->misses);
}

double sizing_hit_ratio(const struct sizing *sizing, const struct sizing_scene *scene, uint64_t size)
{
	if (sizing->samples < FEWEST_SAMPLES || sizing->hits + sizing->misses < FEWEST_SAMPLES)
		return -1;
	double measured = sizing->hits / (sizing->hits + sizing->misses);
	double today = modelled_misses(sizing, scene, scene->size), then = modelled_misses(sizing, scene, size);

	/* Where everything fits, only first reads have missed, and the model has those among a smaller tier's misses.
	 */
	if (size <= scene->size && today == 0)
		return MAX(MIN(measured, 1 - then), 0.0);
	if (size <= scene->size)
		return MAX(measured - (then - today), 0.0);
	return today < FEWEST_MISSES ? MIN(measured + today - then, 1.0) : 1 - (1 - measured) * then / today;
}
