/* An index says only between which keys a block lies. That is enough where input and output are about as dense. A block
 * of a higher level holds a few keys that are scattered over many blocks of the output, and there its own keys are
 * read, which costs the slow device nothing: a block that is hot is on a fast one. */
#include "policy/inherit.h"

#include "common/role.h"
#include "common/util.h"

#include <math.h>
#include <string.h>

enum {
	SECTOR = 512,
	NARROW_SPAN = 3, /* output blocks among which heat is divided without a look at the keys */
};

struct warming {
	const struct table_index *index;
	const struct key_range *range;
	float *heat;
};

static struct bytes first_key(const struct key_range *range)
{
	return (struct bytes){range->keys, range->first_length};
}

static struct bytes last_key(const struct key_range *range)
{
	return (struct bytes){range->keys + range->first_length, range->last_length};
}

static struct bytes fetch(const struct table_source *table, size_t block)
{
	const struct data_block *data = &table->index->blocks[block];

	if (data->length > DATA_BLOCK_LIMIT)
		return (struct bytes){0};
	return table->fetch(table->context, (struct block_extent){data->offset, data->length});
}

/* A separator is a poor bound: none precedes the first block, and LevelDB's last lies far past its last key. */
static struct bytes outer_key(const struct table_source *table, bool last, struct block *block)
{
	size_t number = last ? table->index->count - 1 : 0;
	bool found = table_open_data(table->index, fetch(table, number), block) == 0 && block_next(block, true);

	while (found && last && block_next(block, true))
		continue;
	return found && !block->entries.failed ? table_data_key(table->index, block)
					       : table_separator(table->index, number);
}

struct key_range *key_range_of(const struct table_source *table)
{
	if (!table->index->count || table->index->order == ORDER_UNKNOWN)
		return NULL;
	AUTO_BLOCK struct block front, back;
	struct bytes first = outer_key(table, false, &front), last = outer_key(table, true, &back);
	struct key_range *range = malloc(sizeof(*range) + first.length + last.length);

	if (!range)
		return NULL;
	*range = (struct key_range){table->index->order, first.length, last.length};
	memcpy(range->keys, first.data, first.length);
	memcpy(range->keys + first.length, last.data, last.length);
	return range;
}

bool key_ranges_meet(const struct key_range *a, const struct key_range *b)
{
	return a->order == b->order && key_compare(a->order, first_key(a), last_key(b)) <= 0 &&
	       key_compare(a->order, first_key(b), last_key(a)) <= 0;
}

uint64_t inherit_levels(uint64_t populated, int level)
{
	if (level < 0 || level >= MAX_LEVELS)
		return UINT64_MAX;
	uint64_t own = UINT64_C(1) << level, above = populated & (own - 1);

	return above ? own | UINT64_C(1) << (63 - __builtin_clzll(above)) : own;
}

struct table_read table_read_of(const struct table_index *index, size_t block, unsigned grain)
{
	const struct data_block *blocks = index->blocks;
	uint64_t unit = MAX(grain, SECTOR), start = round_down(blocks[block].offset, unit);
	struct table_read read = {.first = block, .end = block + 1};

	while (read.first && blocks[read.first - 1].offset >= start)
		read.first--;
	while (read.end < index->count && blocks[read.end].offset < start + unit)
		read.end++;
	read.offset = round_down(blocks[read.first].offset, grain);
	read.length = round_up(blocks[read.end - 1].offset + blocks[read.end - 1].length, grain) - read.offset;
	return read;
}

unsigned table_read_count(const struct table_read *read, const float *heat)
{
	float sum = 0;

	for (size_t i = read->first; i < read->end; i++)
		sum += heat[i];
	return lroundf(MIN(sum, UINT16_MAX));
}

/* Walks the blocks of a table in order. */
struct heat_walk {
	const struct table_source *table;
	struct table_read read;
	float share;
};

static float heat_of(struct heat_walk *walk, size_t block)
{
	const struct table_source *table = walk->table;

	if (block >= walk->read.end) {
		walk->read = table_read_of(table->index, block, table->grain);
		walk->share = (float)table->heat(table->context, walk->read.offset) /
			      (float)(walk->read.end - walk->read.first);
	}
	return walk->share;
}

double table_heat(const struct table_source *table, float *heat)
{
	struct heat_walk walk = {table};
	double total = 0;

	for (size_t i = 0; i < table->index->count; i++) {
		float own = heat_of(&walk, i);

		total += own;
		if (heat)
			heat[i] += own;
	}
	return total;
}

/* The output's block that would hold `key`, or the nearest. */
static size_t nearest_block(const struct warming *warming, struct bytes key)
{
	return MIN(table_index_find(warming->index, key), warming->index->count - 1);
}

static bool is_within(const struct key_range *range, struct bytes key)
{
	return key_compare(range->order, first_key(range), key) <= 0 &&
	       key_compare(range->order, key, last_key(range)) <= 0;
}

/* Gives each key of the block an equal share. Returns what fell to this output, or -1 if the keys cannot be read. */
static double leave_by_keys(const struct table_source *input, size_t number, const struct warming *warming, float count)
{
	AUTO_BLOCK struct block block;
	size_t keys = 0, within = 0;

	if (table_open_data(input->index, fetch(input, number), &block) < 0)
		return -1;
	struct block counting = block;
	while (block_next(&counting, true))
		keys++;
	if (!keys || counting.entries.failed)
		return -1;
	float share = count / (float)keys;
	while (block_next(&block, true)) {
		struct bytes key = table_data_key(input->index, &block);

		if (is_within(warming->range, key)) {
			warming->heat[nearest_block(warming, key)] += share;
			within++;
		}
	}
	return (double)within * share;
}

/* The first of the output's blocks that input block `number` may reach, which ends in the output's block `last`. */
static size_t span_start(const struct table_index *input, size_t number, const struct warming *warming, size_t last)
{
	/* Nothing bounds the first block from below: it is taken to be as wide as the second. */
	if (!number)
		return input->count > 1
			       ? less_or_zero(last,
					      less_or_zero(nearest_block(warming, table_separator(input, 1)), last))
			       : 0;
	struct bytes before = table_separator(input, number - 1);
	size_t first = nearest_block(warming, before);

	first += key_compare(input->order, table_separator(warming->index, first), before) == 0;
	return MIN(first, last);
}

static double leave(const struct table_source *input, size_t number, const struct warming *warming, float count)
{
	struct bytes separator = table_separator(input->index, number);
	size_t last = nearest_block(warming, separator);
	size_t first = span_start(input->index, number, warming, last);
	bool is_inside = number && is_within(warming->range, table_separator(input->index, number - 1)) &&
			 is_within(warming->range, separator);
	double left = is_inside && last - first < NARROW_SPAN ? -1 : leave_by_keys(input, number, warming, count);

	if (left >= 0)
		return left;
	for (size_t i = first; i <= last; i++)
		warming->heat[i] += count / (float)(last - first + 1);
	return count;
}

double inherit(const struct table_source *input, const struct table_index *output, const struct key_range *output_range,
	       float *heat)
{
	const struct table_index *index = input->index;
	struct warming warming = {output, output_range, heat};
	struct heat_walk walk = {input};
	double total = 0;

	if (index->order != output->order)
		return 0;
	size_t end = MIN(table_index_find(index, last_key(output_range)) + 1, index->count);
	for (size_t i = table_index_find(index, first_key(output_range)); i < end; i++) {
		float count = heat_of(&walk, i);

		if (count > 0)
			total += leave(input, i, &warming, count);
	}
	return total;
}
