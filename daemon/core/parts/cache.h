/* The fields of cache/. */
#pragma once

#include "common/config.h"
#include "tiers/driver/object.h"

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>
#include <stdlib.h>

enum { PAGE_GRAIN = 4096 };

/* See cache/warmer.h. */
struct node_warming {
	/* Of a directory. */
	atomic_uint grain;	    /* to which its engine rounds reads; 0 if unknown */
	atomic_bool is_read_direct; /* its engine reads with O_DIRECT */

	atomic_uint unsettled; /* writes that the warmer has yet to finish with; it needs their pages until then */

	/* Of a table. Guarded by node->lock. */
	bool is_queued; /* for having been opened */
	bool is_done;	/* see prefill_is_done() */
	uint64_t done_version;
};

/* The ways to read a file's home. */
enum home_access {
	HOME_UNCACHED,	 /* past the tier's page cache, for a reader that has the mount's or wants none */
	HOME_RANDOM,	 /* through it, with no readahead */
	HOME_SEQUENTIAL, /* through it, with the kernel's readahead */
	HOME_ACCESSES,
};

/* What one drive caches of a file. */
struct node_extents {
	struct node_extents *next;
	struct segments *segments;
	uint64_t stamp;
	uint64_t bytes, piece_bytes; /* of all extents, and of those that are pieces of the whole file */
	bool is_dormant; /* the home is now as fast as this drive, so these are unused unless it moves down */
};

/* Guarded by node->lock. */
struct node_cache {
	struct object *homes[HOME_ACCESSES]; /* opened on demand, and kept while the node is open */
	struct node_extents *extents;
	int64_t admitted_at; /* when all of it was last admitted, or that was tried; 0: never */
	unsigned pins;	     /* see whole_pin() */
	bool was_cached;     /* a log may have records of it, live or not */
	bool granted;	     /* a direct client may be reading it */

	struct node_warming warming;
};

static inline void node_cache_destroy(struct node_cache *cache)
{
	for (unsigned access = 0; access < HOME_ACCESSES; access++)
		object_unref(cache->homes[access]);
	for (struct node_extents *extents = cache->extents, *next; extents; extents = next) {
		next = extents->next;
		free(extents);
	}
}

struct volume_cache {
	struct drive_cache *_Atomic drive_caches[MAX_DEVICES]; /* by device index */
	_Atomic uint64_t found[MAX_DEVICES];		       /* the bytes of extents that each had when it came */
	uint32_t searched;				       /* the devices on which those were looked for */
	uint32_t in_use;				       /* the devices that cached at the last tick */
	atomic_uint cached_ranks;			       /* see prefill_set_ranks() */
	struct warmer *warmer;				       /* NULL unless the service runs */
};
