#include "daemon/cache/probe.h"

#include "daemon/cache/cache.h"
#include "daemon/core/heat.h"
#include "daemon/names/paths.h"

#include <errno.h>

/* Of a read of the slow device, whose requests count for more than its bytes: most tails are within it. */
#define SLOW_TAIL_SHARE 32
#define SLOW_TAIL_LEAST (64 * KIB)

static bool is_slowest(const struct volume *volume, const struct drive *drive)
{
	return drive->tier->rank + 1 >= volume->layout->count;
}

struct object *probe_fast_object(struct volume *volume, struct node *node)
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

static bool is_unchanged(struct probe *probe)
{
	LOCKED(&probe->node->lock);
	return probe->node->version == probe->version;
}

static bool clear_buffer(struct probe *probe, uint64_t size)
{
	probe->buffered = 0;
	if (size > probe->capacity) {
		free(probe->buffer);
		probe->buffer = malloc(size);
		probe->capacity = probe->buffer ? size : 0;
	}
	return probe->buffer;
}

static bool peek(struct probe *probe, uint64_t offset, uint64_t size)
{
	struct extent_read read = {probe->file.key, offset, size, .reader = READER_BACKGROUND};
	struct extent_source source;
	bool found = extents_lookup(&probe->file, &read, false, &source, probe->buffer);

	probe->saw_only_kept &= !found || !source.saw_unkept;
	return found;
}

/* With no `object`, from the cache. */
static const void *fill_buffer(struct probe *probe, struct object *object, uint64_t offset, uint64_t size)
{
	if (!clear_buffer(probe, size))
		return NULL;
	bool got =
		object ? object_read(object, probe->buffer, size, offset) == (ssize_t)size : peek(probe, offset, size);
	if (!got || !is_unchanged(probe))
		return NULL;
	probe->buffered_at = offset;
	probe->buffered = size;
	return probe->buffer;
}

const void *probe_bytes(struct probe *probe, uint64_t offset, uint64_t size)
{
	if (!size || offset > probe->file.size || size > probe->file.size - offset)
		return NULL;
	if (offset >= probe->buffered_at && offset + size <= probe->buffered_at + probe->buffered)
		return probe->buffer + (offset - probe->buffered_at);
	if (probe->object)
		size = MAX(size, MIN(probe->read_ahead, probe->file.size - offset));
	return fill_buffer(probe, probe->object, offset, size);
}

static const void *read_slow_end(struct probe *probe, uint64_t size)
{
	uint64_t generous = MAX(size, MIN(MAX(probe->file.size / SLOW_TAIL_SHARE, SLOW_TAIL_LEAST), 4 * MIB));
	uint64_t offset = round_down(less_or_zero(probe->file.size, generous), OBJECT_ALIGN);
	AUTO_OBJECT struct object *home = NULL;

	if (cache_open_home(probe->node, HOME_UNCACHED, &home) < 0 || !home)
		return NULL;
	struct drive *drive = probe->volume->drives[object_device(home)->index];
	heat_count_reads(probe->volume, drive, 1, probe->file.size - offset, 0);
	probe->tail_was_slow = true;
	return fill_buffer(probe, home, offset, probe->file.size - offset)
		       ? probe_bytes(probe, probe->file.size - size, size)
		       : NULL;
}

static bool reach_back(struct probe *probe, struct table_end *end)
{
	const void *bytes = probe_bytes(probe, probe->file.size - end->wanted, end->wanted);

	if (!bytes && probe->tail_at_any_cost)
		bytes = read_slow_end(probe, end->wanted);
	end->bytes = (struct bytes){bytes, end->wanted};
	return bytes;
}

static int read_index(struct probe *probe, struct table_end *end)
{
	struct table_layout layout;

	int result = table_layout_read(end, &layout);
	if (result)
		return result;
	probe->tail_start = layout.tail_start;
	return table_index_read(end, &layout, &probe->index);
}

static unsigned heat_at(void *context, uint64_t offset)
{
	struct probe *probe = context;

	return extent_count(extents_map(&probe->file), probe->file.key, offset);
}

static struct bytes fetch(void *context, struct block_extent extent)
{
	const void *bytes = probe_bytes(context, extent.offset, extent.length);

	return (struct bytes){bytes, bytes ? extent.length : 0};
}

static unsigned grain_of(struct volume *volume, struct node *node)
{
	AUTO_NODE struct node *directory = paths_parent(volume, node);
	unsigned grain = directory ? directory->cache.heir.grain : 0;

	return grain ? grain : PAGE_GRAIN;
}

/* Takes over `range`, which is NULL for a table whose keys cannot be compared. */
static void remember(struct probe *probe, struct key_range *range)
{
	struct node *node = probe->node;

	LOCKED(&node->lock);
	free(node->cache.heir.range);
	node->cache.heir.range = range;
	node->cache.heir.was_probed = true;
	node->cache.heir.probed_version = probe->version;
}

bool probe_has_seen(struct node *node)
{
	LOCKED(&node->lock);
	return probe_knows(node);
}

int probe_open(struct probe *probe)
{
	if (!extents_open(probe->volume, probe->node, &probe->file) || probe->file.version != probe->version) {
		probe->file.is_below = false;
		return -ENODATA;
	}
	probe->tail_start = probe->file.size;
	probe->saw_only_kept = true;
	probe->source =
		(struct table_source){&probe->index, grain_of(probe->volume, probe->node), probe, heat_at, fetch};

	struct table_end end = {.file_size = probe->file.size};
	int result = read_index(probe, &end);
	while (result == -EAGAIN)
		result = reach_back(probe, &end) ? read_index(probe, &end) : -ENODATA;
	if ((result != -ENODATA || probe->tail_was_slow) && !probe_has_seen(probe->node))
		remember(probe, result ? NULL : key_range_of(&probe->source));
	return result;
}

void probe_close(struct probe *probe)
{
	table_index_release(&probe->index);
	extents_close(&probe->file);
	object_unref(probe->object);
	free(probe->buffer);
}

void probe_keep_tail(struct probe *probe)
{
	uint64_t size = probe->file.size;

	if (!probe->file.is_below || probe->tail_start >= size)
		return;
	uint64_t start = round_down(probe->tail_start, probe->source.grain);
	const void *bytes = size - start <= TAIL_LIMIT ? probe_bytes(probe, start, size - start) : NULL;
	if (bytes)
		extents_offer(&probe->file, start, bytes, size - start, EXTENTS_KEEP);
}
