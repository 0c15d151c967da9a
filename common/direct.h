/* The direct route's protocol, between libkeigo and the daemon.
 *
 * 1. A process connects to the SOCK_SEQPACKET socket named by KEIGO_XATTR_DIRECT. The daemon greets it with a token,
 *    a sealed memfd (struct direct_memory) and a second socket, the wake-up socket. A client never sends anything.
 * 2. It asks for a grant by an ioctl on a descriptor that it has open on the mount. So the kernel, not the client,
 *    says which file and which rights. The backing descriptors are in the socket by the time the ioctl returns.
 * 3. A grant occupies a slot of the client's choosing, and holds while the slot has the generation it was given with
 *    and the daemon's end of the wake-up socket is open. The daemon revokes it by changing the generation and writing
 * to the wake-up socket.
 * 4. The daemon keeps its own record of each slot. What it reads from the memory steers heat and nothing else. */
#pragma once

#include "common/ioctl.h"
#include "common/sample.h"

#include <stdalign.h>
#include <stdatomic.h>

enum {
	DIRECT_VERSION = 2,
	DIRECT_SLOTS = 65536,
	DIRECT_STRIPES = 8, /* threads spread their counts over this many cache lines */
	DIRECT_MAX_FDS = 4, /* in one message */
};

/* A WAL that outgrows this carries on through the mount. */
#define DIRECT_LARGEST_WAL (UINT64_C(1) << 40)

/* Comes with the memory and the wake-up socket, in that order. A client of another version hangs up, and does all its
 * I/O through the mount. */
struct direct_greeting {
	uint64_t version;
	uint64_t token;
};

enum direct_origin { DIRECT_FROM_FILE, DIRECT_FROM_CACHE, DIRECT_ORIGINS };
enum direct_count { DIRECT_READS, DIRECT_BYTES, DIRECT_FOREGROUND, DIRECT_COUNTS };

/* The counts are never reset, not even when the slot gets a new grant. */
struct direct_stripe {
	alignas(64) _Atomic uint64_t counts[DIRECT_ORIGINS][DIRECT_COUNTS];
	_Atomic uint64_t syncs; /* of a WAL; in the first stripe */
};

struct direct_memory {
	_Atomic uint32_t generation[DIRECT_SLOTS];
	_Atomic uint32_t in_use[DIRECT_SLOTS]; /* set with a grant; the client clears it when it releases the grant */
	struct direct_stripe stripes[DIRECT_SLOTS][DIRECT_STRIPES];

	/* The client sets a slot's bit after it has counted there, so that the daemon need not scan idle slots. */
	_Atomic uint64_t marked[DIRECT_SLOTS / 64];

	struct sample_ring samples;
};

static inline void direct_mark(struct direct_memory *memory, uint32_t slot)
{
	uint64_t bit = UINT64_C(1) << slot % 64;

	if (!(memory->marked[slot / 64] & bit))
		memory->marked[slot / 64] |= bit;
}

/* The descriptors of a grant are the file's and then those that the flags announce, in this order. */
enum direct_flags {
	DIRECT_HAS_PAGE = 1 << 0, /* common/wal_page.h */
	DIRECT_MAP = 1 << 1,	  /* map the file */
	DIRECT_DAX = 1 << 2,	  /* with MAP_SYNC, and flush what is stored */
	DIRECT_UNCACHED = 1 << 3, /* the file's descriptor has O_DIRECT */

	/* For a table: see common/extents.h. */
	DIRECT_HAS_INDEX = 1 << 4,	/* the index, then the sketch */
	DIRECT_BELOW = 1 << 5,		/* the cache is faster than the file */
	DIRECT_NO_URING = 1 << 6,	/* the volume has "io_uring = no" */
	DIRECT_HAS_NEXT_CACHE = 1 << 7, /* what the index lacks may be cached on a slower tier: ask the mount */

	DIRECT_HAS_JOURNAL = 1 << 8, /* common/journal.h; only for a client that asks with it */
};

struct direct_request {
	/* From the client. */
	uint64_t token;
	uint64_t offset; /* ATTACH: the writer's position. GROW: the capacity it needs. READ returns the key's stamp */
	uint32_t slot;

	/* From the daemon; but ATTACH brings `flags`, and ADMIT `size`. */
	uint32_t generation;
	uint64_t size; /* of a table; the capacity of a WAL */
	uint64_t flags;
};

/* READ and ATTACH fail with ESRCH if this worker never issued the token. GROW and DETACH need none. */
#define DIRECT_IOC_READ _IOWR(KEIGO_IOC_TYPE, 0x50, struct direct_request)
#define DIRECT_IOC_ATTACH _IOWR(KEIGO_IOC_TYPE, 0x51, struct direct_request)
#define DIRECT_IOC_GROW _IOWR(KEIGO_IOC_TYPE, 0x52, struct direct_request)
#define DIRECT_IOC_DETACH _IOWR(KEIGO_IOC_TYPE, 0x53, struct direct_request)
/* Admits a range that the client has just read through the page cache. The daemon takes the bytes from there. */
#define DIRECT_IOC_ADMIT _IOWR(KEIGO_IOC_TYPE, 0x54, struct direct_request)
