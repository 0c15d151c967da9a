/* The process's share in the extent cache of one device (common/extents.h). Every grant brings its index, and all the
 * tables that bring the same one share one mapping and one descriptor of the log. */
#pragma once

#include "client/direct/link.h"
#include "common/extents.h"

struct cache {
	/* Fixed. */
	struct extent_map map;
	size_t index_size, sketch_size;
	int log_fd; /* -1 if this process cannot open the log, and gets its hits through the mount */
	bool is_uncached;
	uint64_t name; /* tells it from others */

	_Atomic int64_t shunned_until; /* its device has failed a read */

	/* Guarded by the list's lock. */
	unsigned references;
	struct cache *next;
};

/* A reference, or NULL if the grant brings none or it cannot be had. `uncached`: read the log with O_DIRECT. */
struct cache *cache_obtain(const struct grant *grant, bool uncached);
void cache_release(struct cache *cache); /* NULL is fine */

/* Reads a range that the index has. Otherwise the read belongs on the mount, where the daemon sees what is amiss. */
bool cache_read(struct cache *cache, const struct extent_read *read, void *buffer);

/* In the child of a fork, which has neither the mappings nor the descriptors. */
void caches_reset(void);
