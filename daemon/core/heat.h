/* Counting use: for each file its reads and syncs, which decay with time, and for each tier hits and misses. */
#pragma once

#include "daemon/core/node.h"

/* Its heat at `now`. Called with node->lock. */
double heat_of(const struct volume *volume, struct node *node, int64_t now);

/* See file_view.syncs and file_view.idle. Both are called with node->lock, the second after heat_of(). */
double heat_of_syncs(const struct volume *volume, const struct node *node, int64_t now);
int64_t heat_idle_time(const struct node *node, int64_t now);

/* A program has asked for a sync of the file. Called without node->lock. */
void heat_count_sync(struct volume *volume, struct node *node);

/* Of `bytes` that were read, those that `lookups` do not account for. */
static inline uint64_t heat_bulk_of(uint64_t lookups, uint64_t bytes)
{
	return less_or_zero(bytes, lookups * 8 * KIB);
}

/* Both are called with node->lock. */
static inline void heat_add(struct node *node, uint64_t lookups)
{
	node->heat.fresh_reads += lookups;
}

void heat_clear(struct node *node);

/* Adds `reads` from `drive` to its tier's counters; `foreground` of them count as its hits, and as misses of the tiers
 * above it. */
void heat_count_reads(struct volume *volume, struct drive *drive, uint64_t reads, uint64_t bytes, uint64_t foreground);

/* The drives from which a direct client reads a file. It holds no references: drives last as long as the volume. */
struct read_source {
	uint64_t id;
	struct drive *drive, *extent_drive;
};

struct read_counts {
	uint64_t reads, bytes;			/* from the home object */
	uint64_t extent_reads, extent_bytes;	/* from the extent cache */
	uint64_t foreground, extent_foreground; /* of each, those that were neither a compaction's nor a scan's */
};

/* Adds what a direct client has counted. Takes no lock that is held across I/O. */
void heat_count_direct(struct volume *volume, const struct read_source *source, const struct read_counts *counts);
