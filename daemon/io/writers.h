/* A file's passage between being still and being written.
 *
 * 1. Before a settled file can change, its row durably stops vouching for its size and checksum.
 * 2. Before any file can change, its copies are gone, its direct readers have let go, and its move is cancelled.
 * 3. It is settled again only when its last writer has left and every change has been synced. */
#pragma once

#include "daemon/core/node.h"

/* Both are called with node->change_lock. -ETXTBSY while passthrough descriptors read an old copy that could not
 * follow. */
MUST_CHECK int writers_begin(struct volume *volume, struct node *node);
void writers_end(struct volume *volume, struct node *node);
