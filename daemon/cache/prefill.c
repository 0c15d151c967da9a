#include "daemon/cache/prefill.h"

#include "daemon/cache/compaction_inputs.h"
#include "daemon/names/level.h"

#include <errno.h>
#include <math.h>

#define BULK_READ (256 * KIB) /* so that pages which memory has lost meanwhile cost few requests */

/* The count that a miss needs. Heat of 0 never earns room, however much is free. */
static unsigned threshold_of(const struct table_reader *table)
{
	return MAX(atomic_load(&extents_map(&table->file)->index->threshold), 1U);
}

static bool offer(struct table_reader *table, const struct table_read *read, unsigned count)
{
	uint64_t length = MIN(read->length, table->file.size - read->offset);
	const void *bytes = table->file.is_below && length <= DATA_BLOCK_LIMIT
				    ? table_reader_bytes(table, read->offset, length)
				    : NULL;

	if (!bytes)
		return false;
	extents_offer(&table->file, read->offset, bytes, length, count);
	volume_count(table->volume, COUNT_PREFILLED_BYTES, length);
	return true;
}

/* A block that is not admitted still gets its count, and so needs fewer misses of its own. */
static void fill_by_heat(struct table_reader *table, const float *heat)
{
	for (struct table_read read = {0}; read.end < table->index.count;) {
		read = table_read_of(&table->index, read.end, table->source.grain);
		unsigned count = MIN(table_read_count(&read, heat), (unsigned)EXTENT_HOTTEST);

		if (count && !(count >= threshold_of(table) && offer(table, &read, count)))
			extent_raise(extents_map(&table->file), table->file.key, read.offset, count);
	}
}

static bool is_of_cached_level(const struct table_reader *table)
{
	int rank = node_record(table->node).level == NO_LEVEL ? NO_RANK : level_rank(table->volume, table->node);

	return rank != NO_RANK && rank < RANKS && table->volume->cache.cached_ranks & 1U << rank &&
	       extents_learn_from_misses(&table->file);
}

/* Its blocks get the least count that keeps them for now, unless they have inherited more. */
static void fill_all(struct table_reader *table, const float *heat)
{
	table->read_ahead = BULK_READ;
	for (struct table_read read = {0}; read.end < table->index.count;) {
		read = table_read_of(&table->index, read.end, table->source.grain);
		offer(table, &read, MIN(MAX(table_read_count(&read, heat), 1U), (unsigned)EXTENT_HOTTEST));
	}
}

/* A flush has no inputs to inherit heat from, so all its blocks are admitted or none, by how hot earlier flushes
 * became. They start with a count of 0, so that the heat they gather is a fair measure for later flushes. */
static void fill_flush(struct table_reader *table)
{
	if (compaction_inputs_flush_heat(table) + 0.5 < threshold_of(table))
		return;
	table->read_ahead = BULK_READ;
	for (struct table_read read = {0}; read.end < table->index.count;) {
		read = table_read_of(&table->index, read.end, table->source.grain);
		offer(table, &read, 0);
	}
}

static void fill_new(struct table_reader *table)
{
	AUTO_FREE float *heat = calloc(table->index.count, sizeof(*heat));
	bool is_flush = compaction_inputs_is_flush(table->node);
	bool inherits = heat && !is_flush && compaction_inputs_inherit(table, heat) > 0;

	volume_count(table->volume, COUNT_HEIRS, inherits);
	/* Caching all of a table is a bet, and not worth reading it back from the slow device for. */
	bool is_at_hand = table->file.is_below && object_is_resident(table->object, table->file.size);
	if (heat && is_at_hand && is_of_cached_level(table))
		fill_all(table, heat);
	else if (is_at_hand && is_flush)
		fill_flush(table);
	else if (inherits)
		fill_by_heat(table, heat);
}

void prefill_written(struct volume *volume, struct node *node, uint64_t version, struct object *home)
{
	AUTO_TABLE_READER struct table_reader table = {volume, node, version, object_ref(home)};

	int result = table_reader_open(&table);
	table_reader_keep_tail(&table);
	if (result == -ENOTSUP || result == -EBADMSG || result == -EFBIG)
		volume_count(volume, COUNT_OPAQUE_TABLES, 1);
	if (!result && table.index.count)
		fill_new(&table);
}

void prefill_moved(struct volume *volume, struct node *node, uint64_t version, struct object *old)
{
	AUTO_TABLE_READER struct table_reader table = {volume, node, version, .object = object_ref(old)};

	int result = table_reader_open(&table);
	table_reader_keep_tail(&table);
	if (result || !table.file.is_below)
		return;
	AUTO_FREE float *heat = calloc(table.index.count, sizeof(*heat));
	if (heat && table_heat(&table.source, heat) > 0)
		fill_by_heat(&table, heat);
}

void prefill_opened(struct volume *volume, struct node *node, uint64_t version)
{
	AUTO_TABLE_READER struct table_reader table = {volume, node, version};

	if (table_reader_open(&table) != -ENODATA && !table.saw_only_kept)
		table_reader_keep_tail(&table);
}
