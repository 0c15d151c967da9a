/* Tiers and their drives while the volume is mounted. A drive is a device with its space, load and health. */
#pragma once

#include "common/counters.h"
#include "daemon/core/parts/place.h"
#include "tiers/device.h"

/* See labels.h. No other lock is taken under `lock`. */
struct label_queue {
	pthread_mutex_t lock;
	struct node *newest;
};

/* See delete_queue.h. Likewise. */
struct delete_queue {
	pthread_mutex_t lock;
	pthread_cond_t changed;
	struct node *newest;
	bool attended; /* the drive's janitor is running */
	bool busy, failing;
};

struct drive {
	/* Fixed. */
	struct device *device;
	struct tier *tier;

	struct label_queue to_label;
	struct delete_queue to_reap;
	struct drive_place place;

	/* Bytes; see space.h. `wal_used`, `stranded` and `deleted` are parts of `used`, and `blocks` of `cached`. */
	_Atomic uint64_t used, wal_used, stranded, deleted;
	_Atomic uint64_t cached, blocks;
	_Atomic uint64_t wal_ahead; /* of `wal_used`: held for WALs, and not yet taken from the file system */

	/* From the last statvfs. */
	_Atomic uint64_t capacity;    /* of the file system */
	_Atomic uint64_t ceiling;     /* the most that `used` and `cached` can reach on it */
	_Atomic uint64_t foreign;     /* what other programs keep on it */
	_Atomic uint64_t free_inodes; /* UINT64_MAX if it does not count them */
	atomic_bool read_only;
	atomic_bool lacks_inodes;      /* although it has free bytes */
	_Atomic int64_t probing_since; /* 0 unless a statvfs is under way */

	atomic_uint writers; /* the engines', as of the last tick */
	atomic_uint movers;
	atomic_uint passed_tables; /* that are being read by passthrough */
	_Atomic uint64_t busy_time;
	_Atomic double busy;

	/* The last failure, which keeps new files and moves away until `retry_at`. */
	atomic_int trouble;
	_Atomic int64_t retry_at, back_off;
};

/* The counts at the last disk_reads_update(), which alone uses them. */
struct disk_read_memory {
	uint64_t lookups, reads, bytes;
	uint32_t devices; /* whose disks had made `requests`; 0 if that is not known */
	uint64_t requests;
	uint64_t unmatched; /* the latest of those, for which keigofs had seen no read */
	double fraction;    /* of a hit, that has yet to be counted */
};

struct tier {
	char name[TIER_NAME_SIZE];
	atomic_uint rank;	  /* lower is faster */
	_Atomic uint32_t devices; /* a bit for each device index; 0 for an absent cache tier */
	atomic_bool draining;

	_Atomic uint64_t counters[TIER_COUNTER_COUNT];
	struct histogram latency[LATENCY_KINDS];
	struct disk_read_memory disk_read_memory;

	/* Kept current by the tick. */
	_Atomic double hits, misses, extent_hits, bulk; /* a second; see struct tier_view */
	_Atomic double hit_ratio;			/* negative until there has been a read */
	_Atomic uint64_t spare_rate;			/* see worth_spare_rate() */
};

/* The tiers in order, with the settings that go with them. Never changes. */
struct layout {
	struct config *config;
	struct tier *tiers[MAX_TIERS];
	unsigned count;
	const struct layout *previous;
};

/* The tier's place in the layout, or -1. NULL is in none. */
int layout_index(const struct layout *layout, const struct tier *tier);
int layout_find(const struct layout *layout, const char *name);

static inline void tier_count(struct tier *tier, enum tier_counter counter, uint64_t amount)
{
	counter_add(&tier->counters[counter], amount);
}

static inline bool drive_is_faster(const struct drive *drive, const struct drive *than)
{
	return drive->tier->rank < than->tier->rank;
}

static inline uint32_t drive_bit(const struct drive *drive)
{
	return UINT32_C(1) << drive->device->index;
}

/* Records a call that began at `start` and has just ended. */
void drive_note_io(struct drive *drive, enum latency_kind kind, int64_t start);

/* The sum of the times that the calling thread has recorded so. */
int64_t drive_thread_io_time(void);

/* Records a failure of `what`, and logs it unless it is the same as the last. Each one doubles the back-off. */
void drive_note_trouble(struct drive *drive, int error, const char *what);
void drive_note_success(struct drive *drive);

/* Whether a call on it would hang. */
bool drive_is_unreachable(const struct drive *drive, int64_t now);

/* Whether to send new bytes there. */
bool drive_is_available(const struct drive *drive, int64_t now);

/* Its last failure, or 0 if that is over: nothing has repeated it for a while, or a later call has worked. */
int drive_recent_error(const struct drive *drive, int64_t now);

/* What is wrong with it, or NULL. */
const char *drive_trouble(const struct drive *drive, int64_t now);
