/* Catching up on a table that was written by passthrough and will be served. Its bytes are still in the tier's memory
 * when it is closed, and one pass over them does what served writes would have done: it takes the checksum, feeds the
 * extent cache, and leaves the pages in the mount's cache. If the pass fails, the checksummer takes the checksum later.
 */
#pragma once

#include "daemon/core/node.h"

/* For a file with node->io.wants_read_back, which says that it has only ever had one open, and that one could not be
 * mapped. Called with node->change_lock, after that open has left passthrough and before writers_end(). */
void read_back_written(struct volume *volume, struct node *node);
