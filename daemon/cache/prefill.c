#include "daemon/cache/prefill.h"

#include "daemon/cache/ancestry.h"

#include <errno.h>
#include <math.h>

/* The count that a miss needs. Heat of 0 never earns room, however much is free. */
static unsigned threshold_of(const struct probe *table)
{
	return MAX(atomic_load(&extents_map(&table->file)->index->threshold), 1U);
}

static bool offer(struct probe *table, const struct table_read *read, unsigned count)
{
	uint64_t length = MIN(read->length, table->file.size - read->offset);
	const void *bytes =
		table->file.is_below && length <= DATA_BLOCK_LIMIT ? probe_bytes(table, read->offset, length) : NULL;

	if (!bytes)
		return false;
	extents_offer(&table->file, read->offset, bytes, length, count);
	volume_count(table->volume, COUNT_PREFILLED_BYTES, length);
	return true;
}

/* A block that is not admitted still gets its count, and so needs fewer misses of its own. */
static void fill_by_heat(struct probe *table, const float *heat)
{
	for (struct table_read read = {0}; read.end < table->index.count;) {
		read = table_read_of(&table->index, read.end, table->source.grain);
		unsigned count = MIN(table_read_count(&read, heat), (unsigned)EXTENT_HOTTEST);

		if (count && !(count >= threshold_of(table) && offer(table, &read, count)))
			extent_raise(extents_map(&table->file), table->file.key, read.offset, count);
	}
}

/* Nothing tells a flush's blocks apart. They get no count, so that what they earn is a fair measure for later flushes.
 */
static void fill_flush(struct probe *table)
{
	if (!table->file.is_below || ancestry_flush_heat(table) + 0.5 < threshold_of(table))
		return;
	for (struct table_read read = {0}; read.end < table->index.count;) {
		read = table_read_of(&table->index, read.end, table->source.grain);
		offer(table, &read, 0);
	}
}

static void fill_output(struct probe *table)
{
	AUTO_FREE float *heat = calloc(table->index.count, sizeof(*heat));

	if (!heat || ancestry_inherit(table, heat) <= 0)
		return;
	volume_count(table->volume, COUNT_HEIRS, 1);
	fill_by_heat(table, heat);
}

void prefill_sealed(struct volume *volume, struct node *node, uint64_t version, struct object *home)
{
	AUTO_PROBE struct probe table = {volume, node, version, object_ref(home)};

	int result = probe_open(&table);
	probe_keep_tail(&table);
	if (result == -ENOTSUP || result == -EBADMSG || result == -EFBIG)
		volume_count(volume, COUNT_OPAQUE_TABLES, 1);
	if (result || !table.index.count)
		return;
	if (ancestry_is_flush(node))
		fill_flush(&table);
	else
		fill_output(&table);
}

void prefill_moved(struct volume *volume, struct node *node, uint64_t version, struct object *old)
{
	AUTO_PROBE struct probe table = {volume, node, version, .object = object_ref(old)};

	int result = probe_open(&table);
	probe_keep_tail(&table);
	if (result || !table.file.is_below)
		return;
	AUTO_FREE float *heat = calloc(table.index.count, sizeof(*heat));
	if (heat && table_heat(&table.source, heat) > 0)
		fill_by_heat(&table, heat);
}

void prefill_opened(struct volume *volume, struct node *node, uint64_t version)
{
	AUTO_PROBE struct probe table = {volume, node, version};

	if (probe_open(&table) != -ENODATA && !table.saw_only_kept)
		probe_keep_tail(&table);
}
