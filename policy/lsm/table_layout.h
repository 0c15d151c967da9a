/* How a table is laid out, from its footer, metaindex and properties: RocksDB's block-based tables up to format
 * version 7, and LevelDB's. A table is its data blocks and then its tail: filters, index and those three. */
#pragma once

#include "policy/lsm/block.h"

enum { TAIL_LIMIT = 64 << 20 };

/* The last bytes of a file. */
struct table_end {
	struct bytes bytes;
	uint64_t file_size;
	uint64_t wanted; /* after -EAGAIN: call again with at least this many, which is at most TAIL_LIMIT */
};

/* Where a block is stored, with its trailer. */
struct block_extent {
	uint64_t offset, length;
};

struct table_layout {
	uint64_t tail_start;
	unsigned version; /* 0 for LevelDB's footer */
	struct block_extent index;
};

/* Returns 0, -EAGAIN, -ENOTSUP for another kind of file, -EBADMSG, -EFBIG or -ENOMEM. */
int table_layout_read(struct table_end *end, struct table_layout *layout);
