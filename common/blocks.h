/* The shared memory of a table's block cache, used alike by the daemon and by direct clients.
 *
 * The hot blocks lie in a sparse file, at their own offsets. To read from it:
 *
 *	if (blocks_lookup(index, size, offset, length, &epoch) && pread(...) == length && blocks_confirm(index, epoch))
 *
 * 1. The daemon writes a block before it sets the block's bit.
 * 2. It clears the bit and then raises the epoch before it punches the block out.
 * So a read that raced with an eviction sees another epoch, and goes to the table instead. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

enum {
	BLOCK_BYTES = 4096,
	BLOCKS_LARGEST_LOOKUP = 128 * 1024, /* a longer read warms no block */
	BLOCKS_EXACT_COUNTS = 2,
};

/* Only the daemon can write this. */
struct block_index {
	_Atomic uint64_t epoch;
	_Atomic uint64_t present[]; /* a bit for each block */
};

/* Readers write these, one for each block; they steer the cache and nothing else. */
typedef _Atomic uint8_t block_heat;

static inline uint64_t blocks_count(uint64_t file_size)
{
	return (file_size + BLOCK_BYTES - 1) / BLOCK_BYTES;
}

static inline size_t blocks_index_size(uint64_t file_size)
{
	return sizeof(struct block_index) + (blocks_count(file_size) + 63) / 64 * sizeof(uint64_t);
}

static inline bool blocks_has(const struct block_index *index, uint64_t block)
{
	return atomic_load(&index->present[block / 64]) >> block % 64 & 1;
}

/* Whether the sparse file has all of a range, which must be non-empty and lie within the table. */
static inline bool blocks_lookup(const struct block_index *index, uint64_t file_size, uint64_t offset, uint64_t length,
				 uint64_t *epoch)
{
	if (!length || offset >= file_size || length > file_size - offset)
		return false;
	*epoch = atomic_load(&index->epoch);
	for (uint64_t block = offset / BLOCK_BYTES; block <= (offset + length - 1) / BLOCK_BYTES; block++)
		if (!blocks_has(index, block))
			return false;
	return true;
}

/* Call it after the pread, which as a system call keeps the two in order. */
static inline bool blocks_confirm(const struct block_index *index, uint64_t epoch)
{
	return atomic_load(&index->epoch) == epoch;
}

/* Counts a foreground lookup; a lost update costs one count. It is a hit only if all its blocks are cached, so a block
 * that two lukewarm lookups share must not look as good as a hot one: only the coldest of its blocks gain. The first
 * counts are exact, since it is they that show early how evenly a table is read. */
static inline void blocks_warm(block_heat *heat, uint64_t file_size, uint64_t offset, uint64_t length)
{
	if (!length || length > BLOCKS_LARGEST_LOOKUP || offset >= file_size || length > file_size - offset)
		return;
	uint64_t first = offset / BLOCK_BYTES, last = (offset + length - 1) / BLOCK_BYTES;
	uint8_t least = UINT8_MAX;

	for (uint64_t block = first; block <= last; block++) {
		uint8_t count = atomic_load_explicit(&heat[block], memory_order_relaxed);

		least = count < least ? count : least;
	}
	for (uint64_t block = first; block <= last && least < UINT8_MAX; block++) {
		uint8_t count = atomic_load_explicit(&heat[block], memory_order_relaxed);

		if (count == least || count < BLOCKS_EXACT_COUNTS)
			atomic_store_explicit(&heat[block], count + 1, memory_order_relaxed);
	}
}
