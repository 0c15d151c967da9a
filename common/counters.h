/* Everything the daemon counts, each declared once. All only ever rise, and start from 0 with each worker. */
#pragma once

#include "common/util.h"

#include <stdatomic.h>

struct counter_info {
	const char *name; /* for JSON and metrics */
	const char *help;
};

enum tier_counter {
	TIER_READS,
	TIER_READ_BYTES,
	TIER_WRITTEN_BYTES,
	TIER_SYNCS,
	TIER_DIRECT_SYNCS,
	TIER_LOOKUPS,
	TIER_LOOKUPS_BELOW,
	TIER_HITS,
	TIER_MISSES,
	TIER_DISK_READS,
	TIER_BLOCK_HITS,
	TIER_MOVES_IN,
	TIER_MOVED_IN_BYTES,
	TIER_MOVED_OUT_BYTES,
	TIER_COPIES,
	TIER_COPIED_BYTES,
	TIER_EVICTIONS,
	TIER_BLOCKS_ADMITTED,
	TIER_BLOCKS_EVICTED,
	TIER_SPILLS,
	TIER_ERRORS,
	TIER_COUNTER_COUNT,
};

enum volume_counter {
	COUNT_TABLE_BYTES,
	COUNT_WELL_PLACED_BYTES,
	COUNT_TAGGED_TABLES,
	COUNT_UNTAGGED_TABLES,
	COUNT_DIRECT_READS,
	COUNT_DIRECT_WALS,
	COUNT_MOVES_FAILED,
	COUNT_MOVES_ABORTED,
	COUNT_MOVES_HELD_BACK,
	COUNT_BAD_COPIES,
	COUNT_WAL_JOURNALS,
	COUNT_BORROWED_BYTES,
	COUNT_MOVES_AVOIDED_BYTES,
	COUNT_STALLS,
	COUNT_WRITER_WAITS,
	COUNT_DIVERTED_FILES,
	COUNT_ROLLBACKS,
	COUNT_PREFILLED_BYTES,
	VOLUME_COUNTER_COUNT,
};

extern const struct counter_info tier_counters[TIER_COUNTER_COUNT];
extern const struct counter_info volume_counters[VOLUME_COUNTER_COUNT];

enum latency_kind { LATENCY_READ, LATENCY_WRITE, LATENCY_SYNC, LATENCY_KINDS };

/* Bucket i counts the calls that took at most 2^i microseconds and fit no earlier bucket; the last has no limit. */
enum { LATENCY_BUCKETS = 24 };

struct histogram {
	_Atomic uint64_t buckets[LATENCY_BUCKETS];
	_Atomic uint64_t nanoseconds;
};

void histogram_add(struct histogram *histogram, int64_t duration);

static inline void counter_add(_Atomic uint64_t *counter, uint64_t amount)
{
	atomic_fetch_add_explicit(counter, amount, memory_order_relaxed);
}
