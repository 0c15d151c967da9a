/* The memory of one shelf's index and sketch (common/extents.h), which direct clients map too.
 * One thread at a time changes the index. */
#pragma once

#include "policy/extents.h"
#include "tiers/extents/log.h"

struct catalog {
	/* Fixed. */
	struct extent_map map;
	struct index_plan plan;
	int index_fd, sketch_fd;

	atomic_uint refs;
	uint64_t entries;
};

/* An empty index for that log, with the counts of `earlier` unless that is NULL. NULL if memory or descriptors are
 * lacking. */
struct catalog *catalog_create(struct index_plan plan, const struct device *device, const struct log *log,
			       const struct catalog *earlier);
void catalog_unref(struct catalog *catalog); /* NULL is fine */

uint64_t catalog_bytes(const struct catalog *catalog);

/* Whether it is too full to take another segment's entries well. */
bool catalog_is_full(const struct catalog *catalog);

/* These concern the record at `position`. Adding fails if both its buckets are full. */
bool catalog_add(struct catalog *catalog, const struct extent *extent, uint64_t position);
bool catalog_has(const struct catalog *catalog, const struct extent *extent, uint64_t position);
bool catalog_remove(struct catalog *catalog, const struct extent *extent, uint64_t position);

/* Whether `entry` is still in that slot; and the same, but removes it. */
bool catalog_holds(const struct catalog *catalog, size_t slot, uint64_t entry);
bool catalog_strike(struct catalog *catalog, size_t slot, uint64_t entry);

/* The share of the sketch's cells that are not 0, from a sample. */
double catalog_sketch_fill(const struct catalog *catalog);
void catalog_halve(struct catalog *catalog);
