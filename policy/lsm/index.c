#include "policy/lsm/index.h"

#include "common/util.h"

#include <errno.h>
#include <string.h>

struct reader {
	struct table_end *end;
	struct table_index *index;
	size_t block_capacity, key_capacity;
	size_t budget;		 /* bytes that may still be unpacked */
	uint64_t partitions_end; /* each lies past the one before, so none is read twice */
};

typedef int entry_visitor(struct reader *reader, struct bytes key, struct block_extent extent);

/* A delta-encoded entry that shares no prefix has a whole extent; any other has only the change of size. */
static struct block_extent read_value(struct block *block, const struct table_layout *layout, struct block_extent last)
{
	struct cursor own = {block->value};
	struct cursor *value = layout->has_delta_values ? &block->entries : &own;
	struct block_extent extent;

	if (layout->has_delta_values && block->shares) {
		uint64_t zigzag = cursor_varint(value);

		extent = (struct block_extent){last.offset + last.length, last.length + (zigzag >> 1 ^ -(zigzag & 1))};
	} else {
		extent = cursor_extent(value);
	}
	if (layout->has_first_keys)
		cursor_take(value, cursor_varint(value));
	return value->failed ? (struct block_extent){0} : extent;
}

static int walk(struct reader *reader, struct block_extent where, entry_visitor *visit)
{
	const struct table_layout *layout = &reader->index->layout;
	unsigned suffix = layout->timestamp_size + (layout->has_user_keys ? 0 : SEQUENCE_SUFFIX);
	struct block_extent extent = {0};
	AUTO_BLOCK struct block block;

	int result = table_open_block(reader->end, layout, where, reader->budget, &block);
	if (result)
		return result;
	reader->budget -= block.size;
	while (!result && block_next(&block, !layout->has_delta_values)) {
		extent = read_value(&block, layout, extent);
		if (extent.length <= BLOCK_TRAILER || extent.length > UINT32_MAX || block.key_length < suffix)
			return -EBADMSG;
		result = visit(reader, block_key(&block, suffix), extent);
	}
	return result ? result : block.entries.failed ? -EBADMSG : 0;
}

static int make_room(struct reader *reader, size_t key_end)
{
	struct table_index *index = reader->index;

	if (index->count == INDEX_BLOCK_LIMIT || key_end > INDEX_BYTE_LIMIT)
		return -EFBIG;
	struct data_block *blocks = array_grow(index->blocks, &reader->block_capacity, index->count, sizeof(*blocks));
	if (!blocks)
		return -ENOMEM;
	index->blocks = blocks;
	while (key_end >= reader->key_capacity) {
		uint8_t *keys = array_grow(index->keys, &reader->key_capacity, reader->key_capacity, 1);

		if (!keys)
			return -ENOMEM;
		index->keys = keys;
	}
	return 0;
}

static int add_block(struct reader *reader, struct bytes key, struct block_extent extent)
{
	struct table_index *index = reader->index;
	struct data_block last = index->count ? index->blocks[index->count - 1] : (struct data_block){0};

	if (extent.offset < last.offset + last.length ||
	    extent.length > less_or_zero(index->layout.tail_start, extent.offset))
		return -EBADMSG;
	int result = make_room(reader, last.key_end + key.length);
	if (result)
		return result;
	memcpy(index->keys + last.key_end, key.data, key.length);
	index->blocks[index->count++] = (struct data_block){extent.offset, extent.length, last.key_end + key.length};
	return 0;
}

static int add_partition(struct reader *reader, UNUSED struct bytes key, struct block_extent extent)
{
	if (extent.offset < reader->partitions_end)
		return -EBADMSG;
	reader->partitions_end = extent.offset + extent.length;
	return walk(reader, extent, add_block);
}

static bool follows(const struct table_index *index, enum key_order order)
{
	for (size_t i = 1; i < index->count; i++)
		if (key_compare(order, table_separator(index, i - 1), table_separator(index, i)) > 0)
			return false;
	return true;
}

/* A comparator of another name is taken for whichever order its separators show. */
static enum key_order order_of(const struct table_index *index)
{
	enum key_order named = index->layout.order;

	if (named != ORDER_DESCENDING && follows(index, ORDER_ASCENDING))
		return ORDER_ASCENDING;
	return named != ORDER_ASCENDING && follows(index, ORDER_DESCENDING) ? ORDER_DESCENDING : ORDER_UNKNOWN;
}

int table_index_read(struct table_end *end, const struct table_layout *layout, struct table_index *index)
{
	struct reader reader = {.end = end, .index = index, .budget = INDEX_BYTE_LIMIT};

	*index = (struct table_index){.layout = *layout};
	int result = walk(&reader, layout->index, layout->is_partitioned ? add_partition : add_block);
	if (result)
		table_index_release(index);
	else
		index->order = order_of(index);
	return result;
}

void table_index_release(struct table_index *index)
{
	free(index->blocks);
	free(index->keys);
	*index = (struct table_index){0};
}

struct bytes table_separator(const struct table_index *index, size_t block)
{
	uint32_t start = block ? index->blocks[block - 1].key_end : 0;

	return (struct bytes){index->keys + start, index->blocks[block].key_end - start};
}

int key_compare(enum key_order order, struct bytes a, struct bytes b)
{
	int difference = memcmp(a.data, b.data, MIN(a.length, b.length));
	int sign = difference ? (difference > 0) - (difference < 0) : (a.length > b.length) - (a.length < b.length);

	return order == ORDER_DESCENDING ? -sign : sign;
}

size_t table_index_find(const struct table_index *index, struct bytes key)
{
	size_t low = 0, high = index->count;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (key_compare(index->order, table_separator(index, middle), key) < 0)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

int table_open_data(const struct table_index *index, struct bytes stored, struct block *block)
{
	return block_open(block, stored, !index->layout.version, DATA_BLOCK_LIMIT);
}

struct bytes table_data_key(const struct table_index *index, const struct block *block)
{
	return block_key(block, index->layout.timestamp_size + SEQUENCE_SUFFIX);
}
