/* The store: a volume's devices and its map, checked against each other. */
#pragma once

#include "tiers/map/map.h"

struct store {
	struct map *map;
	char *state_path;
	char volume_id[37];

	/* Only ever appended to; an entry is complete before the count covers it. */
	struct device *devices[MAX_DEVICES];
	_Atomic unsigned device_count;
	struct device *anchor; /* holds labels/: at first the best device that keeps files, and then while it does */

	bool was_clean; /* the last user closed it with store_mark_clean() */

	/* What store_open() went on without, for status: "" or a sentence naming the tier. */
	char degraded[256];

	struct store_private *private;
};

struct store_options {
	bool must_exist;   /* never make a new volume */
	bool resuming;	   /* a new worker for a live mount: no waiting, and open handles are expected */
	char *const *lost; /* tiers to go on without although they held files; the lost files are logged by path */
	unsigned lost_count;
	const char *mountpoint;	   /* absolute, or NULL for an offline tool: tells the next starter whether to wait */
	bool read_only;		   /* write nothing, and so neither make a volume nor add or give up a device */
	struct failures *failures; /* where failed syncs outlast this process (tiers/failures.h), or NULL */
};

/* Locks the volume, recognises every device by its marker, and opens the map; empty directories become a new volume,
 * or new devices of this one. Every refusal comes before anything is written: an unusable, late, swapped or foreign
 * tier, a volatile tier where data would be lost, a second daemon, a missing map, a newer format.
 * A cache-only tier that is missing has no device afterwards. A drained tier may have left the configuration. */
MUST_CHECK int store_open(const struct config *config, const struct store_options *options, struct store **store,
			  struct error *error);

/* For a reload: opens the devices of `config` that the store does not have yet, or refuses and changes nothing.
 * Uses the map, so the caller serialises. */
MUST_CHECK int store_extend(struct store *store, const struct config *config, struct error *error);

/* NULL if there is none. Safe from any thread. */
struct device *store_device(struct store *store, uint32_t id);

/* A node as recovery found it. */
struct found {
	struct record record;
	node_id parent;	    /* of its oldest name; 0 for the root and for a file with no links */
	const char *name;   /* NULL likewise */
	uint64_t allocated; /* bytes that its home takes on the device, if it was looked at; else 0 */
	uint32_t copies;    /* devices that hold a good OBJECT_COPY, by index */
	uint32_t blocks;    /* devices that hold an OBJECT_BLOCKS from a clean stop */
	bool missing;	    /* its object was durable and is gone: I/O on it must fail */
	bool sync_failed;   /* under an earlier worker, and its OBJECT_LENGTH is still there */
};

struct recovery {
	/* Whether the kernel still has the file open (a resumed mount). Optional. Such a file keeps its object when it
	 * has no links, and keeps its padding, OBJECT_LENGTH and OBJECT_CURSOR. */
	bool (*is_open)(void *context, node_id id);
	/* Called once for each node that remains, in no set order. */
	int (*visit)(void *context, const struct found *found);
	void *context;
};

/* Brings map and devices into agreement and reports every node. Unless resuming, it first refuses (-EBUSY) while a
 * process left from an earlier mount can still write to an object.
 *  - A DURABLE_NOTHING file adopts its object from whichever device has it, or becomes empty.
 *  - Short of DURABLE_ALL, size and mtime come from the object. Padding is cut back to OBJECT_LENGTH.
 *  - Rows with no links go, with their objects. Parts, spares, stale copies and the twin that an interrupted move
 *    left go too, but a twin only when the home is there and whole.
 *  - Any other object is set aside in lost+found/.
 *  - What an earlier worker failed to sync is not taken for durable, and does not keep this one from serving.
 * Afterwards the volume counts as in use until store_mark_clean(). */
MUST_CHECK int store_recover(struct store *store, const struct recovery *recovery, struct error *error);

/* Syncs every device, raises every present file to DURABLE_ALL, and records a clean stop. Nothing may be open. */
MUST_CHECK int store_mark_clean(struct store *store);

void store_close(struct store *store);
