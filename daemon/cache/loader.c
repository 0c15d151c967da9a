#include "daemon/cache/loader.h"

#include "daemon/core/space.h"

#include <errno.h>

/* The counts in a summary may be old. They keep a hot extent until it has had time to be read again. */
enum { MOST_SEEDED = 3 };

static int take_segments(struct segments *segments)
{
	for (int64_t number = 0;; number++) {
		number = log_next_segment(&segments->log, number);
		if (number < 0)
			return number == -ENXIO ? 0 : (int)number;
		if (segments_position(segments, number, 0) >= EXTENT_LONGEST_LOG)
			return -EFBIG;
		int result = segments_mark(segments, number, SEGMENT_FOUND);
		if (result < 0)
			return result;
		segments->drive->cached += segments->geometry.segment_size;
	}
}

static int open_log(struct segments *segments)
{
	if (segments->folder < 0)
		return segments->folder;
	return log_open(segments->drive->device, segments->folder, segments->geometry.segment_size, &segments->log);
}

int loader_open(struct segments *segments, uint64_t capacity)
{
	segments->folder = log_folder_open(segments->drive->device, &segments->geometry);
	if (open_log(segments) == 0 && extents_segment_suits(segments->geometry.segment_size, capacity) &&
	    take_segments(segments) == 0)
		return 0;
	loader_close(segments);
	segments->geometry.segment_size = extents_segment_size(capacity);
	segments->folder = log_folder_create(segments->drive->device, &segments->geometry);
	return open_log(segments);
}

void loader_close(struct segments *segments)
{
	log_close(&segments->log);
	summary_clear(&segments->head.summary);
	free(segments->head.buffer);
	segments->head = (struct log_head){0};
	space_return(segments->drive, segments->held, CLAIM_CACHE);
	cleanup_close(&segments->folder);
	free(segments->states);
	segments->states = NULL;
	segments->folder = -1;
	segments->held = 0;
	segments->count = segments->capacity = segments->first_free = 0;
}

static void take_lines(struct segments *segments, uint64_t number, const struct summary *summary)
{
	bool is_new = segments->states[number] == SEGMENT_FOUND;

	segments_index(segments, number, summary->lines, summary->count, is_new);
	for (size_t i = 0; is_new && i < summary->count; i++) {
		const struct summary_line *line = &summary->lines[i];

		extent_raise(&segments->shared_index->map, line->extent.key, line->extent.offset,
			     MIN(line->count, (uint32_t)MOST_SEEDED));
	}
	segments->states[number] = SEGMENT_SEALED;
}

/* A segment without a summary was being filled, or lost it in a power cut. */
static int recover(struct segments *segments, uint64_t number, struct summary *summary)
{
	uint64_t size = segments->geometry.segment_size;
	AUTO_FREE char *bytes = NULL;
	int result = log_read_segment(&segments->log, number, size, &bytes);

	if (result == 0)
		result = summary_rebuild(summary, bytes, size);
	if (result < 0 || !summary->count)
		return result < 0 ? result : -ENODATA;
	take_lines(segments, number, summary);
	return segments_reopen(segments, number, summary, bytes);
}

static void load(struct segments *segments, uint64_t number)
{
	AUTO_SUMMARY struct summary summary = {0};
	int result = log_read_summary(&segments->log, number, &summary);

	if (result == 0)
		take_lines(segments, number, &summary);
	else if (result == -ENODATA)
		result = recover(segments, number, &summary);
	if (result < 0 && result != -ENODATA)
		segments_note_failure(segments, result, "read the cache");
	if (result < 0)
		segments_release(segments, number, &summary);
}

bool loader_step(struct segments *segments, size_t *next)
{
	for (; *next < segments->count; ++*next) {
		if (segments->states[*next] == SEGMENT_FOUND || segments->states[*next] == SEGMENT_UNINDEXED) {
			load(segments, *next);
			return true;
		}
	}
	return false;
}

void loader_restart(struct segments *segments)
{
	for (size_t i = 0; i < segments->count; i++)
		if (segments->states[i] == SEGMENT_SEALED)
			segments->states[i] = SEGMENT_UNINDEXED;
	segments_index(segments, segments->head.segment, segments->head.summary.lines, segments->head.indexed, false);
}
