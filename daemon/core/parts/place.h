/* The fields of place/: how a file came to be where it is, and what placing the next one needs. */
#pragma once

#include "policy/view.h"

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* Guarded by node->lock. */
struct node_place {
	struct tier *first_tier; /* where a table was created, until place_judge() has seen it */
	bool diverted;
	int64_t moved_at;	/* 0: never */
	int move_error;		/* its own bytes could not be read: it stays where it is */
	bool has_job;		/* a mover is working on it */
	bool has_key_tree;	/* of a directory: see file_view.is_key_tree */
	uint64_t allocated_end; /* see preallocate.h; changes with node->change_lock held too */
};

struct drive_place {
	struct janitor *janitor;	     /* while its thread runs */
	_Atomic int64_t evict_in_vain_until; /* an eviction freed no space, so only a WAL evicts until then */
};

struct volume_place {
	/* The load, as of the last tick. */
	_Atomic int stall; /* enum stall */
	_Atomic double read_share;
	_Atomic int64_t written_at; /* when an engine last wrote; 0: never */
	atomic_bool is_logging, has_untimed_reads;

	/* See overflow.h. `wanted` counts until `wanted_until`. */
	_Atomic uint64_t wanted;
	_Atomic int64_t wanted_until;

	/* From the last plan's struct pricing. */
	atomic_uint extra, closed;
	atomic_bool takes_values;
	_Atomic uint64_t headroom[RANKS];
	_Atomic double price, extent_worth, miss_worth;
};
