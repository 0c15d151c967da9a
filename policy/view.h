/* What a policy sees, and what it answers. Policies are pure: no I/O, no lock, no clock.
 * Tiers are indexes into the view, fastest first. */
#pragma once

#include "common/config.h"

enum { NO_TIER = -1, NO_RANK = -1 };

enum {
	TOP_RANKS = 3, /* the levels that "holds = best" starts from */
	RANKS = 8,     /* deeper ones count as the last */
};

enum { MEAN_LIVES = 3 };     /* few tables last longer than this many times the mean of their level */
enum { USUAL_BLOCK = 4096 }; /* bytes of a table's data block, and so of a cached extent */

/* From this `busy` on, a tier has no time to spare, and work is worth taking off it. */
static const double TIER_IS_BUSY = 0.5;

struct tier_view {
	struct holds holds;
	bool keeps_files; /* false for a cache-only tier */
	bool available;	  /* false while it is failing, unreachable, read-only or absent: send nothing there */
	bool draining;
	bool whole_files; /* an object store: only moves put files there */

	uint64_t size;
	uint64_t used;	      /* homes, old copies held by passthrough, and homes on their way in */
	uint64_t cached;      /* the room that its cache takes */
	uint64_t leaving;     /* of `used`: homes that a queued or running move will take away */
	uint64_t free;	      /* what can be written without evicting: within `size` and on the file system */
	uint64_t cache_limit; /* 0 on the last tier */
	uint64_t wal_reserve; /* room that only a WAL or metadata may take: beyond what the WALs there take already */
	uint64_t kept_free;   /* what the cache leaves of `free` */

	unsigned writer_limit; /* 0: none */
	unsigned writers;      /* active now: WALs, flushes, compactions, moves */
	double busy;	       /* 0 to 1: the recent share of time with I/O in flight */

	/* Recent foreground reads a second that this tier served, and that fell to a slower one. */
	double hits, misses;
	double bulk; /* bytes a second that engines write to it, and read from it in the background */

	double extent_hits; /* of `hits`, those of its cache */
	double cache_worth; /* reads a second that a byte of its coldest extents saves; 0 while it has unused room */
};

struct file_view {
	uint64_t id, directory;
	enum role role;
	int level;
	int rank;     /* 0 for L0, 1 for the base level, and so on; NO_RANK if unknown */
	int rule;     /* the tier of its path rule, or NO_TIER */
	int pin;      /* likewise */
	bool demoted; /* a user moved it down */
	bool urgent;  /* the output of a flush, or of a compaction out of L0 */

	uint64_t size;
	int home;		 /* NO_TIER for a new file */
	unsigned copies;	 /* 1 << tier: that tier caches all of it */
	float cached[MAX_TIERS]; /* 0 to 1: the share of it that each tier caches */
	double heat;		 /* foreground reads, halved every heat_half_life */
	double hot_share; /* 0 to 1: of its bytes, those that are hot enough for the extent cache; 0 if not known */
	int64_t age;	  /* since it was written, or since its level last changed */
	double syncs;	  /* that programs have asked for, halved likewise; see use_is_commit() */
	int64_t idle;	  /* since it was last read, synced, written, renamed or unlinked */
	int64_t rested;	  /* since it was last moved, or cached whole; INT64_MAX if never */

	bool cacheable;	      /* a table or blob that no one is writing */
	bool movable;	      /* no one is writing it, and no job has it */
	bool pausable;	      /* it is open for writing, and small enough to hold its writer up for a return */
	bool held;	      /* open by passthrough: a move frees no space, and the cache serves no read */
	bool stays_local;     /* open for writing, mostly holes, or an engine's metadata: not for an object store */
	bool damaged;	      /* its home's bytes are bad */
	bool checkpoint_only; /* only checkpoints name it */
	bool is_key_tree; /* its database keeps its values in blob files, and all its tables fit the contested tier */
	bool discarded;	  /* deleted but still open, or an info log that a newer one has replaced */
	bool reused;	  /* a WAL that the engine writes again under a new name */
	bool unranked;	  /* a table of a database whose MANIFEST cannot be read */
	bool queued;	  /* a table under FIFO compaction, which deletes the oldest and rewrites none */
	bool diverted;	  /* stall relief put it where it is */
};

enum stall { STALL_NONE, STALL_NEAR, STALL_NOW };

/* The prices of room on the contested tier, or else on the first that caches; see pricing.h, and worth.h for the unit
 * of worth. Starts zeroed. */
struct pricing {
	unsigned extra;		    /* how many ranks below the top ones may be on the tier */
	unsigned closed;	    /* 1 << rank: its new tables start lower */
	unsigned cached;	    /* likewise: those that do are cached whole as they are written */
	uint64_t peak_above[RANKS]; /* the largest that all ranks above each have lately been together */
	uint64_t headroom[RANKS];   /* what its new tables leave free for the ranks above */

	bool takes_values; /* the blob files of flushes start on the tier */

	double price;	     /* the worth of the cache's last MiB */
	double extent_worth; /* the mean of all extents */
	double miss_worth;   /* the mean of all that is read and not on the tier */
	bool cache_gains;    /* the cache misses too often, and would use the room of a table that left */

	uint64_t shortage; /* what open levels lack */
	double bid;	   /* the worth of the best of those that is being written */

	/* For the next survey. */
	uint64_t peak[RANKS], extent_bytes;
	int64_t started, updated, relaxed;
};

struct view {
	const struct config *config; /* for its thresholds and switches; not for tiers or rules */
	struct tier_view tiers[MAX_TIERS];
	unsigned tier_count;

	unsigned relieving; /* 1 << tier: on its way from the high mark to the low; all ones after a start */
	uint64_t wanted;    /* the room that a writer waits for, because every local tier is full */
	enum stall stall;   /* the worst among the engines */
	double read_share;  /* 0 to 1: reads among recent foreground bytes */
	int64_t level_life[MAX_LEVELS];	  /* how long tables have lately lived at each level; 0: unknown */
	double level_carried[MAX_LEVELS]; /* 0 to 1: those that left it by a trivial move, and not by deletion */
	int64_t quiet;			  /* since an engine last wrote to a WAL or a table */
	bool is_logging;		  /* an engine has lately written to a WAL */
	bool has_untimed_reads;		  /* clients are reading directly, which `busy` does not show */
	struct pricing pricing;
};

enum action_kind {
	ACTION_MOVE, /* make `tier` the file's home */
	ACTION_COPY, /* cache all of it on `tier` */
};

enum reason {
	REASON_LEVEL,	 /* a trivial move, a wrong guess, a rule: it belongs elsewhere */
	REASON_RETURN,	 /* it spilled, and there is room again */
	REASON_CAPACITY, /* its tier is above the high watermark */
	REASON_PIN,
	REASON_DRAIN,
	REASON_ROLLBACK, /* stall relief is over */
	REASON_HEAT,
	REASON_SPILL, /* its tier filled while it was being written */
	REASON_USER,
	REASON_WORTH, /* something else saves more in its room */
	REASON_COUNT,
};

struct action {
	enum action_kind kind;
	enum reason reason;
	uint64_t id;
	int tier;
	bool emergency; /* space is short: run it whatever the writer limit says */
};
