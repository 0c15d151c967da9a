/* A mounted volume.
 *
 * Locks, in the order they are taken:
 *   node->change_lock  one file's changes; held across its I/O. No thread holds two.
 *   volume->lock       the map, and with it all names. Never held across I/O on a tier.
 *   volume->table      the table of nodes
 *   node->lock         one node's state; never held across I/O
 * A read takes node->lock alone; a write takes node->change_lock and node->lock. */
#pragma once

#include "common/counters.h"
#include "daemon/core/freeze.h"
#include "daemon/core/parts/cache.h"
#include "daemon/core/parts/io.h"
#include "daemon/core/parts/move.h"
#include "daemon/core/parts/names.h"
#include "daemon/core/service_options.h"
#include "daemon/core/tier.h"
#include "daemon/host/caller.h"
#include "tiers/store.h"
#include "tiers/store/state.h"

struct node;

/* What the engines' writers have done for one level. */
struct writer_load {
	_Atomic uint64_t nanoseconds, bytes;
};

struct volume {
	/* Fixed once the service has started. */
	struct service_options options; /* but for `config`: see `layout` */
	struct connection connection;
	int64_t started;
	struct store *store;
	struct handles *handles;
	struct callers *callers;
	struct client_table *client_table;

	/* The FUSE connection's own calls. None of them comes back to the volume. */
	int (*backing_open)(int connection_fd, int fd); /* returns a backing id */
	void (*backing_close)(int connection_fd, int id);
	int (*store_pages)(int connection_fd, uint64_t node, const void *bytes, size_t size, uint64_t offset);
	void (*drop_pages)(int connection_fd, uint64_t node);
	void (*expect_delay)(void); /* tells the request loop that this thread is about to wait */

	/* Replaced by a reload. Old layouts, and every tier and drive, last as long as the volume. */
	const struct layout *_Atomic layout;
	struct drive *_Atomic drives[MAX_DEVICES]; /* by device index */

	struct freeze freeze;
	pthread_mutex_t reloading; /* taken before every other */
	pthread_mutex_t lock;

	/* Guarded by `table`. */
	pthread_mutex_t table;
	struct node **buckets;
	size_t bucket_count, node_count;
	struct node *writing; /* the nodes that have a writer */

	struct tier *_Atomic extent_tier; /* the fastest that caches, which cache/ keeps current; may be NULL */
	_Atomic uint64_t burst_room, burst_capacity; /* see placement_burst_room() */
	atomic_bool needs_plan;			     /* something has changed that the policies may want to act on */
	atomic_bool sync_failed, map_has_hung;
	_Atomic uint64_t usual_size[ROLE_COUNT]; /* of a finished file */
	_Atomic uint64_t unflushed_wals;	 /* the bytes of WALs that are open for writing, as of the last tick */
	struct writer_load wal_load, level_load[MAX_LEVELS];
	_Atomic uint64_t counters[VOLUME_COUNTER_COUNT];

	/* Each is written by the room of its name alone, and not read by the rooms below that. */
	struct volume_names names;
	struct volume_cache cache;
	struct volume_place place;
	struct volume_io io;
	struct volume_move move;
};

static inline const struct config *volume_config(const struct volume *volume)
{
	return volume->layout->config;
}

/* map_begin(), for a change that adds rows. Called with volume->lock. */
static inline MUST_CHECK int volume_begin_adding(struct volume *volume)
{
	state_make_room(volume->store, volume_config(volume));
	return map_begin(volume->store->map);
}

static inline void volume_count(struct volume *volume, enum volume_counter counter, uint64_t amount)
{
	counter_add(&volume->counters[counter], amount);
}

/* Call it before reading, writing or syncing on `drive` in a request. */
static inline void volume_expect_io(const struct volume *volume, const struct drive *drive)
{
	if (volume->expect_delay && !(drive && (drive->device->is_volatile || drive->device->is_dax)))
		volume->expect_delay();
}

static inline void volume_request_plan(struct volume *volume)
{
	if (!atomic_load_explicit(&volume->needs_plan, memory_order_relaxed))
		volume->needs_plan = true;
}

/* The drive of the lowest device in a non-empty mask. */
static inline struct drive *volume_first_drive(const struct volume *volume, uint32_t devices)
{
	return volume->drives[__builtin_ctz(devices)];
}
