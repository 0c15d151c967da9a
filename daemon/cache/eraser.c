#include "daemon/cache/eraser.h"

void eraser_begin(struct drive_cache *cache)
{
	struct segments *segments = &cache->segments;

	LOCKED(&cache->work);
	pthread_mutex_lock(&cache->lock);
	bool has_any = cache->has_to_erase;
	for (size_t i = 0; has_any && i < sizeof(cache->erasing.bits); i++) {
		cache->erasing.bits[i] |= cache->to_erase.bits[i];
		cache->to_erase.bits[i] = 0;
	}
	cache->has_to_erase = false;
	pthread_mutex_unlock(&cache->lock);
	if (!has_any || !segments->shared_index)
		return;
	cache->left_to_erase = segments->count;
	int result = segments->held ? erasures_save(segments->folder, &cache->erasing) : 0;
	if (result < 0)
		segments_note_failure(segments, result, "note what to erase from the cache");
}

static void erase_next(struct drive_cache *cache)
{
	struct segments *segments = &cache->segments;

	LOCKED(&cache->work);
	size_t number = --cache->left_to_erase;
	if (segments->states[number] == SEGMENT_OPEN)
		segments_seal(segments);
	if (segments->states[number] == SEGMENT_SEALED)
		segments_erase(segments, number, &cache->erasing);
}

bool eraser_continue(struct drive_cache *cache, int64_t deadline)
{
	if (!cache->left_to_erase)
		return true;
	while (cache->left_to_erase && clock_now() < deadline)
		erase_next(cache);
	if (cache->left_to_erase)
		return false;
	segments_sync(&cache->segments, &cache->work);
	int result = erasures_save(cache->segments.folder, NULL);
	if (result < 0)
		segments_note_failure(&cache->segments, result, "note what was erased from the cache");
	LOCKED(&cache->work);
	cache->erasing = (struct erasures){0};
	return true;
}
