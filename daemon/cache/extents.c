#include "daemon/cache/extents.h"

#include "daemon/cache/drive_cache.h"
#include "daemon/clients/client_table.h"
#include "daemon/core/space.h"
#include "daemon/host/memory.h"
#include "policy/cache.h"
#include "tiers/health.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>

#define LONGEST_START (250 * MILLISECOND)
#define LARGEST_AT_ONCE (128 * KIB)
#define LARGEST_AWAITED (64 * GIB) /* a larger cache loads too slowly to be worth waiting for at the start */

enum { SAMPLED_PAGES = 64, PAGE = 4096, INDEX_SHARE = 16 /* of the daemon's memory, for all indexes together */ };

static struct cache_limits cache_limits_for(const struct view *view, int index, const struct drive *drive)
{
	struct cache_limits limits = {.is_fit = drive_is_available(drive, clock_now())};

	if (index == NO_TIER || !(drive->tier->devices & drive_bit(drive)) || !cache_is_on(view, index))
		return limits;
	const struct tier_view *tier = &view->tiers[index];
	uint64_t drives = __builtin_popcount(drive->tier->devices), all_limits = 0;

	for (unsigned i = 0; i < view->tier_count; i++)
		all_limits += view->tiers[i].cache_limit;
	limits.capacity = tier->cache_limit / drives;
	limits.room = cache_room(view, index) / drives;
	limits.memory =
		(uint64_t)((double)memory_own_limit() / INDEX_SHARE * (double)limits.capacity / (double)all_limits);
	limits.admits_blocks = view->config->block_cache;
	limits.daily_budget = round_up(view->config->tiers[index].cache_writes, drives) / drives;
	return limits;
}

void extents_find(struct volume *volume)
{
	for (unsigned i = 0; i < MAX_DEVICES; i++) {
		struct drive *drive = volume->drives[i];

		if (!drive || volume->cache.searched & drive_bit(drive))
			continue;
		volume->cache.searched |= drive_bit(drive);
		volume->cache.found[i] = log_folder_bytes(drive->device);
		drive->cached += volume->cache.found[i];
		if (volume->cache.found[i])
			space_measure(drive);
	}
}

/* A drive that caches nothing gets a drive cache only to empty what it has. */
void extents_set_limits(struct volume *volume, const struct view *view, bool is_last_quick)
{
	const struct layout *layout = volume->layout;
	int index = cache_first_tier(view);

	if (view->config != layout->config)
		return;
	struct tier *tier = index == NO_TIER ? NULL : layout->tiers[index];
	uint32_t in_use = 0;
	for (unsigned i = 0; i < MAX_DEVICES; i++) {
		struct drive *drive = volume->drives[i];

		if (!drive || !(volume->cache.searched & drive_bit(drive)))
			continue;
		struct cache_limits limits = cache_limits_for(view, layout_index(layout, drive->tier), drive);
		limits.misses_are_cheap = is_last_quick;
		in_use |= limits.capacity ? drive_bit(drive) : 0;
		if (volume->cache.drive_caches[i])
			drive_cache_set_limits(volume->cache.drive_caches[i], limits);
		else if (limits.capacity || volume->cache.found[i])
			volume->cache.drive_caches[i] =
				drive_cache_start(volume, drive, limits, volume->cache.found[i]);
	}
	if (atomic_exchange(&volume->extent_tier, tier) != tier || volume->cache.in_use != in_use)
		client_table_revoke_readers(volume->client_table);
	volume->cache.in_use = in_use;
}

void extents_start(struct volume *volume, const struct view *view)
{
	int64_t deadline = clock_now() + LONGEST_START;

	extents_set_limits(volume, view, false);
	for (unsigned i = 0; i < MAX_DEVICES; i++)
		if (volume->cache.drive_caches[i] && volume->cache.found[i] <= LARGEST_AWAITED)
			drive_cache_await_loading(volume->cache.drive_caches[i], deadline);
}

void extents_stop(struct volume *volume)
{
	for (unsigned i = 0; i < MAX_DEVICES; i++)
		if (volume->cache.drive_caches[i])
			drive_cache_stop(volume->cache.drive_caches[i]);
}

void extents_unload(struct volume *volume)
{
	for (unsigned i = 0; i < MAX_DEVICES; i++)
		drive_cache_destroy(atomic_exchange(&volume->cache.drive_caches[i], NULL));
}

static struct drive_cache *drive_cache_of(const struct volume *volume, const struct drive *drive)
{
	return drive ? volume->cache.drive_caches[drive->device->index] : NULL;
}

static bool identify(struct node *node, struct extents_file *file)
{
	const struct segments *segments = &file->cache->segments;

	LOCKED(&node->lock);
	if (!segments_key_of(segments, node, &file->key))
		return false;
	file->size = node->record.size;
	file->version = node->version;
	file->is_below = segments_serve(segments, node);
	file->in_bucket = node->home && node->home->device->bucket;
	return true;
}

bool extents_open_on(struct volume *volume, struct node *node, const struct tier *tier, struct extents_file *file)
{
	file->node = node;
	file->cache = drive_cache_of(volume, segments_drive_for(volume, tier, node->id));
	file->shared_index = file->cache && file->cache->is_in_use ? drive_cache_index(file->cache) : NULL;
	return file->shared_index && identify(node, file);
}

bool extents_open(struct volume *volume, struct node *node, struct extents_file *file)
{
	return extents_open_on(volume, node, volume->extent_tier, file);
}

bool extents_open_next(const struct extents_file *faster, struct extents_file *file)
{
	const struct segments *segments = &faster->cache->segments;
	const struct layout *layout = segments->volume->layout;

	for (unsigned rank = segments->drive->tier->rank + 1; faster->is_below && rank + 1 < layout->count; rank++) {
		if (extents_open_on(segments->volume, faster->node, layout->tiers[rank], file) && file->is_below &&
		    file->version == faster->version)
			return true;
		extents_close(file);
	}
	return false;
}

void extents_close(struct extents_file *file)
{
	shared_index_unref(file->shared_index);
	file->shared_index = NULL;
}

bool extents_learn_from_misses(const struct extents_file *file)
{
	return file->cache->learns_from_misses;
}

const struct extent_map *extents_map(const struct extents_file *file)
{
	return &file->shared_index->map;
}

static struct extent_source source_of(const struct extents_file *file, bool is_paged)
{
	const struct log *log = &file->cache->segments.log;

	return (struct extent_source){.fd = is_paged ? log->paged_fd : log->fd,
				      .is_uncached = !is_paged && log->is_uncached};
}

static void post_unsound(const struct extents_file *file, const _Atomic uint64_t *at, uint64_t entry)
{
	struct cache_request request = {
		.kind = CACHE_REQUEST_UNSOUND, .slot = at - extents_map(file)->index->entries, .entry = entry};

	drive_cache_post(file->cache, &request, NULL, false);
}

static void note_read_error(const struct segments *segments, int error)
{
	if (error && !health_note_failure(segments->drive->device->health, error))
		segments_note_failure(segments, error, "read the cache");
}

struct drive *extents_lookup(const struct extents_file *file, const struct extent_read *read, bool is_paged,
			     struct extent_source *source, void *buffer)
{
	const struct segments *segments = &file->cache->segments;
	const struct extent_map *map = extents_map(file);

	*source = source_of(file, is_paged);
	if (!file->is_below || !health_is_fit(segments->drive->device->health) || !extent_is_indexed(map, read))
		return NULL;
	volume_expect_io(segments->volume, segments->drive);
	int64_t start = clock_now();
	source->error = sys_step(SYS_READ, source->fd, NULL);
	if (!source->error && extent_fetch(map, read, source, buffer)) {
		drive_note_io(segments->drive, LATENCY_READ, start);
		return segments->drive;
	}
	note_read_error(segments, source->error);
	if (source->unsound_at)
		post_unsound(file, source->unsound_at, source->unsound);
	return NULL;
}

struct visit {
	const struct extents_file *file;
	void (*visit)(void *context, const struct extent_record *record);
	void *context;
	int damaged;
};

static void visit_record(void *context, const struct extent_record *record)
{
	const struct visit *visit = context;

	visit->visit(visit->context, record);
}

/* An entry that has gone meanwhile was evicted, which is no damage. */
static void visit_unsound(void *context, _Atomic uint64_t *at, uint64_t entry)
{
	struct visit *visit = context;

	if (*at != entry)
		return;
	post_unsound(visit->file, at, entry);
	visit->damaged++;
}

int extents_visit(const struct extents_file *file, uint64_t offset, uint64_t length,
		  void (*visit)(void *context, const struct extent_record *record), void *context)
{
	const struct segments *segments = &file->cache->segments;
	struct extent_source source = source_of(file, false);
	struct visit state = {file, visit, context};

	if (!health_is_fit(segments->drive->device->health))
		return -EAGAIN;
	extent_visit(extents_map(file), &(struct extent_read){file->key, offset, length}, &source,
		     &(struct extent_visitor){visit_record, visit_unsound, &state});
	note_read_error(segments, source.error);
	return source.error ?: state.damaged;
}

static bool is_unchanged(const struct extents_file *file)
{
	LOCKED(&file->node->lock);
	return file->node->version == file->version && !file->node->open.writers;
}

/* Queues the range in pieces, each like `model`. Returns 0, -ECANCELED if the file has changed, or -EAGAIN. */
static int post(const struct extents_file *file, struct cache_request model, uint64_t offset, const char *bytes,
		size_t length)
{
	size_t piece = model.kind == CACHE_REQUEST_PIECE ? EXTENT_PIECE : EXTENT_LARGEST;

	if (!file->is_below || offset > file->size || length > file->size - offset || !is_unchanged(file))
		return -ECANCELED;
	model.extent.key = file->key;
	for (size_t done = 0; done < length; done += piece) {
		model.extent.offset = offset + done;
		model.extent.length = MIN(length - done, piece);
		if (!drive_cache_post(file->cache, &model, bytes + done, model.kind != CACHE_REQUEST_MISSED))
			return -EAGAIN;
	}
	return 0;
}

struct extent_read extents_widen(const struct extents_file *file, const struct extent_read *read)
{
	uint64_t grain = file->shared_index->plan.grain;
	struct extent_read widened = *read;

	if (read->length >= grain || !file->is_below || !extent_deserves(extents_map(file), read))
		return widened;
	widened.offset = round_down(read->offset, grain);
	widened.length = MIN(MAX(widened.offset + grain, read->offset + read->length), file->size) - widened.offset;
	return widened;
}

void extents_missed(const struct extents_file *file, const struct extent_read *read, const struct extent_read *widened,
		    const struct extent_source *source, const void *bytes)
{
	const struct extent_map *map = extents_map(file);
	/* A second miss would cost another request, so an object store's bytes need not prove that they are hot. */
	bool at_once = file->in_bucket && read->reader == READER_LOOKUP && read->length <= LARGEST_AT_ONCE;
	bool deserves = file->is_below && (at_once || extent_deserves(map, read));

	extent_count_miss(map, read);
	if (!deserves)
		return;
	for (uint64_t done = 0; widened->length != read->length && done < widened->length; done += EXTENT_LARGEST)
		extent_raise(map, file->key, widened->offset + done, extent_count(map, file->key, read->offset));
	post(file,
	     (struct cache_request){.kind = CACHE_REQUEST_MISSED, .despite_index = source->misled, .at_once = at_once},
	     widened->offset, bytes, widened->length);
}

int extents_offer_pieces(const struct extents_file *file, uint64_t offset, const void *bytes, size_t length,
			 unsigned count)
{
	for (size_t done = 0; done < length; done += EXTENT_PIECE)
		extent_raise(extents_map(file), file->key, offset + done, count);
	return post(file, (struct cache_request){.kind = CACHE_REQUEST_PIECE}, offset, bytes, length);
}

void extents_offer_tail(const struct extents_file *file, uint64_t offset, const void *bytes, size_t length)
{
	post(file, (struct cache_request){.kind = CACHE_REQUEST_TAIL, .extent.kept = true, .despite_index = true},
	     offset, bytes, length);
}

void extents_admit_paged(const struct extents_file *file, struct object *source, uint64_t offset, uint64_t length)
{
	if (!file->is_below || !length || length > EXTENT_LARGEST_LOOKUP || offset >= file->size)
		return;
	AUTO_CLOSE int fd = object_reopen(source, O_RDONLY);
	AUTO_FREE char *bytes = malloc(length);

	if (fd >= 0 && bytes && posix_fadvise(fd, 0, 0, POSIX_FADV_RANDOM) == 0 &&
	    sys_read(fd, bytes, length, offset) == (ssize_t)length)
		post(file, (struct cache_request){.kind = CACHE_REQUEST_MISSED}, offset, bytes, length);
}

/* A page is hot if a hot extent starts in it. */
double extents_hot_share(const struct extents_file *file)
{
	const struct extent_map *map = extents_map(file);
	unsigned threshold = MIN(MAX(atomic_load(&map->index->threshold), 2U), (unsigned)EXTENT_HOTTEST), hot = 0;
	uint64_t pages = round_up(file->size, PAGE) / PAGE, samples = MIN(pages, (uint64_t)SAMPLED_PAGES);

	for (uint64_t i = 0; i < samples; i++) {
		uint64_t start = i * pages / samples * PAGE, at = start;

		while (at < start + PAGE && extent_count(map, file->key, at) < threshold)
			at += EXTENT_SECTOR;
		hot += at < start + PAGE;
	}
	return samples ? (double)hot / (double)samples : 0;
}

void extents_forget(struct node *node)
{
	LOCKED(&node->lock);
	while (node->cache.extents)
		segments_disown(&node->cache.extents);
}

void extents_follow_home(struct node *node)
{
	LOCKED(&node->lock);
	for (struct node_extents *extents = node->cache.extents; extents; extents = extents->next)
		segments_follow_home(extents, node);
}

void extents_erase(struct volume *volume, struct node *node)
{
	pthread_mutex_lock(&node->lock);
	node->cache.was_cached = false;
	pthread_mutex_unlock(&node->lock);
	for (unsigned i = 0; i < MAX_DEVICES; i++)
		if (volume->cache.drive_caches[i])
			drive_cache_erase(volume->cache.drive_caches[i], node->id);
}

static int await_drive_cache(struct drive_cache *cache, struct pace pace)
{
	for (uint64_t seqno = 0;;) {
		int result = drive_cache_await(cache, &seqno, clock_now() + 100 * MILLISECOND);
		int64_t verdict = result == -ETIMEDOUT && pace.next ? pace.next(pace.context, 0) : 0;

		if (result != -ETIMEDOUT || verdict < 0)
			return verdict < 0 ? (int)verdict : result;
	}
}

int extents_await(struct volume *volume, const struct tier *tier, struct pace pace)
{
	int result = 0;

	for (unsigned i = 0; i < MAX_DEVICES && (!result || result == -EAGAIN); i++) {
		struct drive_cache *cache = volume->cache.drive_caches[i];

		if (cache && cache->is_in_use && (!tier || cache->segments.drive->tier == tier))
			result = await_drive_cache(cache, pace) ?: result;
	}
	return result;
}

uint64_t extents_make_room(const struct volume *volume, const struct drive *drive, uint64_t bytes)
{
	struct drive_cache *cache = drive_cache_of(volume, drive);

	return cache ? drive_cache_make_room(cache, bytes) : 0;
}

void extents_export_fds(struct volume *volume, struct node *node, struct shared_fds *shared)
{
	AUTO_EXTENTS struct extents_file file = {0}, next = {0};

	*shared = (struct shared_fds){.index_fd = -1, .sketch_fd = -1};
	if (!extents_open(volume, node, &file))
		return;
	AUTO_CLOSE int index_fd = fcntl(file.shared_index->index_fd, F_DUPFD_CLOEXEC, 0);
	shared->sketch_fd = index_fd < 0 ? -1 : fcntl(file.shared_index->sketch_fd, F_DUPFD_CLOEXEC, 0);
	if (shared->sketch_fd < 0)
		return;
	shared->index_fd = index_fd;
	index_fd = -1;
	shared->stamp = file.key.stamp;
	shared->drive = file.is_below ? file.cache->segments.drive : NULL;
	if (!extents_open_next(&file, &next))
		return;
	/* A client takes its misses to the mount only if the next cache admits them, or has bytes of the file already.
	 * Otherwise reading the home directly is quicker. */
	LOCKED(&node->lock);
	shared->has_next =
		extents_learn_from_misses(&next) || extents_share(node, next.cache->segments.drive->tier).bytes;
}

static struct extents_share share_of(const struct node *node, const struct node_extents *extents)
{
	return (struct extents_share){extents->bytes, extents->piece_bytes, extents->piece_bytes >= node->record.size};
}

struct extents_share extents_share(const struct node *node, const struct tier *tier)
{
	for (const struct node_extents *extents = node->cache.extents; extents; extents = extents->next)
		if (extents->segments->drive->tier == tier && segments_serve(extents->segments, node))
			return share_of(node, extents);
	return (struct extents_share){0};
}

bool extents_have_whole(const struct node *node)
{
	for (const struct node_extents *extents = node->cache.extents; extents; extents = extents->next)
		if (!extents->is_dormant && share_of(node, extents).is_whole)
			return true;
	return false;
}

struct extents_usage extents_usage(const struct volume *volume, const struct drive *drive)
{
	struct drive_cache *cache = drive_cache_of(volume, drive);

	if (!cache)
		return (struct extents_usage){.held = volume->cache.found[drive->device->index]};
	struct shared_index *shared_index = drive_cache_index(cache);
	struct extents_usage usage = {cache->segments.held + cache->found, cache->segments.live,
				      shared_index ? shared_index_bytes(shared_index) : 0, cache->worth};

	shared_index_unref(shared_index);
	return usage;
}
