#include "tiers/extents/extent_log.h"

#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

/* The last bytes of a sealed segment. The lines of its summary come just before. */
struct footer {
	uint64_t count;
	uint64_t checksum; /* of the lines and the count, seeded with the segment's number */
};

static size_t summary_size(size_t count)
{
	return count * sizeof(struct summary_line) + sizeof(struct footer);
}

int summary_add(struct summary *summary, struct summary_line line)
{
	struct summary_line *lines = array_grow(summary->lines, &summary->capacity, summary->count, sizeof(*lines));

	if (!lines)
		return -ENOMEM;
	summary->lines = lines;
	lines[summary->count++] = line;
	return 0;
}

void summary_clear(struct summary *summary)
{
	free(summary->lines);
	*summary = (struct summary){0};
}

uint32_t summary_end(const struct summary *summary)
{
	const struct summary_line *last = summary->count ? &summary->lines[summary->count - 1] : NULL;

	return last ? last->at + extent_record_size(last->extent.length) : 0;
}

bool summary_has_room(const struct summary *summary, uint64_t segment_size, size_t length)
{
	return summary_end(summary) + extent_record_size(length) + summary_size(summary->count + 1) <= segment_size;
}

int summary_rebuild(struct summary *summary, const char *bytes, uint64_t segment_size)
{
	for (;;) {
		uint32_t at = summary_end(summary);
		const struct extent_record *record = (const void *)(bytes + at);

		if (!extent_record_is_sound(record, segment_size - at) ||
		    !summary_has_room(summary, segment_size, record->extent.length))
			return 0;
		int result = summary_add(summary, (struct summary_line){record->extent, at, 1});
		if (result < 0)
			return result;
	}
}

int64_t log_next_segment(const struct log *log, uint64_t from)
{
	off_t found = lseek(log->fd, (off_t)(from * log->segment_size), SEEK_DATA);

	return found < 0 ? -errno : (int64_t)(found / log->segment_size);
}

int log_release(const struct log *log, uint64_t segment)
{
	return sys_allocate(log->fd, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, segment * log->segment_size,
			    log->segment_size);
}

static uint64_t checksum_of(const struct footer *footer, uint64_t segment)
{
	size_t size = footer->count * sizeof(struct summary_line);

	return extent_hash((const char *)footer - size, size + sizeof(footer->count), segment);
}

int log_seal(const struct log *log, uint64_t segment, const struct summary *summary, const void *block)
{
	size_t size = round_up(summary_size(summary->count), LOG_BLOCK), start = log->segment_size - size;
	AUTO_FREE char *bytes = allocate_aligned(LOG_BLOCK, size);

	if (!bytes)
		return -ENOMEM;
	struct footer *footer = (struct footer *)(bytes + size) - 1;
	memset(bytes, 0, size);
	memcpy(bytes, block, less_or_zero(summary_end(summary), start));
	if (summary->count)
		memcpy((struct summary_line *)footer - summary->count, summary->lines,
		       summary->count * sizeof(*summary->lines));
	footer->count = summary->count;
	footer->checksum = checksum_of(footer, segment);
	return sys_write(log->fd, bytes, size, segment * log->segment_size + start);
}

static int read_range(const struct log *log, uint64_t position, size_t size, char **out)
{
	char *bytes = allocate_aligned(LOG_BLOCK, size);
	ssize_t got = bytes ? sys_read_direct(log->fd, bytes, size, position) : -ENOMEM;

	if (got < 0) {
		free(bytes);
		return (int)got;
	}
	memset(bytes + got, 0, size - got);
	*out = bytes;
	return 0;
}

/* A header is as long as the records' alignment, so it never crosses a block. */
int log_read_extent(const struct log *log, uint64_t position, struct extent *extent)
{
	AUTO_FREE char *block = NULL;
	int result = read_range(log, round_down(position, LOG_BLOCK), LOG_BLOCK, &block);

	if (result == 0)
		memcpy(extent, block + position % LOG_BLOCK + offsetof(struct extent_record, extent), sizeof(*extent));
	return result;
}

int log_read_segment(const struct log *log, uint64_t segment, size_t size, char **bytes)
{
	return read_range(log, segment * log->segment_size, round_up(MAX(size, (size_t)1), LOG_BLOCK), bytes);
}

static int write_zeros(const struct log *log, uint64_t position, size_t size)
{
	uint64_t start = round_down(position, LOG_BLOCK), span = round_up(position + size, LOG_BLOCK) - start;
	AUTO_FREE char *bytes = NULL;
	int result = read_range(log, start, span, &bytes);

	if (result < 0)
		return result;
	memset(bytes + (position - start), 0, size);
	return sys_write(log->fd, bytes, span, start);
}

/* The summary is rewritten only after the zeros are synced. So after a crash it still names any record left to
 * erase. */
int log_erase(const struct log *log, uint64_t segment, struct summary *summary, const struct erasures *erasures)
{
	uint64_t base = segment * log->segment_size, run = 0;
	AUTO_FREE char *last_block = NULL;
	int result = 0;

	for (size_t i = 0; i < summary->count && result == 0; i++) {
		struct summary_line *line = &summary->lines[i];
		uint64_t size = extent_record_size(line->extent.length);

		if (!erasures_have(erasures, line->extent.key.id))
			continue;
		line->extent.key = (struct extent_key){0};
		run += size;
		if (run < MIB && i + 1 < summary->count && erasures_have(erasures, line[1].extent.key.id))
			continue;
		result = write_zeros(log, base + line->at + size - run, run);
		run = 0;
	}
	if (result == 0)
		result = sys_sync(log->fd)
				 ?: read_range(log, base + round_down(summary_end(summary), LOG_BLOCK), LOG_BLOCK,
					       &last_block);
	return result ?: log_seal(log, segment, summary, last_block);
}

static int take_lines(const struct summary_line *lines, size_t count, uint64_t segment_size, struct summary *summary)
{
	for (size_t i = 0; i < count; i++) {
		size_t length = lines[i].extent.length;

		if (lines[i].at != summary_end(summary) || !length || length > EXTENT_LARGEST ||
		    !summary_has_room(summary, segment_size, length))
			return -ENODATA;
		int result = summary_add(summary, lines[i]);
		if (result < 0)
			return result;
	}
	return 0;
}

/* The first read is long enough for the summary of blocks of a usual size. */
int log_read_summary(const struct log *log, uint64_t segment, struct summary *summary)
{
	size_t size = round_up(log->segment_size / 128, LOG_BLOCK);

	for (;;) {
		AUTO_FREE char *bytes = NULL;
		int result = read_range(log, (segment + 1) * log->segment_size - size, size, &bytes);

		if (result < 0)
			return result;
		const struct footer *footer = (const struct footer *)(bytes + size) - 1;
		if (footer->count > log->segment_size / (2 * sizeof(struct summary_line)))
			return -ENODATA;
		if (summary_size(footer->count) > size) {
			size = round_up(summary_size(footer->count), LOG_BLOCK);
			continue;
		}
		if (footer->checksum != checksum_of(footer, segment))
			return -ENODATA;
		result = take_lines((const struct summary_line *)footer - footer->count, footer->count,
				    log->segment_size, summary);
		if (result < 0)
			summary_clear(summary);
		return result;
	}
}
