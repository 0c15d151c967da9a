/* Local room on a volume with an object store. No file can be written there, so when the local tiers are full, a writer
 * waits for the mover to upload closed files, however long the store is away. Called with node->change_lock. */
#pragma once

#include "daemon/core/node.h"

/* One writer's wait. Starts zeroed. */
struct overflow_wait {
	int64_t look_at; /* when to look again for a file that could go */
	int64_t give_up_at;
};

/* If the local tiers have a file that could go to an object store, asks the mover for `bytes` of room, waits a moment,
 * and returns true. */
bool overflow_await(struct volume *volume, struct overflow_wait *wait, uint64_t bytes);

/* The last step before ENOSPC. All local files are open, but one may be closed soon, or when the store is back for a
 * compaction that reads from it. Waits a moment for that, and returns whether to try again. */
bool overflow_linger(struct volume *volume, struct overflow_wait *wait);

/* Moves a file that is in an object store to a local tier, so that it can be written. Does nothing for any other. */
MUST_CHECK int overflow_bring_back(struct volume *volume, struct node *node);
