/* Walking the entries of one block of a table. Tables are outside input, so every length is checked. */
#pragma once

#include "policy/lsm/records.h"

enum {
	BLOCK_TRAILER = 5, /* a byte that names the codec, and a checksum */
	KEY_LIMIT = 256,   /* bytes of a key that are kept */
};

/* Reads from left to right. After the first read past the end `failed` is set, and every read gives 0 or nothing. */
struct cursor {
	struct bytes rest;
	bool failed;
};

struct bytes cursor_take(struct cursor *cursor, uint64_t length);
uint64_t cursor_varint(struct cursor *cursor);
uint64_t cursor_fixed(struct cursor *cursor, unsigned width); /* little-endian, of at most 8 bytes */

struct block {
	struct cursor entries; /* those not yet walked */
	uint8_t *unpacked;     /* NULL if it was stored plain */

	/* The current entry. */
	uint64_t key_length;
	uint8_t key[KEY_LIMIT];
	struct bytes value;
};

#define AUTO_BLOCK __attribute__((cleanup(block_close)))

/* `stored` ends with the trailer, whose checksum is not verified, and must outlive the block. Only Snappy is unpacked:
 * goleveldb compresses its metaindex with it, and the other engines store the blocks that are read here plain.
 * Returns 0, -EBADMSG, -ENOTSUP for another codec or layout, -EFBIG if it unpacks to more than `limit`, or -ENOMEM.
 * The block may be closed whatever the result. */
int block_open(struct block *block, struct bytes stored, size_t limit);
void block_close(struct block *block);

/* Goes to the next entry. Returns false at the end, and on damage, which sets `entries.failed`. */
bool block_next(struct block *block);

/* Whether the current entry has that key, which is no longer than KEY_LIMIT. */
bool block_key_is(const struct block *block, const char *key);
