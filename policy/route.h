/* The choice of a route for an open file. Passthrough saves a round trip for each call. The price is that the file gets
 * no cached bytes while it is open, and cannot continue on another tier when its own fills.
 *
 * Some facts are costly to find out, and some are found out only by acting. So route_decide() returns either a route or
 * the next question that it needs answered, and the caller adds the answer and calls it again. */
#pragma once

#include "common/config.h"
#include "common/util.h"

/* These numbers are kept in handles, which outlive a worker. */
enum route {
	ROUTE_SERVED,	       /* served, through the kernel's page cache */
	ROUTE_SERVED_UNCACHED, /* served, past it */
	ROUTE_PASSTHROUGH,     /* the kernel goes to the backing file */
	ROUTE_SERVED_STRANDED, /* served, on an inode that older opens tie to a backing file that has since moved */
};

/* Each is one bit, and is answered by yes or no. */
enum route_question {
	ASK_CLIENT = 1 << 0,	      /* has the caller loaded libkeigo? */
	ASK_HOME_CAN_PASS = 1 << 1,   /* can the file's device take this open by passthrough? */
	ASK_EXACT = 1 << 2,	      /* see route_reads_exactly() */
	ASK_OWN_TIER = 1 << 3,	      /* does placement have a tier for the table? The answer also sets `own_tier` */
	ASK_WHOLLY_CACHED = 1 << 4,   /* is all of it in the cache? */
	ASK_PLACED_FOR_GOOD = 1 << 5, /* is its level or creator known, so that `own_tier` will not change? */
	ASK_LAST_QUICK = 1 << 6,      /* is the last tier too quick for a cache to repay? A reader may measure it */
	ASK_CONTESTED = 1 << 7,	      /* see placement_is_contested() */
	ASK_MAY_HOLD = 1 << 8,	      /* see placement_may_hold() */
	ASK_WITHIN_BUDGET = 1 << 9,   /* does it fit in the first tier's passthrough budget? */
	ASK_FIFO = 1 << 10,	      /* does its column family use FIFO compaction? */
	ASK_BESIDE_WAL = 1 << 11,     /* is its level known, and a WAL being written in its directory? */
	ASK_BY_ENGINE_JOB = 1 << 12,  /* is its creator a flush or compaction thread? */
	ASK_LEVEL_SURE = 1 << 13,     /* is it a flush's or tagged, or would a wrong guess at its level do no harm? */
	ASK_FITS_OWN_TIER = 1 << 14,  /* does `own_tier` have room for the most that it can grow to? */

	/* These act, and the answer is whether that succeeded. */
	TRY_WAL_ROOM = 1 << 15,	 /* place the WAL, and secure its room on a device that allows passthrough */
	TRY_OWN_TIER = 1 << 16,	 /* place the table on `own_tier` and secure its room; sets `home_tier` */
	TRY_LAST_TIER = 1 << 17, /* likewise on the last tier */
};

struct route_facts {
	enum passthrough_choice passthrough; /* PASSTHROUGH_OFF where the kernel has none */
	int last_tier;

	/* The open. */
	bool reads, writes, is_o_direct;

	/* The file. */
	bool is_wal, is_table; /* a blob file counts as a table */
	bool is_mapped;	       /* a table of LevelDB, which maps them and so never reads directly */
	bool is_empty, is_setid;
	bool is_stranded;	 /* it has moved while passthrough opens hold the old copy */
	int home_tier, own_tier; /* where it is and where it belongs, or NO_TIER */

	/* Its other opens. `has_writers` counts this one too. */
	bool has_opens, has_passed_opens, has_uncached_writers, has_writers;

	uint32_t answered, yes; /* sets of questions */
};

struct route_decision {
	enum route_question question; /* unless 0, this must be answered first, and the rest means nothing */
	enum route route;
	bool reads_back; /* the table is written by passthrough but will be served, so read it back at its close */
};

struct route_decision route_decide(const struct route_facts *facts);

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
	bool is_like_others; /* it is a flush's, or its database has had a compaction */
};

/* What to charge for a new table at once, and the room within reach without which it must be able to spill. */
uint64_t route_likely_size(const struct table_outlook *outlook);
uint64_t route_safe_room(const struct table_outlook *outlook);

/* What to allocate for a new table before it takes passthrough; UINT64_MAX if its size has no useful bound. */
uint64_t route_allocation(const struct table_outlook *outlook);
