#include "daemon/cache/segments.h"

#include "daemon/core/space.h"
#include "tiers/sys.h"

#include <string.h>

enum { BUFFER_SIZE = 512 * 1024 };

bool segments_key_of(const struct segments *segments, const struct node *node, struct extent_key *key)
{
	const struct record *record = &node->record;
	uint64_t contents[] = {record->checksum, record->size};

	if (!record->has_checksum || node->open.writers || node->retired || !node->home ||
	    record->size >= EXTENT_LONGEST_FILE)
		return false;
	*key = (struct extent_key){node->id, extent_hash(contents, sizeof(contents), segments->geometry.salt)};
	return true;
}

struct drive *segments_drive_for(const struct volume *volume, const struct tier *tier, node_id id)
{
	uint32_t devices = tier ? tier->devices : 0;

	if (!devices)
		return NULL;
	for (uint64_t skipped = extent_hash(&id, sizeof(id), 0) % __builtin_popcount(devices); skipped; skipped--)
		devices &= devices - 1;
	return volume_first_drive(volume, devices);
}

bool segments_serve(const struct segments *segments, const struct node *node)
{
	return node->home && segments_drive_for(segments->volume, segments->drive->tier, node->id) == segments->drive &&
	       drive_is_faster(segments->drive, node->home);
}

void segments_disown(struct node_extents **link)
{
	struct node_extents *extents = *link;

	extents->segments->live -= extents->is_dormant ? 0 : extents->bytes;
	*link = extents->next;
	free(extents);
}

void segments_follow_home(struct node_extents *extents, const struct node *node)
{
	bool is_dormant = !segments_serve(extents->segments, node);

	if (is_dormant && !extents->is_dormant)
		extents->segments->live -= extents->bytes;
	else if (!is_dormant && extents->is_dormant)
		extents->segments->live += extents->bytes;
	extents->is_dormant = is_dormant;
}

/* Where the node's account with these segments is, or would be linked. */
static struct node_extents **account_of(const struct segments *segments, struct node *node)
{
	struct node_extents **link = &node->cache.extents;

	while (*link && (*link)->segments != segments)
		link = &(*link)->next;
	return link;
}

static uint64_t piece_bytes_of(const struct node *node, const struct extent *extent)
{
	uint64_t offset = extent->offset, length = extent->length;

	return offset % EXTENT_PIECE == 0 && length == MIN((uint64_t)EXTENT_PIECE, node->record.size - offset) ? length
													       : 0;
}

int segments_mark(struct segments *segments, uint64_t number, enum segment_state state)
{
	while (segments->count <= number) {
		enum segment_state *states =
			array_grow(segments->states, &segments->capacity, segments->count, sizeof(*states));

		if (!states)
			return -ENOMEM;
		segments->states = states;
		states[segments->count++] = SEGMENT_FREE;
	}
	segments->states[number] = state;
	segments->held += segments->geometry.segment_size;
	return 0;
}

void segments_note_failure(const struct segments *segments, int error, const char *what)
{
	if (!space_is_out(error) && error != -ENOMEM)
		drive_note_trouble(segments->drive, error, what);
}

/* Called with node->lock. */
static bool belongs(const struct segments *segments, const struct node *node, struct extent_key key)
{
	struct extent_key current;

	return segments_key_of(segments, node, &current) && extent_key_equal(key, current) &&
	       segments_serve(segments, node);
}

enum record_standing segments_standing(const struct segments *segments, const struct extent *extent)
{
	AUTO_NODE struct node *node = node_get(segments->volume, extent->key.id);

	if (!node)
		return RECORD_DEAD;
	LOCKED(&node->lock);
	if (!belongs(segments, node, extent->key))
		return RECORD_DEAD;
	return node->cache.pins && piece_bytes_of(node, extent) ? RECORD_PINNED : RECORD_LIVE;
}

/* Called with node->lock. */
static void credit(struct segments *segments, struct node *node, const struct extent *extent)
{
	struct node_extents **link = account_of(segments, node);

	if (*link && (*link)->stamp != extent->key.stamp) {
		segments_disown(link);
		link = account_of(segments, node);
	}
	if (!*link && !(*link = calloc(1, sizeof(**link))))
		return;
	(*link)->segments = segments;
	(*link)->stamp = extent->key.stamp;
	segments_follow_home(*link, node);
	(*link)->bytes += extent->length;
	(*link)->piece_bytes += piece_bytes_of(node, extent);
	segments->live += extent->length;
}

static void index_line(struct segments *segments, uint64_t number, const struct summary_line *line, bool is_new)
{
	const struct extent *extent = &line->extent;
	AUTO_NODE struct node *node = node_get(segments->volume, extent->key.id);

	if (!node)
		return;
	LOCKED(&node->lock);
	node->cache.was_cached = true;
	if (belongs(segments, node, extent->key) &&
	    shared_index_add(segments->shared_index, extent, segments_position(segments, number, line->at)) && is_new)
		credit(segments, node, extent);
}

void segments_index(struct segments *segments, uint64_t number, const struct summary_line *lines, size_t count,
		    bool is_new)
{
	for (size_t i = 0; i < count; i++)
		index_line(segments, number, &lines[i], is_new);
}

/* Takes a record out of the index, and off its file's account. */
static void unindex_line(struct segments *segments, uint64_t number, const struct summary_line *line)
{
	const struct extent *extent = &line->extent;

	if (!shared_index_remove(segments->shared_index, extent, segments_position(segments, number, line->at)))
		return;
	AUTO_NODE struct node *node = node_get(segments->volume, extent->key.id);
	if (!node)
		return;
	LOCKED(&node->lock);
	struct node_extents *account = *account_of(segments, node);
	if (!account || account->stamp != extent->key.stamp)
		return;
	uint64_t bytes = MIN((uint64_t)extent->length, account->bytes);
	account->bytes -= bytes;
	account->piece_bytes = less_or_zero(account->piece_bytes, piece_bytes_of(node, extent));
	segments->live -= account->is_dormant ? 0 : bytes;
}

/* The summary says whose record it was. If that is damaged too, the file's account stays too high until the next mount.
 */
void segments_strike(struct segments *segments, size_t slot, uint64_t entry)
{
	uint64_t position = extent_entry_position(entry), number = position / segments->geometry.segment_size;
	AUTO_SUMMARY struct summary sealed = {0};

	if (!shared_index_holds(segments->shared_index, slot, entry) || number >= segments->count)
		return;
	bool is_open = segments->states[number] == SEGMENT_OPEN;
	const struct summary *summary = is_open ? &segments->head.summary : &sealed;
	if (is_open || log_read_summary(&segments->log, number, &sealed) == 0)
		for (size_t i = 0; i < summary->count; i++)
			if (segments_position(segments, number, summary->lines[i].at) == position)
				unindex_line(segments, number, &summary->lines[i]);
	shared_index_invalidate(segments->shared_index, slot, entry);
	volume_count(segments->volume, COUNT_BAD_COPIES, 1);
}

void segments_release(struct segments *segments, uint64_t number, const struct summary *summary)
{
	for (size_t i = 0; i < summary->count; i++)
		unindex_line(segments, number, &summary->lines[i]);
	int result = log_release(&segments->log, number);
	if (result < 0)
		segments_note_failure(segments, result, "free a part of the cache");
	segments->states[number] = SEGMENT_FREE;
	segments->first_free = MIN(segments->first_free, number);
	segments->held -= segments->geometry.segment_size;
	space_return(segments->drive, segments->geometry.segment_size, CLAIM_CACHE);
}

void segments_erase(struct segments *segments, uint64_t number, const struct erasures *erasures)
{
	AUTO_SUMMARY struct summary summary = {0};
	bool has_any = false;

	int result = log_read_summary(&segments->log, number, &summary);
	for (size_t i = 0; i < summary.count; i++) {
		if (erasures_have(erasures, summary.lines[i].extent.key.id)) {
			unindex_line(segments, number, &summary.lines[i]);
			has_any = true;
		}
	}
	if (has_any)
		result = log_erase(&segments->log, number, &summary, erasures);
	segments->is_unsynced |= has_any;
	if (result < 0 && result != -ENODATA)
		segments_note_failure(segments, result, "erase a part of the cache");
	if (result < 0)
		segments_release(segments, number, &summary);
}

static void shut(struct log_head *head)
{
	head->is_open = false;
	head->indexed = head->buffered = 0;
	summary_clear(&head->summary);
	free(head->buffer);
	head->buffer = NULL;
}

static void abandon(struct segments *segments, int error)
{
	struct log_head *head = &segments->head;

	segments_note_failure(segments, error, "write to the cache");
	segments_release(segments, head->segment, &head->summary);
	shut(head);
}

/* The last block stays in the buffer, and is written again with the records that fill it. */
void segments_flush(struct segments *segments)
{
	struct log_head *head = &segments->head;
	const struct summary *summary = &head->summary;
	size_t used = summary_end(summary) - head->buffered, size = round_up(used, LOG_BLOCK);

	if (head->indexed == summary->count)
		return;
	memset(head->buffer + used, 0, size - used);
	int64_t start = clock_now();
	int result = sys_write(segments->log.fd, head->buffer, size,
			       segments_position(segments, head->segment, head->buffered));
	if (result < 0) {
		abandon(segments, result);
		return;
	}
	drive_note_io(segments->drive, LATENCY_WRITE, start);
	tier_count(segments->drive->tier, TIER_COPIED_BYTES, size);
	segments->written += size;
	segments_index(segments, head->segment, summary->lines + head->indexed, summary->count - head->indexed, true);
	head->indexed = summary->count;
	segments->is_unsynced = true;
	memmove(head->buffer, head->buffer + round_down(used, LOG_BLOCK), used % LOG_BLOCK);
	head->buffered += round_down(used, LOG_BLOCK);
}

void segments_sync(struct segments *segments, pthread_mutex_t *lock)
{
	pthread_mutex_lock(lock);
	bool is_unsynced = segments->is_unsynced;
	segments->is_unsynced = false;
	pthread_mutex_unlock(lock);
	int result = is_unsynced ? sys_sync(segments->log.fd) : 0;
	if (result < 0)
		segments_note_failure(segments, result, "sync the cache");
}

void segments_seal(struct segments *segments)
{
	struct log_head *head = &segments->head;

	segments_flush(segments);
	if (!head->is_open)
		return;
	int result = log_seal(&segments->log, head->segment, &head->summary, head->buffer);
	if (result < 0) {
		abandon(segments, result);
		return;
	}
	segments->written += round_up(head->summary.count * sizeof(struct summary_line), LOG_BLOCK);
	segments->states[head->segment] = SEGMENT_SEALED;
	segments->is_unsynced = true;
	shut(head);
}

int segments_reopen(struct segments *segments, uint64_t number, struct summary *summary, const char *bytes)
{
	struct log_head *head = &segments->head;
	char *buffer = allocate_aligned(LOG_BLOCK, BUFFER_SIZE);

	if (!buffer)
		return -ENOMEM;
	segments_seal(segments);
	head->is_open = true;
	head->segment = number;
	head->summary = *summary;
	head->indexed = summary->count;
	head->buffer = buffer;
	head->buffered = round_down(summary_end(summary), LOG_BLOCK);
	memcpy(buffer, bytes + head->buffered, summary_end(summary) % LOG_BLOCK);
	segments->states[number] = SEGMENT_OPEN;
	*summary = (struct summary){0};
	return 0;
}

bool segments_have_room(const struct segments *segments)
{
	return segments->held + segments->geometry.segment_size <= MIN(segments->limit, EXTENT_LONGEST_LOG) &&
	       !shared_index_is_full(segments->shared_index);
}

static int open_segment(struct segments *segments)
{
	uint64_t size = segments->geometry.segment_size;
	struct summary empty = {0};

	if (!segments_have_room(segments))
		return -ENOSPC;
	if (space_try_take(segments->volume, segments->drive, size, CLAIM_CACHE))
		return -ENOSPC;
	while (segments->first_free < segments->count && segments->states[segments->first_free] != SEGMENT_FREE)
		segments->first_free++;
	uint64_t number = segments->first_free;
	int result = segments_mark(segments, number, SEGMENT_OPEN);
	if (result < 0) {
		space_return(segments->drive, size, CLAIM_CACHE);
		return result;
	}
	result = segments_reopen(segments, number, &empty, "");
	if (result < 0)
		segments_release(segments, number, &empty);
	return result;
}

int segments_append(struct segments *segments, const struct extent *extent, const void *bytes, unsigned count)
{
	struct log_head *head = &segments->head;

	if (!summary_has_room(&head->summary, segments->geometry.segment_size, extent->length))
		segments_seal(segments);
	else if (summary_end(&head->summary) - head->buffered + extent_record_size(extent->length) > BUFFER_SIZE)
		segments_flush(segments);
	int result = head->is_open ? 0 : open_segment(segments);
	uint32_t at = summary_end(&head->summary);
	if (result == 0)
		result = summary_add(&head->summary, (struct summary_line){*extent, at, count});
	if (result == 0)
		extent_record_make((struct extent_record *)(head->buffer + (at - head->buffered)), extent, bytes);
	return result;
}

bool segments_is_buffered(const struct segments *segments, const struct extent *extent)
{
	const struct log_head *head = &segments->head;

	for (size_t i = head->indexed; i < head->summary.count; i++)
		if (memcmp(&head->summary.lines[i].extent, extent, sizeof(*extent)) == 0)
			return true;
	return false;
}

bool segments_have_record(const struct segments *segments, const struct extent *extent)
{
	uint64_t positions[2 * EXTENT_BUCKET];
	struct extent found;

	for (unsigned i = extent_find(&segments->shared_index->map, extent, positions); i-- > 0;)
		if (log_read_extent(&segments->log, positions[i], &found) == 0 &&
		    extent_key_equal(found.key, extent->key) && found.offset == extent->offset &&
		    found.length == extent->length)
			return true;
	return false;
}
