#include "policy/page_cache.h"

#include <math.h>
#include <string.h>

enum { PAGE = 4096, LARGEST_EXTENT = 4 << 20, FEWEST_SAMPLES = 128, SAMPLES_PER_FADING = 2048 };

static void drop_beyond(struct page_cache *cache, uint32_t limit)
{
	unsigned kept = 0;

	cache->limit = limit;
	cache->bytes = 0;
	for (unsigned i = 0; i < cache->count; i++) {
		struct page_cache_extent extent = cache->extents[i];

		if (extent.hash >= limit)
			continue;
		cache->extents[kept++] = extent;
		cache->bytes += extent.bytes;
	}
	cache->count = kept;
}

/* A sample cannot be widened, since nothing is known of the extents that would join it. So the model starts again. */
static void fit_sample(struct page_cache *cache, uint32_t offered_limit)
{
	if (offered_limit > cache->offered_limit || !cache->limit) {
		memset(cache, 0, sizeof(*cache));
		cache->limit = offered_limit;
	}
	cache->offered_limit = offered_limit;
	if (offered_limit < cache->limit)
		drop_beyond(cache, offered_limit);
	if (cache->count == PAGE_CACHE_EXTENTS)
		drop_beyond(cache, cache->limit / 8 * 7);
}

/* A block takes one page more than its length, on average, unless its neighbours are cached too. */
static uint32_t footprint(const struct page_cache_scene *scene, uint32_t length)
{
	return MIN(length, (uint32_t)LARGEST_EXTENT) + (scene->data > scene->room ? PAGE : 0);
}

/* Moves the extent to the front, and returns whether it was there. */
static bool touch(struct page_cache *cache, struct page_cache_extent extent)
{
	unsigned at = 0;

	while (at < cache->count && (cache->extents[at].hash != extent.hash || cache->extents[at].file != extent.file))
		at++;
	bool was_there = at < cache->count;
	if (was_there)
		cache->bytes -= cache->extents[at].bytes;
	else
		cache->count++;
	memmove(cache->extents + 1, cache->extents, at * sizeof(extent));
	cache->extents[0] = extent;
	cache->bytes += extent.bytes;
	return was_there;
}

/* Of the misses of the mount's page cache, the share that the daemon's memory would have caught. The hits of that cache
 * are not seen, so the skew is not known. Skewed keys share their blocks with others, which puts it about halfway
 * between an even load and Zipf's law, under which each doubling of memory catches as many reads as the last. */
static double displaced_share(const struct page_cache_scene *scene)
{
	double left = (double)less_or_zero(scene->room, scene->taken), data = (double)scene->data;

	if (left < 1 || data <= left)
		return 0;
	double if_even = (double)scene->taken / (data - left),
	       if_zipf = log((double)scene->room / left) / log(data / left);

	return MIN((if_even + if_zipf) / 2, 1.0);
}

void page_cache_add(struct page_cache *cache, const struct page_cache_scene *scene, const struct sample *sample,
		    double weight)
{
	fit_sample(cache, scene->limit);
	if (sample->hash >= cache->limit || cache->count == PAGE_CACHE_EXTENTS)
		return;
	struct page_cache_extent extent = {(uint32_t)sample->file, sample->hash, footprint(scene, sample->length)};
	double share = cache->limit / 0x1p32;

	cache->samples++;
	cache->buffered_samples += sample->is_paged || sample->fills_pages;
	if (!sample->is_paged || !touch(cache, extent))
		cache->misses += weight / share * (sample->fills_pages ? 1 - displaced_share(scene) : 1);
	while ((double)cache->bytes > (double)scene->room * share)
		cache->bytes -= cache->extents[--cache->count].bytes;
}

void page_cache_count(struct page_cache *cache, uint64_t faster, uint64_t last)
{
	cache->faster += (double)faster;
	cache->last += (double)last;
	while (cache->samples > 2 * SAMPLES_PER_FADING) {
		cache->samples /= 2;
		cache->buffered_samples /= 2;
		cache->misses /= 2;
		cache->faster /= 2;
		cache->last /= 2;
	}
}

double page_cache_spared_share(const struct page_cache *cache)
{
	if (cache->buffered_samples < MAX(cache->samples / 4, (double)FEWEST_SAMPLES) || cache->faster < 1)
		return 1;
	return MIN(MAX((cache->misses - cache->last) / cache->faster, 0.0), 1.0);
}
