/* A sample of table reads, passed from readers to the daemon, which estimates the hit ratio of other cache sizes.
 *
 * An extent is sampled if its hash is below a limit, so the sample has all reads of it or none (SHARDS: Waldspurger et
 * al., FAST 2015). A reader never waits: a full ring drops its oldest sample, and a race may garble one. */
#pragma once

#include "common/util.h"

#include <stdalign.h>
#include <stdatomic.h>

enum { SAMPLE_SLOTS = 4096, SAMPLE_SECTOR = 512, SAMPLE_LONGEST = (1 << 29) - 1 };

/* The bits of a slot's `rest`, besides its hash and its length. */
#define SAMPLE_FROM_EXTENTS 1U
#define SAMPLE_FILLS_PAGES (1U << 30)
#define SAMPLE_PAGED (1U << 31)

struct sample {
	uint64_t file;
	uint32_t hash;
	uint32_t length : 29;
	uint32_t from_extents : 1; /* the extent cache served it */
	uint32_t fills_pages : 1;  /* it has missed the mount's page cache */
	uint32_t is_paged : 1;	   /* it is a buffered read that bypasses the mount's page cache, for the tiers' */
};

struct sample_ring {
	alignas(64) _Atomic uint32_t limit; /* set by the daemon */
	alignas(64) _Atomic uint64_t added;
	struct {
		_Atomic uint64_t file, rest; /* `rest` is 0 once it has been taken */
	} slots[SAMPLE_SLOTS];
};

static inline uint32_t sample_hash(uint64_t file, uint64_t offset)
{
	uint64_t bits = file * UINT64_C(0x9e3779b97f4a7c15) + offset / SAMPLE_SECTOR;

	bits = (bits ^ bits >> 30) * UINT64_C(0xbf58476d1ce4e5b9);
	bits = (bits ^ bits >> 27) * UINT64_C(0x94d049bb133111eb);
	return bits >> 32;
}

static inline void sample_offer(struct sample_ring *ring, uint64_t file, uint64_t offset, uint64_t length,
				uint32_t flags)
{
	uint32_t hash = sample_hash(file, offset);

	if (hash >= atomic_load_explicit(&ring->limit, memory_order_relaxed))
		return;
	size_t slot = atomic_fetch_add_explicit(&ring->added, 1, memory_order_relaxed) % SAMPLE_SLOTS;
	atomic_store_explicit(&ring->slots[slot].file, file, memory_order_relaxed);
	atomic_store_explicit(&ring->slots[slot].rest,
			      (uint64_t)hash << 32 | MIN(length, (uint64_t)SAMPLE_LONGEST) << 1 | flags,
			      memory_order_release);
}

/* Takes the sample with that serial number, unless it has yet to be stored. */
static inline bool sample_take(struct sample_ring *ring, uint64_t serial, struct sample *sample)
{
	size_t slot = serial % SAMPLE_SLOTS;
	uint64_t rest = atomic_exchange_explicit(&ring->slots[slot].rest, 0, memory_order_acquire);

	*sample = (struct sample){ring->slots[slot].file,	 rest >> 32,
				  rest >> 1 & SAMPLE_LONGEST,	 !!(rest & SAMPLE_FROM_EXTENTS),
				  !!(rest & SAMPLE_FILLS_PAGES), !!(rest & SAMPLE_PAGED)};
	return sample->length;
}
