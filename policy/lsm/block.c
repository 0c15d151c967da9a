#include "policy/lsm/block.h"

#include "common/util.h"

#include <errno.h>
#include <snappy-c.h>
#include <string.h>

enum codec { CODEC_NONE = 0, CODEC_SNAPPY = 1 };

/* A block's last word. */
#define RESTART_COUNT UINT32_C(0x0fffffff)
#define HAS_HASH_TABLE (UINT32_C(1) << 31)
#define UNKNOWN_LAYOUT (UINT32_C(1) << 30 | UINT32_C(1) << 28)

static void cursor_fail(struct cursor *cursor)
{
	cursor->failed = true;
	cursor->rest.length = 0;
}

struct bytes cursor_take(struct cursor *cursor, uint64_t length)
{
	struct bytes taken = {cursor->rest.data, 0};

	if (length > cursor->rest.length) {
		cursor_fail(cursor);
	} else if (length) {
		taken.length = length;
		cursor->rest = (struct bytes){taken.data + length, cursor->rest.length - length};
	}
	return taken;
}

uint64_t cursor_fixed(struct cursor *cursor, unsigned width)
{
	struct bytes field = cursor_take(cursor, width);
	uint64_t value = 0;

	while (field.length--)
		value = value << 8 | field.data[field.length];
	return value;
}

uint64_t cursor_varint(struct cursor *cursor)
{
	uint64_t value = 0;

	for (size_t i = 0; i < MIN(cursor->rest.length, 10); i++) {
		value |= (uint64_t)(cursor->rest.data[i] & 127) << 7 * i;
		if (cursor->rest.data[i] < 128) {
			cursor_take(cursor, i + 1);
			return value;
		}
	}
	cursor_fail(cursor);
	return 0;
}

/* Takes a little-endian number off the end. */
static uint64_t cursor_last(struct cursor *cursor, unsigned width)
{
	struct cursor end = *cursor;

	cursor->rest = cursor_take(&end, less_or_zero(end.rest.length, width));
	uint64_t value = cursor_fixed(&end, width);
	cursor->failed = end.failed;
	return value;
}

static int unpack(struct block *block, size_t limit)
{
	struct bytes packed = block->entries.rest;
	size_t size;

	if (snappy_uncompressed_length((const char *)packed.data, packed.length, &size) != SNAPPY_OK)
		return -EBADMSG;
	if (size > limit)
		return -EFBIG;
	block->unpacked = malloc(size + 1);
	if (!block->unpacked)
		return -ENOMEM;
	if (snappy_uncompress((const char *)packed.data, packed.length, (char *)block->unpacked, &size) != SNAPPY_OK)
		return -EBADMSG;
	block->entries.rest = (struct bytes){block->unpacked, size};
	return 0;
}

/* The entries are followed by aids to searching, which a walk does not need. */
static int drop_search_aids(struct cursor *entries)
{
	uint64_t word = cursor_last(entries, 4);
	uint64_t aids = (word & RESTART_COUNT) * 4;

	if (word & UNKNOWN_LAYOUT)
		return -ENOTSUP;
	if (word & HAS_HASH_TABLE)
		aids += cursor_last(entries, 2);
	if (entries->failed || aids > entries->rest.length)
		return -EBADMSG;
	entries->rest.length -= aids;
	return 0;
}

int block_open(struct block *block, struct bytes stored, size_t limit)
{
	*block = (struct block){.entries.rest = stored};
	uint64_t codec = cursor_last(&block->entries, BLOCK_TRAILER) & 255;

	if (block->entries.failed)
		return -EBADMSG;
	if (codec != CODEC_NONE && codec != CODEC_SNAPPY)
		return -ENOTSUP;
	int result = codec == CODEC_SNAPPY ? unpack(block, limit) : 0;
	return result ? result : drop_search_aids(&block->entries);
}

void block_close(struct block *block)
{
	free(block->unpacked);
	block->unpacked = NULL;
}

bool block_next(struct block *block)
{
	struct cursor *entries = &block->entries;

	if (!entries->rest.length)
		return false;
	uint64_t shared = cursor_varint(entries);
	uint64_t unshared = cursor_varint(entries);
	uint64_t value_length = cursor_varint(entries);
	struct bytes fresh = cursor_take(entries, unshared);

	block->value = cursor_take(entries, value_length);
	if (shared > block->key_length)
		cursor_fail(entries);
	if (entries->failed)
		return false;
	if (shared < KEY_LIMIT)
		memcpy(block->key + shared, fresh.data, MIN(fresh.length, KEY_LIMIT - shared));
	block->key_length = shared + unshared;
	return true;
}

bool block_key_is(const struct block *block, const char *key)
{
	return block->key_length == strlen(key) && memcmp(block->key, key, block->key_length) == 0;
}
