/* Counts the time for which an engine's writer waits for keigofs, which the engine's own count of stalls misses.
 *
 * That is the time of a request that creates, changes or syncs a WAL, less the writing and syncing of the WAL's bytes,
 * which the device alone would take too. What remains is a freeze, a lock, the map, finding room, or a spill. */
#pragma once

#include "daemon/core/node.h"

struct wait {
	int64_t start, io_time;
};

/* Both are called by the request's thread: as it starts, and before it replies. Other files than WALs count nothing. */
struct wait wait_begin(void);
void wait_end(struct volume *volume, struct node *node, struct wait wait);
