/* A table's index: where each data block lies, and which keys it may hold. It is a hint and proves nothing about the
 * file's bytes. Its keys are the user's data, and must reach no log, metric or file. */
#pragma once

#include "policy/lsm/table_layout.h"

enum {
	INDEX_BLOCK_LIMIT = 1 << 20, /* data blocks */
	INDEX_BYTE_LIMIT = 64 << 20, /* of the index unpacked, and again of its separators */
	DATA_BLOCK_LIMIT = 1 << 20,  /* bytes of a data block whose keys are to be read */
};

struct data_block {
	uint64_t offset;
	uint32_t length;  /* with its trailer, as the engine reads it */
	uint32_t key_end; /* of its separator in `keys` */
};

/* The blocks are in file order, do not overlap, and end before the tail. Block i holds user keys after separator
 * i - 1, up to and including separator i. */
struct table_index {
	struct table_layout layout;
	enum key_order order; /* which the separators do follow; unknown if they follow neither */
	struct data_block *blocks;
	size_t count;
	uint8_t *keys;
};

#define AUTO_INDEX __attribute__((cleanup(table_index_release)))

/* Returns as table_layout_read() does. The index may be released whatever the result, and does not point into `end`. */
int table_index_read(struct table_end *end, const struct table_layout *layout, struct table_index *index);
void table_index_release(struct table_index *index);

/* A user key without its timestamp, cut to KEY_LIMIT. */
struct bytes table_separator(const struct table_index *index, size_t block);

/* Negative if `a` comes first, 0 or positive. */
int key_compare(enum key_order order, struct bytes a, struct bytes b);

/* The first block whose separator is not before `key`, or `count`. The order must be known. */
size_t table_index_find(const struct table_index *index, struct bytes key);

/* Opens a data block, as block_open() does. One that was packed with a dictionary gives -EBADMSG. */
int table_open_data(const struct table_index *index, struct bytes stored, struct block *block);

/* The current key of a data block, in the form of a separator. */
struct bytes table_data_key(const struct table_index *index, const struct block *block);
