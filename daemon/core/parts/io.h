/* The fields of io/: what a file's routes need. */
#pragma once

#include "common/config.h"

#include <pthread.h>
#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* See wal_sync.h. Starts zeroed for each run of writers. */
struct sync_history {
	uint64_t size;		   /* at the last sync of the WAL itself */
	int64_t latency;	   /* of such syncs, when they are small */
	uint16_t syncs;		   /* small ones, since it last had a journal */
	uint8_t trial_syncs, wins; /* in the journal: all, and those that were quicker */
	uint8_t setbacks;
};

struct node_io {
	/* Guarded by node->change_lock. */
	unsigned cached_opens;	   /* through the kernel's page cache */
	unsigned uncached_writers; /* served, but past that cache */
	int backing_id;		   /* while there are passthrough opens */
	uint64_t passed_bytes;	   /* its part of volume->io.passed_bytes */
	struct drive *passed_from; /* in whose `passed_tables` it counts, or NULL */
	uint64_t written_back;	   /* how far writeback has been started */
	bool pages_stale;	   /* the kernel's cache missed some writes */
	atomic_uchar program;	   /* of a LOCK: program_traits() of its last writer; may be read without the lock */
	atomic_bool was_fetched;   /* see readahead.c; needs no lock */
	atomic_bool has_compacted; /* of a database's directory, by passthrough; needs no lock */
	bool wants_read_back;	   /* see read_back.h */
	struct sync_history sync_history;

	/* Changed with both of the node's locks held, so either lets one read. */
	uint64_t written_as; /* of a WAL: the number in its name when it was last opened for writing */
};

/* See latency_probe.h. `lock` guards the rest, is taken under a node's `change_lock`, and is held across no I/O on a
 * tier. */
struct latency_probe {
	pthread_mutex_t lock;
	pthread_cond_t ended;
	struct volume *volume;
	struct drive *drive;
	struct task *task;
	bool is_running;
	atomic_bool is_quick;
	int64_t awaited_until, ended_at, pause;
	pid_t process; /* for which it was last measured */
};

struct volume_io {
	struct latency_probe latency_probes[MAX_DEVICES];
	_Atomic uint64_t largest_table; /* opened so far; approximate, since opens race */
	_Atomic uint64_t passed_bytes;	/* of the first tier's tables that are open by passthrough */
	_Atomic uint64_t served_opens, passed_opens;
	_Atomic int64_t writer_wait; /* see io/waits.h */
};
