/* The state of one drive's cache, which drive_cache.c shares with admit.c and eraser.c.
 *
 * Locks, in order: `work`, which is held across I/O; the locks of nodes; `lock`, which is held across nothing. */
#pragma once

#include "daemon/cache/cleaner.h"

/* Something for the thread to do. */
struct cache_request {
	struct cache_request *next;
	enum {
		CACHE_REQUEST_MISSED,  /* admit it, if it still deserves that */
		CACHE_REQUEST_TAIL,    /* admit it, unless the cache is closed */
		CACHE_REQUEST_PIECE,   /* of a whole table: admit it, whatever has to make way */
		CACHE_REQUEST_UNSOUND, /* a reader found no sound record behind `entry` */
	} kind;
	struct extent extent;
	bool despite_index; /* admit it even if the index seems to have it */
	bool at_once;	    /* admit a miss however seldom it has been read */
	size_t slot;
	uint64_t entry;
	char bytes[];
};

/* What the tick allows a drive cache. */
struct cache_limits {
	uint64_t capacity; /* the most that it could ever hold; 0: it is to go */
	uint64_t room;	   /* what it may hold now */
	uint64_t daily_budget;
	bool is_fit; /* the drive answers */
	bool misses_are_cheap;
	bool admits_blocks; /* otherwise only whole tables */
	uint64_t memory;    /* for the index */
};

struct drive_cache {
	pthread_t thread;
	atomic_bool is_in_use;		/* its limits have a capacity */
	atomic_bool learns_from_misses; /* it admits blocks, and misses are not cheap */
	_Atomic double worth;
	_Atomic uint64_t found; /* what the drive counts as cached until the log is open */

	/* Guarded by `work`. Once there is a shared index, what segments.h calls fixed stays so. */
	pthread_mutex_t work;
	struct segments segments;
	struct cleaner cleaner;
	struct admission admission;
	size_t next_to_load;
	uint64_t gambled, hits, misses; /* the last two are the tier's, as last seen */
	int64_t judged_at, tended_at, synced_at;
	uint64_t surveyed_live;
	size_t surveys_owed;
	bool is_refused;	 /* it found no room for a new segment since it was last tended */
	bool refuses_pieces;	 /* until it is next tended, as one found no room */
	struct erasures erasing; /* of the pass that is under way */
	size_t left_to_erase;	 /* segments; the pass goes from the last to the first */

	/* Guarded by `lock`. */
	pthread_mutex_t lock;
	pthread_cond_t wakeup, progressed;
	struct shared_index *shared_index;
	struct cache_limits limits;
	struct cache_request *queue, **queue_end;
	size_t queued;		  /* bytes */
	struct erasures to_erase; /* by the next pass */
	bool has_to_erase;
	uint64_t asked, done; /* requests and erasures; the second follows in steps */
	bool is_loaded, stopping;
};
