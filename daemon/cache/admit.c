#include "daemon/cache/admit.h"

#include <errno.h>

/* The most segments that are cleaned to make room for one record. */
enum { CLEANINGS_PER_EXTENT = 4, CLEANINGS_PER_PIECE = 32 };

/* This drive's part of what the tier has counted since `*seen`. */
static uint64_t own_share(const struct drive_cache *cache, enum tier_counter counter, uint64_t *seen)
{
	const struct tier *tier = cache->segments.drive->tier;
	uint64_t drives = MAX(__builtin_popcount(tier->devices), 1), share = (tier->counters[counter] - *seen) / drives;

	*seen += share * drives;
	return share;
}

/* Whether deleted tables have left so much of the log dead that cleaning it displaces nothing. */
static bool has_dead_room(const struct segments *segments)
{
	return segments->live < segments->held / 4 * 3;
}

void admit_judge(struct drive_cache *cache, const struct cache_limits *limits, bool is_tending)
{
	struct segments *segments = &cache->segments;
	struct shared_index *shared_index = segments->shared_index;
	int64_t now = clock_now();
	struct admission_view view = {
		.capacity = limits->capacity,
		.entries = shared_index->entries,
		.daily_budget = limits->daily_budget,
		.has_room = (segments_have_room(segments) && !cache->is_refused) || has_dead_room(segments),
		.misses_are_cheap = limits->misses_are_cheap,
		.census = &cache->cleaner.census,
		.sketch_fill = is_tending ? shared_index_sketch_fill(shared_index) : 0,
		.elapsed = now - cache->judged_at,
		.hits = own_share(cache, TIER_BLOCK_HITS, &cache->hits),
		.misses = own_share(cache, TIER_LOOKUPS_BELOW, &cache->misses),
		.gambled = cache->gambled,
		.written = segments->written,
	};
	bool can_hold = limits->is_fit && limits->admits_blocks && (view.has_room || segments->held);

	cache->gambled = segments->written = 0;
	cache->judged_at = now;
	cache->surveys_owed = MAX(cache->surveys_owed, (size_t)(view.hits || view.misses));
	if (admission_halves(&cache->admission, &view))
		cleaner_halve(&cache->cleaner);
	unsigned threshold = admission_update(&cache->admission, &view);
	shared_index->map.index->threshold = can_hold ? threshold : EXTENT_CLOSED;
}

static bool is_wanted(struct drive_cache *cache, const struct cache_request *request, unsigned count)
{
	const struct segments *segments = &cache->segments;
	const struct extent_map *map = &segments->shared_index->map;
	const struct extent *extent = &request->extent;
	struct extent_read range = {extent->key, extent->offset, extent->length};
	unsigned threshold = map->index->threshold;

	if (request->kind == CACHE_REQUEST_PIECE) {
		if (segments_have_record(segments, extent))
			return false;
	} else if (threshold >= EXTENT_CLOSED ||
		   (request->kind == CACHE_REQUEST_MISSED && !request->at_once && count < threshold) ||
		   (!request->despite_index && extent_is_indexed(map, &range))) {
		return false;
	}
	return !segments_is_buffered(segments, extent) && segments_standing(segments, extent) != RECORD_DEAD;
}

void admit_extent(struct drive_cache *cache, const struct cache_request *request)
{
	struct segments *segments = &cache->segments;
	const struct extent *extent = &request->extent;
	unsigned count = extent_count(&segments->shared_index->map, extent->key, extent->offset);
	bool is_piece = request->kind == CACHE_REQUEST_PIECE,
	     is_gamble = count <= 1 && request->kind == CACHE_REQUEST_MISSED;
	size_t cleanings = is_gamble && !request->at_once && !has_dead_room(segments) ? 0
			   : is_piece						      ? CLEANINGS_PER_PIECE
										      : CLEANINGS_PER_EXTENT;

	if ((is_piece && cache->refuses_pieces) || !is_wanted(cache, request, count))
		return;
	int result = segments_append(segments, extent, request->bytes, count);
	cache->is_refused |= result == -ENOSPC;
	for (; result == -ENOSPC && cleanings; cleanings--)
		if (cleaner_clean(&cache->cleaner))
			result = segments_append(segments, extent, request->bytes, count);
	cache->refuses_pieces |= is_piece && result == -ENOSPC;
	if (result < 0)
		return;
	cache->gambled += is_gamble ? extent->length : 0;
	tier_count(segments->drive->tier, TIER_BLOCKS_ADMITTED, !is_piece);
}
