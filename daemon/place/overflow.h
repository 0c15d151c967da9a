/* Local room on a volume with an object store. No file can be written there, so when the local tiers are full, a writer
 * waits for the mover to upload closed files, however long the store is away. Called with node->change_lock. */
#pragma once

#include "daemon/core/node.h"

/* One writer's wait. Starts zeroed. */
struct overflow_wait {
	int64_t looked_at, hopeful_at;
};

/* Asks the mover for `bytes` of local room, and waits a moment. Returns whether to try again, which it does not once
 * the local tiers have nothing left that could go to an object store. */
bool overflow_await(struct volume *volume, struct overflow_wait *wait, uint64_t bytes);

/* Moves a file that is in an object store to a local tier, so that it can be written. Does nothing for any other. */
MUST_CHECK int overflow_bring_back(struct volume *volume, struct node *node);
