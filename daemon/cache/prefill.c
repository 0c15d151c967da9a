#include "daemon/cache/prefill.h"

#include "daemon/cache/cache.h"
#include "daemon/cache/extents.h"
#include "daemon/core/tuning.h"
#include "daemon/names/level.h"
#include "daemon/names/paths.h"
#include "policy/lsm/table_layout.h"
#include "tiers/bucket/bucket.h"

#include <errno.h>

struct table {
	struct volume *volume;
	struct object *source; /* NULL to read from the cache */
	struct extents_file file;
	char *bytes;	 /* of the last fetch */
	bool saw_unkept; /* a fetch from the cache met a record that is not kept as a tail */
};

#define AUTO_TABLE __attribute__((cleanup(table_close)))

static void table_close(struct table *table)
{
	extents_close(&table->file);
	free(table->bytes);
}

/* Returns whether the table has that version still, and lies on a slower tier than the cache. */
static bool table_open(struct table *table, struct node *node, uint64_t version)
{
	return extents_open(table->volume, node, &table->file) && table->file.version == version &&
	       table->file.is_below;
}

/* Reads a range into `table->bytes`. */
static bool fetch(struct table *table, uint64_t offset, uint64_t size)
{
	struct extent_read read = {table->file.key, offset, size, .reader = READER_BACKGROUND};
	struct extent_source found;

	free(table->bytes);
	table->bytes = malloc(size);
	if (!table->bytes)
		return false;
	if (table->source)
		return object_read(table->source, table->bytes, size, offset) == (ssize_t)size;
	if (!extents_lookup(&table->file, &read, false, &found, table->bytes))
		return false;
	table->saw_unkept |= found.saw_unkept;
	return true;
}

/* Returns as table_layout_read() does, or -ENODATA if the bytes are out of reach. */
static int read_layout(struct table *table, struct table_layout *layout)
{
	struct table_end end = {.file_size = table->file.size};
	int result;

	while ((result = table_layout_read(&end, layout)) == -EAGAIN) {
		if (!fetch(table, end.file_size - end.wanted, end.wanted))
			return -ENODATA;
		end.bytes = (struct bytes){(const uint8_t *)table->bytes, end.wanted};
	}
	return result;
}

/* The engine's read of the tail may start this much earlier, as it is rounded to sectors or pages. */
static unsigned grain_of(const struct table *table)
{
	AUTO_NODE struct node *directory = paths_parent(table->volume, table->file.node);
	unsigned grain = directory ? directory->cache.warming.grain : 0;

	return grain ? grain : PAGE_GRAIN;
}

static bool offer_tail(struct table *table, uint64_t tail_start)
{
	uint64_t start = round_down(tail_start, grain_of(table)), size = table->file.size - start;

	if (size > TAIL_LIMIT)
		return true;
	if (!fetch(table, start, size))
		return false;
	if (table->source || table->saw_unkept) {
		extents_offer_tail(&table->file, start, table->bytes, size);
		volume_count(table->volume, COUNT_PREFILLED_BYTES, size);
	}
	return true;
}

/* A table in an object store usually has a local copy of its tail already. */
static bool has_local_tail(const struct table *table)
{
	AUTO_OBJECT struct object *home = NULL;

	return table->file.in_bucket && cache_open_home(table->file.node, HOME_RANDOM, &home) == 0 && home &&
	       object_device(home)->bucket && bucket_tail_start(home) < table->file.size;
}

static void keep_tail(struct table *table)
{
	struct node *node = table->file.node;
	struct table_layout layout;

	int result = has_local_tail(table) ? -EALREADY : read_layout(table, &layout);
	if (result == -ENODATA || (!result && !offer_tail(table, layout.tail_start)))
		return;
	LOCKED(&node->lock);
	node->cache.warming.is_done = true;
	node->cache.warming.done_version = table->file.version;
}

bool prefill_is_done(struct node *node)
{
	LOCKED(&node->lock);
	return node->cache.warming.is_done && node->cache.warming.done_version == node->version;
}

static bool is_of_cached_level(const struct table *table)
{
	struct node *node = table->file.node;
	int rank = node_record(node).level == NO_LEVEL ? NO_RANK : level_rank(table->volume, node);

	return rank != NO_RANK && rank < RANKS && table->volume->cache.cached_ranks & 1U << rank &&
	       extents_learn_from_misses(&table->file);
}

/* The pieces get the least read count that keeps them for now. */
static void offer_all(struct table *table)
{
	for (uint64_t offset = 0; offset < table->file.size; offset += BULK_PIECE) {
		uint64_t size = MIN(BULK_PIECE, table->file.size - offset);

		if (!fetch(table, offset, size) ||
		    extents_offer_pieces(&table->file, offset, table->bytes, size, 1) < 0)
			return;
		volume_count(table->volume, COUNT_PREFILLED_BYTES, size);
	}
}

void prefill_written(struct volume *volume, struct node *node, uint64_t version, struct object *home)
{
	AUTO_TABLE struct table table = {volume, home};

	if (!table_open(&table, node, version))
		return;
	keep_tail(&table);
	/* Caching all of a table is a bet, and not worth reading it back from the slow device for. */
	if (is_of_cached_level(&table) && object_is_resident(home, table.file.size))
		offer_all(&table);
}

void prefill_moved(struct volume *volume, struct node *node, uint64_t version, struct object *old)
{
	AUTO_TABLE struct table table = {volume, old};

	if (table_open(&table, node, version))
		keep_tail(&table);
}

void prefill_opened(struct volume *volume, struct node *node, uint64_t version)
{
	prefill_moved(volume, node, version, NULL);
}
