#include "daemon/io/read.h"

#include "daemon/cache/cache.h"
#include "daemon/cache/extents.h"
#include "daemon/clients/client_table.h"
#include "daemon/clients/sampler.h"
#include "daemon/core/heat.h"
#include "daemon/core/home.h"
#include "daemon/host/procfs.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

/* A sequential reader of the mount's pages leaves no more than about twice this in the tier's page cache. */
#define DROP_BEHIND MIB
#define RETRY_PAUSE (500 * MILLISECOND)
#define LARGE_READ (128 * KIB)

/* A read, with the file as it was when the read began. */
struct read {
	char *buffer;
	size_t size; /* as asked for, which keeps it aligned */
	uint64_t offset;
	size_t expected; /* of that, what lies within the file */
	enum extent_reader kind;
	enum read_paging paging;
	bool fills_pages;
	bool is_table; /* or a blob file. The cache has other files only if they were promoted */
	bool foreground;
	bool changing;
	bool in_bucket;
	uint64_t version;
};

static void begin(struct node *node, struct read *read, bool is_lookup)
{
	LOCKED(&node->lock);
	read->expected = MIN(read->size, less_or_zero(node->record.size, read->offset));
	read->changing = node->open.writers;
	read->in_bucket = node->home && node->home->device->bucket;
	read->version = node->version;
	read->is_table = role_is_immutable(node->record.role);
	read->foreground = is_lookup && read->expected && !node->open.writers && read->is_table;
	heat_add(node, read->foreground);
}

static bool has_changed(struct node *node, const struct read *read)
{
	LOCKED(&node->lock);
	return read->changing || node->version != read->version;
}

static uint32_t sample_flags(const struct read *read)
{
	if (read->fills_pages)
		return SAMPLE_FILLS_PAGES;
	return read->paging == PAGING_TIER ? SAMPLE_PAGED : 0;
}

static void count(struct volume *volume, struct node *node, const struct read *read, struct drive *drive, size_t bytes,
		  bool from_extents)
{
	heat_count_reads(volume, drive, 1, bytes, read->foreground);
	if (read->foreground)
		sampler_offer(client_table_sampler(volume->client_table), node->id, read->offset, bytes,
			      (from_extents ? SAMPLE_FROM_EXTENTS : 0) | sample_flags(read));
}

/* The mount's own readahead is small, for the sake of mapped tables. A sequential reader gets that of the tier's file
 * system instead, unless it reads ahead by itself, with O_DIRECT or in large reads. */
static enum home_access access_of(const struct read *read)
{
	bool reads_ahead = read->paging == PAGING_NONE || (read->paging == PAGING_TIER && read->size >= LARGE_READ);

	/* A request to an object store costs more than its bytes, and most reads of a file's start go on. */
	if (read->in_bucket)
		return read->kind == READER_LOOKUP && read->offset ? HOME_RANDOM : HOME_SEQUENTIAL;
	if (read->kind != READER_LOOKUP && !reads_ahead)
		return HOME_SEQUENTIAL;
	return read->paging == PAGING_TIER ? HOME_RANDOM : HOME_UNCACHED;
}

static void drop_behind(struct object *home, const struct read *read)
{
	uint64_t end = round_down(read->offset + read->expected, DROP_BEHIND),
		 start = less_or_zero(end, 2 * DROP_BEHIND);

	if (read->paging == PAGING_MOUNT && access_of(read) == HOME_SEQUENTIAL && !read->changing && end > read->offset)
		object_drop_range(home, start, end - start);
}

/* An engine takes a failed read for damage, so a read waits for as long as an object store is away. */
static ssize_t read_patiently(struct object *home, const struct read *read)
{
	if (read->in_bucket && read->kind == READER_BACKGROUND)
		object_prefetch(home, read->offset, read->size);
	for (;; clock_sleep(RETRY_PAUSE)) {
		ssize_t got = object_read(home, read->buffer, read->size, read->offset);

		if (got >= 0 || !object_device(home)->bucket)
			return got;
		if (got != -EREMOTEIO || !procfs_requester_waits())
			return -EIO;
	}
}

/* The kernel takes a short read for the end of the file. So a short read is an error, unless the file has changed. */
static ssize_t read_home(struct volume *volume, struct node *node, const struct read *read)
{
	AUTO_OBJECT struct object *home = NULL;
	int result = cache_open_home(node, access_of(read), &home);

	if (result || !home)
		return result;
	struct drive *drive = volume->drives[object_device(home)->index];
	volume_expect_io(volume, drive);
	int64_t start = clock_now();
	ssize_t got = read_patiently(home, read);
	drive_note_io(drive, LATENCY_READ, start);
	if (got < (ssize_t)read->expected && (got < 0 || !has_changed(node, read))) {
		tier_count(drive->tier, TIER_ERRORS, 1);
		return node_log_error(node, got < 0 ? (int)got : -EIO, got < 0 ? "read" : "find all the bytes of");
	}
	got = MIN(got, (ssize_t)read->expected);
	count(volume, node, read, drive, got, false);
	drop_behind(home, read);
	return got;
}

static ssize_t read_through_caches(struct volume *volume, const struct extents_file *file, const struct read *read);

/* Reads from whatever is slower than the cache of `file`. */
static ssize_t read_below(struct volume *volume, const struct extents_file *file, const struct read *read)
{
	AUTO_EXTENTS struct extents_file next = {0};

	return extents_open_next(file, &next) ? read_through_caches(volume, &next, read)
					      : read_home(volume, file->node, read);
}

static ssize_t read_through_caches(struct volume *volume, const struct extents_file *file, const struct read *read)
{
	struct extent_read range = {file->key, read->offset, read->expected,
				    read->offset + read->expected == file->size,
				    read->is_table ? read->kind : READER_BACKGROUND};
	struct extent_source source;

	struct drive *drive = extents_lookup(file, &range, read->paging == PAGING_TIER, &source, read->buffer);
	if (drive) {
		tier_count(drive->tier, TIER_BLOCK_HITS, 1);
		count(volume, file->node, read, drive, read->expected, true);
		return (ssize_t)read->expected;
	}
	struct extent_read widened = extents_widen(file, &range);
	AUTO_FREE char *wider = widened.length > range.length ? allocate_aligned(OBJECT_ALIGN, widened.length) : NULL;
	struct read miss = *read;
	if (wider) {
		miss.buffer = wider;
		miss.offset = widened.offset;
		miss.size = miss.expected = widened.length;
	}
	ssize_t got = read_below(volume, file, &miss);
	if (got != (ssize_t)miss.expected)
		return wider ? read_below(volume, file, read) : got;
	extents_missed(file, &range, wider ? &widened : &range, &source, miss.buffer);
	if (wider)
		memcpy(read->buffer, wider + (read->offset - miss.offset), read->expected);
	return (ssize_t)read->expected;
}

static enum extent_reader reader_of(struct volume *volume, struct node *node, pid_t thread, const struct read *read)
{
	/* A thread in another pid namespace has no name to go by, but its compaction's reads still count as a scan. */
	if (thread == DAEMON_THREAD || (thread && callers_is_background(volume->callers, thread, clock_now())))
		return READER_BACKGROUND;
	return streams_continue(&node->streams, read->offset, read->size) ? READER_SCAN : READER_LOOKUP;
}

ssize_t read_bytes(struct volume *volume, struct node *node, struct reader reader, void *buffer, size_t size,
		   uint64_t offset)
{
	struct read read = {.buffer = buffer,
			    .size = size,
			    .offset = offset,
			    .paging = reader.paging,
			    .fills_pages = reader.fills_pages};
	AUTO_EXTENTS struct extents_file file = {0};

	read.kind = reader_of(volume, node, reader.thread, &read);
	begin(node, &read, read.kind == READER_LOOKUP);
	if (read.changing) {
		home_observe(volume, node);
		begin(node, &read, false);
	}
	if (!read.expected)
		return 0;
	if (read.changing || !extents_open(volume, node, &file) || file.version != read.version)
		return read_home(volume, node, &read);
	return read_through_caches(volume, &file, &read);
}

off_t read_seek(struct volume *volume, struct node *node, uint64_t offset, int whence)
{
	AUTO_OBJECT struct object *home = NULL;

	LOCKED(&node->change_lock);
	home_observe(volume, node);
	uint64_t size = node_record(node).size;
	if (offset >= size || !node->home)
		return -ENXIO;
	int result = home_open(node, &home);
	if (result)
		return result;
	off_t found = object_seek(home, offset, whence);
	if (found < (off_t)size)
		return found;
	return whence == SEEK_HOLE ? (off_t)size : -ENXIO;
}
