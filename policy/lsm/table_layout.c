#include "policy/lsm/table_layout.h"

#include "common/util.h"

#include <errno.h>

#define ROCKSDB_MAGIC UINT64_C(0x88e241b785f4cff7)
#define LEVELDB_MAGIC UINT64_C(0xdb4775248b80fb57)

enum {
	LEVELDB_FOOTER = 48,
	ROCKSDB_FOOTER = 53,
	HANDLES_SIZE = 40, /* of either footer */
	OLDEST_VERSION = 2,
	FIRST_VERSION_WITHOUT_HANDLES = 6,
	NEWEST_VERSION = 7,
	META_BLOCK_LIMIT = 4 << 20,
};

/* Reads an offset and a size. Fails the cursor if no file could hold them. */
static struct block_extent cursor_extent(struct cursor *cursor)
{
	uint64_t offset = cursor_varint(cursor);
	uint64_t size = cursor_varint(cursor);

	if (offset > INT64_MAX || size > INT32_MAX)
		*cursor = (struct cursor){{cursor->rest.data, 0}, true};
	return cursor->failed ? (struct block_extent){0} : (struct block_extent){offset, size + BLOCK_TRAILER};
}

static int find_bytes(struct table_end *end, struct block_extent extent, struct bytes *bytes)
{
	if (!extent.length || extent.offset > end->file_size || extent.length > end->file_size - extent.offset)
		return -EBADMSG;
	uint64_t from_end = end->file_size - extent.offset;

	if (from_end > TAIL_LIMIT)
		return -EFBIG;
	if (from_end > end->bytes.length) {
		end->wanted = from_end;
		return -EAGAIN;
	}
	*bytes = (struct bytes){end->bytes.data + (end->bytes.length - from_end), extent.length};
	return 0;
}

static int open_block(struct table_end *end, struct block_extent extent, struct block *block)
{
	struct bytes stored;

	block->unpacked = NULL;
	int result = find_bytes(end, extent, &stored);
	return result ? result : block_open(block, stored, META_BLOCK_LIMIT);
}

static int read_footer(struct table_end *end, struct table_layout *layout, struct block_extent *metaindex)
{
	struct cursor footer = {0};

	if (end->file_size < ROCKSDB_FOOTER)
		return -ENOTSUP;
	uint64_t start = end->file_size - ROCKSDB_FOOTER;
	int result = find_bytes(end, (struct block_extent){start, ROCKSDB_FOOTER}, &footer.rest);
	if (result)
		return result;
	struct cursor handles = footer;
	cursor_take(&footer, 1 + HANDLES_SIZE);
	uint64_t version = cursor_fixed(&footer, 4);
	uint64_t magic = cursor_fixed(&footer, 8);

	if (magic == ROCKSDB_MAGIC && version >= OLDEST_VERSION && version <= NEWEST_VERSION)
		layout->version = version;
	else if (magic != LEVELDB_MAGIC)
		return -ENOTSUP;
	cursor_take(&handles, layout->version ? 1 : ROCKSDB_FOOTER - LEVELDB_FOOTER);
	if (layout->version >= FIRST_VERSION_WITHOUT_HANDLES) {
		cursor_take(&handles, 12); /* a mark, and what concerns checksums */
		metaindex->length = cursor_fixed(&handles, 4) + BLOCK_TRAILER;
		metaindex->offset = start - metaindex->length;
		return metaindex->length > start ? -EBADMSG : 0;
	}
	*metaindex = cursor_extent(&handles);
	layout->index = cursor_extent(&handles);
	return handles.failed ? -EBADMSG : 0;
}

/* Every block that the metaindex lists belongs to the tail. */
static int read_metaindex(struct table_end *end, struct table_layout *layout, struct block_extent extent,
			  struct block_extent *properties)
{
	AUTO_BLOCK struct block block;

	int result = open_block(end, extent, &block);
	if (result)
		return result;
	layout->tail_start = extent.offset;
	while (block_next(&block)) {
		struct cursor value = {block.value};
		struct block_extent listed = cursor_extent(&value);

		if (value.failed)
			return -EBADMSG;
		if (block_key_is(&block, "rocksdb.properties"))
			*properties = listed;
		else if (block_key_is(&block, "rocksdb.index"))
			layout->index = listed;
		layout->tail_start = MIN(layout->tail_start, listed.offset);
	}
	layout->tail_start = MIN(layout->tail_start, layout->index.offset);
	return block.entries.failed || !layout->index.length ? -EBADMSG : 0;
}

/* The partitions of an index or a filter are not in the metaindex, but they follow the data. */
static int read_properties(struct table_end *end, struct table_layout *layout, struct block_extent extent)
{
	AUTO_BLOCK struct block block;

	int result = open_block(end, extent, &block);
	while (!result && block_next(&block)) {
		struct cursor value = {block.value};
		uint64_t size = cursor_varint(&value);

		if (block_key_is(&block, "rocksdb.data.size") && !value.failed)
			layout->tail_start = MIN(layout->tail_start, size);
	}
	return result ? result : block.entries.failed ? -EBADMSG : 0;
}

int table_layout_read(struct table_end *end, struct table_layout *layout)
{
	struct block_extent metaindex = {0}, properties = {0};

	*layout = (struct table_layout){0};
	int result = read_footer(end, layout, &metaindex);
	if (!result)
		result = read_metaindex(end, layout, metaindex, &properties);
	if (!result && properties.length)
		result = read_properties(end, layout, properties);
	return result;
}
