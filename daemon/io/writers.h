/* A file's passage between having no writers and having some.
 *
 * 1. Before a settled file can change, its row durably stops claiming to know its size and checksum.
 * 2. Before any file can change, its cached bytes are gone, its direct readers have let go, and its move is cancelled.
 * 3. It is settled again only when its last writer has left and every change has been synced. */
#pragma once

#include "daemon/core/node.h"

/* Both are called with node->change_lock. -ETXTBSY if the file has moved and passthrough descriptors still read the old
 * copy, which would miss the writes. */
MUST_CHECK int writers_begin(struct volume *volume, struct node *node);
void writers_end(struct volume *volume, struct node *node);
