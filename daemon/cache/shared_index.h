/* The memory of one drive cache's index and sketch (common/extents.h), which direct clients map too.
 * One thread at a time changes the index. */
#pragma once

#include "policy/extents.h"
#include "tiers/extents/extent_log.h"

struct shared_index {
	/* Fixed. */
	struct extent_map map;
	struct index_plan plan;
	int index_fd, sketch_fd;

	atomic_uint refs;
	uint64_t entries;
};

/* An empty index for that log, with the counts of `earlier` unless that is NULL. NULL if memory or descriptors are
 * lacking. */
struct shared_index *shared_index_create(struct index_plan plan, const struct device *device, const struct log *log,
					 const struct shared_index *earlier);
void shared_index_unref(struct shared_index *shared_index); /* NULL is fine */

uint64_t shared_index_bytes(const struct shared_index *shared_index);

/* Whether it is too full to take another segment's entries well. */
bool shared_index_is_full(const struct shared_index *shared_index);

/* These concern the record at `position`. Adding fails if both its buckets are full. */
bool shared_index_add(struct shared_index *shared_index, const struct extent *extent, uint64_t position);
bool shared_index_has(const struct shared_index *shared_index, const struct extent *extent, uint64_t position);
bool shared_index_remove(struct shared_index *shared_index, const struct extent *extent, uint64_t position);

/* Whether `entry` is still in that slot; and the same, but removes it. */
bool shared_index_holds(const struct shared_index *shared_index, size_t slot, uint64_t entry);
bool shared_index_invalidate(struct shared_index *shared_index, size_t slot, uint64_t entry);

/* The share of the sketch's cells that are not 0, from a sample. */
double shared_index_sketch_fill(const struct shared_index *shared_index);
void shared_index_halve(struct shared_index *shared_index);
