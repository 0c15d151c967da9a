/* When the kernel may read and write a table without the daemon. Passthrough saves a round trip for each call. The
 * price is that the table gets no cached bytes while it is open, and cannot continue on another tier when its own
 * fills. */
#pragma once

#include "common/util.h"

enum { ROUTE_TRIAL_READS = 4096 }; /* outlasts the burst that a throttle lets through */

/* Whether a device that has taken `elapsed` for `reads` random reads, one after the other, is so slow that a cache
 * behind a round trip repays. */
bool route_cache_repays(unsigned reads, int64_t elapsed, int64_t round_trip);

/* Sizes in bytes. */
struct read_outlook {
	uint64_t tables;     /* all files but WALs */
	uint64_t fast_tier;  /* the first tier that caches; 0 if there is none */
	uint64_t memory;     /* of the reader, page cache included */
	uint64_t own_memory; /* of the daemon, likewise */
};

/* Whether reads of tables should bypass the mount's page cache. The kernel turns a block of 4.2 KiB into two or three
 * pages, which then take twice its size in memory and in the cache. Exact reads end that, but each is a round trip, so
 * they are only for tables that have outgrown both. */
bool route_reads_exactly(const struct read_outlook *outlook);

struct table_outlook {
	uint64_t usual;	     /* the size of recent tables and WALs, whichever is larger */
	uint64_t largest;    /* of the tables that have been opened */
	uint64_t memtables;  /* the most that they hold; 0: unknown */
	uint64_t volume;     /* the bytes of all files */
	uint64_t below;	     /* of those, the ones on slower tiers, which may come to be cached on this one */
	bool has_small_jobs; /* its engine never merges more than a few files into one, as LevelDB */
};

/* What to charge for a new table at once, and the room within reach without which it must be able to spill. */
uint64_t route_likely_size(const struct table_outlook *outlook);
uint64_t route_safe_room(const struct table_outlook *outlook);

/* What to allocate for a new table before it takes passthrough; UINT64_MAX if its size has no useful bound. */
uint64_t route_allocation(const struct table_outlook *outlook);
