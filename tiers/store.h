/* The store: a volume's devices and its map, checked against each other. */
#pragma once

#include "tiers/map/map.h"

/* A configured directory that the volume is running without, such as a cache whose disk is missing. */
struct absence {
	char tier[TIER_NAME_SIZE];
	bool may_arrive; /* it was not given up */
	char text[400];	 /* a sentence that names the tier, the directory and the cause */
};

struct store {
	struct map *map;
	char volume_id[37];

	/* Only ever appended to; an entry is complete before the count covers it. */
	struct device *devices[MAX_DEVICES];
	_Atomic unsigned device_count;

	/* These change only when a tier becomes a cache or is drained. A former path lasts as long as the store. */
	char *_Atomic state_path;
	_Atomic uint32_t map_devices;  /* by index: those whose loss would take the map */
	struct device *_Atomic anchor; /* holds labels/; stays the same device while that keeps files */

	bool was_clean; /* the last user closed it with store_mark_clean() */

	pthread_mutex_t absences_lock; /* for readers beside store_extend() and store_look_for_arrivals() */
	struct absence absences[MAX_DEVICES];
	unsigned absence_count;

	struct store_private *private;
};

struct store_options {
	bool must_exist;   /* never make a new volume */
	bool resuming;	   /* a new worker for a live mount: no waiting, and open handles are expected */
	char *const *lost; /* tiers to go on without although they held files; the lost files are logged by path */
	unsigned lost_count;
	const char *mountpoint;	   /* absolute, or NULL for an offline tool: tells the next starter whether to wait */
	bool read_only;		   /* write nothing, and so neither make a volume nor add or give up a device */
	bool ignore_mismatch;	   /* go on with devices from different epochs */
	struct failures *failures; /* where failed syncs outlast this process (tiers/failures.h), or NULL */
};

/* Locks the volume, recognises every device by its marker, and opens the map. Empty directories become a new volume, or
 * new devices of this one.
 *
 * Every refusal comes before anything is written: an unusable, late, swapped or foreign tier, a volatile tier where
 * data would be lost, a second daemon, a missing map, a newer format, devices from different epochs. A drained tier may
 * be left out of the configuration. A blank cache becomes a new device; a missing or foreign one is recorded in
 * `absences`. The map and the labels are moved off a cache or a draining tier; the caller moves its files. */
MUST_CHECK int store_open(const struct config *config, const struct store_options *options, struct store **store,
			  struct error *error);

/* For a reload: opens the devices of `config` that the store does not have yet, or refuses and changes nothing.
 * Moves the map and the labels as store_open() does. Uses the map, so the caller serialises. */
MUST_CHECK int store_extend(struct store *store, const struct config *config, struct error *error);

/* Checks whether an absent cache of `config`, the configuration in force, has appeared, and empties it if so. Returns
 * whether store_extend() would now add a device. Takes `lock`, which guards the map, but not across I/O on a device.
 * Must not run concurrently with store_extend(). */
bool store_look_for_arrivals(struct store *store, const struct config *config, pthread_mutex_t *lock);

/* Whether any absent device may yet come. Safe from any thread, and touches no disk. */
bool store_expects_arrivals(struct store *store);

/* Gives the device a new epoch if it has changed and one is due, so that an older snapshot of it can be recognised.
 * Call it several times a second, from one thread for each device. `lock` guards the map. */
void store_advance(struct store *store, struct device *device, pthread_mutex_t *lock);
/* Makes every device that has files durable as it is, and the map. With `stamps`, each first gets a new epoch, and
 * then store_advance() must not be running for it. */
MUST_CHECK int store_sync(struct store *store, bool stamps, pthread_mutex_t *lock);
/* Records that open files on the device were written, which device_note_change() does not cover. Safe from any
 * thread. */
void store_note_writes(struct store *store, const struct device *device);

/* Whether the object stores that `config` adds answer. Call it before store_extend() and without the map's lock, so
 * that one that does not holds up no program. */
MUST_CHECK int store_reach_buckets(const struct store *store, const struct config *config, struct error *error);
/* Moves each bucket's catalog to the anchor, and logs a failure. That may take long and does not use the map, so
 * store_extend() leaves it to its caller. */
void store_settle_buckets(struct store *store);
/* The devices that hold a catalog, by index. */
uint32_t store_catalog_devices(const struct store *store);
/* Has each bucket delete its objects when they are due, and read ahead within `memory`. Call it again after a
 * store_extend(). */
MUST_CHECK int store_start_buckets(struct store *store, uint64_t memory);
/* Has each bucket's marker renewed, so that a snapshot taken before now is known for one when it is mounted. */
void store_outdate_snapshots(struct store *store);
/* Ends every wait for an object store, for good. */
void store_cancel_buckets(struct store *store);

/* NULL if there is none. Safe from any thread. */
struct device *store_device(struct store *store, uint32_t id);

/* A node as recovery found it. */
struct found {
	struct record record;
	node_id parent;	    /* of its oldest name; 0 for the root and for a file with no links */
	const char *name;   /* NULL likewise */
	uint64_t allocated; /* bytes that its home takes on the device, if it was looked at; else 0 */
	bool missing;	    /* its object was durable and is gone: I/O on it must fail */
	bool sync_failed;   /* its OBJECT_LENGTH or OBJECT_JOURNAL is still there because of a failure */
	bool has_journal;   /* its journal has yet to be replayed */
};

struct recovery {
	/* Whether the kernel still has the file open (a resumed mount). Optional. Such a file keeps its object when it
	 * has no links, and keeps its padding, OBJECT_LENGTH, OBJECT_CURSOR and OBJECT_JOURNAL. */
	bool (*is_open)(void *context, node_id id);
	/* Called once for each node that remains, in no set order. */
	int (*visit)(void *context, const struct found *found);
	void *context;
	/* Keeps each OBJECT_COPY that is up to date: if its home is damaged, an export needs it. */
	bool keeps_copies;
};

/* Brings map and devices into agreement and reports every node. Unless resuming, it first refuses (-EBUSY) while a
 * process left from an earlier mount can still write to an object.
 *  - A DURABLE_NOTHING file adopts its object from whichever device has it, or becomes empty.
 *  - Short of DURABLE_ALL, size and mtime come from the object. Padding is cut back to OBJECT_LENGTH,
 *    and an OBJECT_JOURNAL is replayed, on another device if need be. One that cannot be replayed stays.
 *  - Rows with no links go, with their objects. Parts, spares, stale copies and the twin that an interrupted move
 *    left go too, but a twin only when the home is there and whole.
 *  - Any other object is set aside in lost+found/.
 *  - What an earlier worker failed to sync is not taken for durable, and does not keep this one from serving.
 * Afterwards the volume has this release's format, and counts as in use until store_mark_clean(). */
MUST_CHECK int store_recover(struct store *store, const struct recovery *recovery, struct error *error);

/* Syncs every device, raises every present file to DURABLE_ALL, and records a clean stop. Nothing may be open. */
MUST_CHECK int store_mark_clean(struct store *store);

void store_close(struct store *store);
