/* The fields that say how a file came to be where it is. Any room may read them; only place/ writes them. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* Guarded by node->lock. */
struct node_place {
	struct tier *first_tier; /* where a table was created, until place_judge() has seen it */
	bool diverted;
	int64_t moved_at; /* 0: never */
	int move_error;	  /* its own bytes could not be read: it stays where it is */

	/* See preallocate.h. These change with node->change_lock held too. */
	uint64_t promised_end; /* how far it is meant to have blocks; 0: it has been given none */
	uint64_t allocated_end;
};

struct drive_place {
	struct janitor *janitor;	     /* while its thread runs */
	_Atomic int64_t evict_in_vain_until; /* an eviction freed no space, so only a WAL evicts until then */
};
