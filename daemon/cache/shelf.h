/* The extent cache of one drive, and the thread that does all its writing. Readers only queue what is to be admitted,
 * so a drive that is slow or hangs holds up no one else.
 *
 * Locks, in order: `work`, which is held across I/O; the locks of nodes; `lock`, which is held across nothing. */
#pragma once

#include "daemon/cache/cleaner.h"

/* Something for the thread to do. */
struct parcel {
	struct parcel *next;
	enum {
		PARCEL_MISSED,	/* admit it, if it still deserves that */
		PARCEL_OFFERED, /* admit it, unless the cache is closed */
		PARCEL_PIECE,	/* of a whole table: admit it, whatever has to make way */
		PARCEL_UNSOUND, /* a reader found no sound record behind `entry` */
	} kind;
	struct extent extent;
	bool despite_index; /* which seems to have it */
	size_t slot;
	uint64_t entry;
	char bytes[];
};

/* What the tick allows a shelf. */
struct allowance {
	uint64_t capacity; /* the most that it could ever hold; 0: it is to go */
	uint64_t room;	   /* what it may hold now */
	uint64_t daily_budget;
	bool is_fit; /* the drive answers */
	bool misses_are_cheap;
	bool admits_blocks; /* otherwise only whole tables */
	uint64_t memory;    /* for the index */
};

struct shelf {
	pthread_t thread;
	atomic_bool is_in_use;		/* its allowance has a capacity */
	atomic_bool learns_from_misses; /* it admits blocks, and misses are not cheap */
	_Atomic double worth;
	_Atomic uint64_t found; /* what the drive counts as cached until the log is open */

	/* Guarded by `work`. Once there is a catalog, what segments.h calls fixed stays so. */
	pthread_mutex_t work;
	struct segments segments;
	struct cleaner cleaner;
	struct admission admission;
	size_t next_to_load;
	uint64_t gambled, hits, misses; /* the last two are the tier's, as last seen */
	int64_t judged_at, tended_at, synced_at;
	uint64_t surveyed_live;
	size_t surveys_owed;
	bool is_refused;	 /* the last segment that it asked for */
	bool refuses_pieces;	 /* until it is next tended, as one found no room */
	struct erasures erasing; /* of the pass that is under way */
	size_t left_to_erase;	 /* segments; the pass goes from the last to the first */

	/* Guarded by `lock`. */
	pthread_mutex_t lock;
	pthread_cond_t stirred, progressed;
	struct catalog *catalog;
	struct allowance allowance;
	struct parcel *queue, **queue_end;
	size_t queued;		  /* bytes */
	struct erasures to_erase; /* by the next pass */
	bool has_to_erase;
	uint64_t asked, done; /* parcels and erasures; the second follows in steps */
	bool is_loaded, stopping;
};

/* NULL if memory or threads are lacking. */
struct shelf *shelf_start(struct volume *volume, struct drive *drive, struct allowance allowance, uint64_t found);

/* Writes what is queued and ends the thread. It waits for a drive that hangs, as the end of the process would. */
void shelf_stop(struct shelf *shelf);

/* Frees a shelf that was stopped. No node may use it afterwards. NULL is fine. */
void shelf_destroy(struct shelf *shelf);

/* Waits until it has taken up all that the drive holds, or until `deadline`. */
void shelf_await_loading(struct shelf *shelf, int64_t deadline);

void shelf_allow(struct shelf *shelf, struct allowance allowance);

/* A reference to its index, or NULL if it has none. */
struct catalog *shelf_catalog(struct shelf *shelf);

/* Queues a copy of `parcel`, with the bytes of its extent. If the queue is full, it waits a while or drops it.
 * Returns whether it was queued. */
bool shelf_post(struct shelf *shelf, const struct parcel *parcel, const void *bytes, bool waits);

/* Has every record of the file erased from the device, in the background. That reads the summary of each segment. */
void shelf_erase(struct shelf *shelf, node_id id);

/* Waits until the log is loaded, and all that was posted or to be erased before `*ticket` was taken is done. Start with
 * a ticket of 0. Returns 0, -ETIMEDOUT at `deadline`, or -EAGAIN if the drive does not answer. */
MUST_CHECK int shelf_await(struct shelf *shelf, uint64_t *ticket, int64_t deadline);

uint64_t shelf_make_room(struct shelf *shelf, uint64_t bytes);
