/* The fields of planning and moving. Any room may read them; only move/ writes them. */
#pragma once

#include "policy/view.h"

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* Guarded by node->lock. */
struct node_move {
	bool has_job;
	bool has_key_tree;	/* of a directory: see file_view.is_key_tree */
	bool deferred;		/* it belongs elsewhere, and its move is put off */
	int64_t checksum_after; /* the last try to checksum it failed */
};

struct volume_move {
	struct mover *mover;
	struct checksummer *checksummer;
	struct tick *tick;

	/* Inputs of placement, which the tick keeps current. */
	_Atomic int stall; /* enum stall */
	_Atomic double read_share;
	_Atomic int64_t written_at; /* when an engine last wrote; 0: never */
	atomic_bool has_untimed_reads;
	_Atomic uint64_t burst_room; /* see placement_burst_room() */

	/* Of the last plan's pricing, what placing a file needs. */
	atomic_uint extra, closed, cached;
	atomic_bool takes_values;
	_Atomic uint64_t headroom[RANKS];
	_Atomic double price, extent_worth, miss_worth;
};
