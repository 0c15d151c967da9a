/* This process's view of one device's extent cache (common/extents.h). Each table's grant carries the cache's index.
 * Tables with the same index share one mapping and one descriptor of the log. */
#pragma once

#include "client/direct/link.h"
#include "common/extents.h"

struct cache {
	/* Fixed. */
	struct extent_map map;
	size_t index_size, sketch_size;
	int log_fd; /* -1 if this process cannot open the log, and gets its hits through the mount */
	bool is_uncached;
	uint64_t name; /* lookup key: the index's inode number, and O_DIRECT or not */

	_Atomic int64_t shunned_until; /* after a read error, the device is not read until then */

	/* Guarded by the list's lock. */
	unsigned references;
	struct cache *next;
};

/* Returns a reference, or NULL if the grant has no cache or mapping it fails. `uncached`: read the log with
 * O_DIRECT. */
struct cache *cache_obtain(const struct grant *grant, bool uncached);
void cache_release(struct cache *cache); /* NULL is fine */

/* Reads a range that the index lists. On false, repeat the read through the mount, so that the daemon sees the
 * fault. */
bool cache_read(struct cache *cache, const struct extent_read *read, void *buffer);

/* In the child of a fork, which has neither the mappings nor the descriptors. */
void caches_reset(void);
