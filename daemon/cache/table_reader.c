#include "daemon/cache/table_reader.h"

#include "daemon/cache/cache.h"
#include "daemon/core/heat.h"
#include "daemon/names/paths.h"

#include <errno.h>

/* How much of a table's end to read from the slow device at once. Requests cost more than bytes there, and most tails
 * fit in this. */
#define SLOW_TAIL_SHARE 32
#define SLOW_TAIL_LEAST (64 * KIB)

static bool is_slowest(const struct volume *volume, const struct drive *drive)
{
	return drive->tier->rank + 1 >= volume->layout->count;
}

struct object *table_reader_fast_object(struct volume *volume, struct node *node)
{
	struct object *object = NULL;

	pthread_mutex_lock(&node->lock);
	const struct drive *home = node->home;
	pthread_mutex_unlock(&node->lock);
	if (!home || is_slowest(volume, home) || cache_open_home(node, HOME_RANDOM, &object) < 0 || !object)
		return NULL;
	if (!is_slowest(volume, volume->drives[object_device(object)->index]))
		return object;
	object_unref(object); /* it has just moved */
	return NULL;
}

static bool is_unchanged(struct table_reader *reader)
{
	LOCKED(&reader->node->lock);
	return reader->node->version == reader->version;
}

static bool clear_buffer(struct table_reader *reader, uint64_t size)
{
	reader->buffered = 0;
	if (size > reader->capacity) {
		free(reader->buffer);
		reader->buffer = malloc(size);
		reader->capacity = reader->buffer ? size : 0;
	}
	return reader->buffer;
}

static bool peek(struct table_reader *reader, uint64_t offset, uint64_t size)
{
	struct extent_read read = {reader->file.key, offset, size, .reader = READER_BACKGROUND};
	struct extent_source source;
	bool found = extents_lookup(&reader->file, &read, false, &source, reader->buffer);

	reader->saw_only_kept &= !found || !source.saw_unkept;
	return found;
}

/* With no `object`, from the cache. */
static const void *fill_buffer(struct table_reader *reader, struct object *object, uint64_t offset, uint64_t size)
{
	if (!clear_buffer(reader, size))
		return NULL;
	bool got = object ? object_read(object, reader->buffer, size, offset) == (ssize_t)size
			  : peek(reader, offset, size);
	if (!got || !is_unchanged(reader))
		return NULL;
	reader->buffered_at = offset;
	reader->buffered = size;
	return reader->buffer;
}

const void *table_reader_bytes(struct table_reader *reader, uint64_t offset, uint64_t size)
{
	if (!size || offset > reader->file.size || size > reader->file.size - offset)
		return NULL;
	if (offset >= reader->buffered_at && offset + size <= reader->buffered_at + reader->buffered)
		return reader->buffer + (offset - reader->buffered_at);
	if (reader->object)
		size = MAX(size, MIN(reader->read_ahead, reader->file.size - offset));
	return fill_buffer(reader, reader->object, offset, size);
}

static const void *read_slow_end(struct table_reader *reader, uint64_t size)
{
	uint64_t generous = MAX(size, MIN(MAX(reader->file.size / SLOW_TAIL_SHARE, SLOW_TAIL_LEAST), 4 * MIB));
	uint64_t offset = round_down(less_or_zero(reader->file.size, generous), OBJECT_ALIGN);
	AUTO_OBJECT struct object *home = NULL;

	if (cache_open_home(reader->node, HOME_UNCACHED, &home) < 0 || !home)
		return NULL;
	struct drive *drive = reader->volume->drives[object_device(home)->index];
	heat_count_reads(reader->volume, drive, 1, reader->file.size - offset, 0);
	reader->tail_was_slow = true;
	return fill_buffer(reader, home, offset, reader->file.size - offset)
		       ? table_reader_bytes(reader, reader->file.size - size, size)
		       : NULL;
}

static bool reach_back(struct table_reader *reader, struct table_end *end)
{
	const void *bytes = table_reader_bytes(reader, reader->file.size - end->wanted, end->wanted);

	if (!bytes && reader->tail_at_any_cost)
		bytes = read_slow_end(reader, end->wanted);
	end->bytes = (struct bytes){bytes, end->wanted};
	return bytes;
}

static int read_index(struct table_reader *reader, struct table_end *end)
{
	struct table_layout layout;

	int result = table_layout_read(end, &layout);
	if (result)
		return result;
	reader->tail_start = layout.tail_start;
	return table_index_read(end, &layout, &reader->index);
}

static unsigned heat_at(void *context, uint64_t offset)
{
	struct table_reader *reader = context;

	return extent_count(extents_map(&reader->file), reader->file.key, offset);
}

static struct bytes fetch(void *context, struct block_extent extent)
{
	const void *bytes = table_reader_bytes(context, extent.offset, extent.length);

	return (struct bytes){bytes, bytes ? extent.length : 0};
}

static unsigned grain_of(struct volume *volume, struct node *node)
{
	AUTO_NODE struct node *directory = paths_parent(volume, node);
	unsigned grain = directory ? directory->cache.warming.grain : 0;

	return grain ? grain : PAGE_GRAIN;
}

/* Takes over `range`, which is NULL for a table whose keys cannot be compared. */
static void remember(struct table_reader *reader, struct key_range *range)
{
	struct node *node = reader->node;

	LOCKED(&node->lock);
	free(node->cache.warming.range);
	node->cache.warming.range = range;
	node->cache.warming.was_inspected = true;
	node->cache.warming.inspected_version = reader->version;
}

bool table_reader_has_seen(struct node *node)
{
	LOCKED(&node->lock);
	return table_reader_knows(node);
}

int table_reader_open(struct table_reader *reader)
{
	if (!extents_open(reader->volume, reader->node, &reader->file) || reader->file.version != reader->version) {
		reader->file.is_below = false;
		return -ENODATA;
	}
	reader->tail_start = reader->file.size;
	reader->saw_only_kept = true;
	reader->source =
		(struct table_source){&reader->index, grain_of(reader->volume, reader->node), reader, heat_at, fetch};

	struct table_end end = {.file_size = reader->file.size};
	int result = read_index(reader, &end);
	while (result == -EAGAIN)
		result = reach_back(reader, &end) ? read_index(reader, &end) : -ENODATA;
	if ((result != -ENODATA || reader->tail_was_slow) && !table_reader_has_seen(reader->node))
		remember(reader, result ? NULL : key_range_of(&reader->source));
	return result;
}

void table_reader_close(struct table_reader *reader)
{
	table_index_release(&reader->index);
	extents_close(&reader->file);
	object_unref(reader->object);
	free(reader->buffer);
}

void table_reader_keep_tail(struct table_reader *reader)
{
	uint64_t size = reader->file.size;

	if (!reader->file.is_below || reader->tail_start >= size)
		return;
	uint64_t start = round_down(reader->tail_start, reader->source.grain);
	const void *bytes = size - start <= TAIL_LIMIT ? table_reader_bytes(reader, start, size - start) : NULL;
	if (bytes)
		extents_offer(&reader->file, start, bytes, size - start, EXTENTS_KEEP);
}
