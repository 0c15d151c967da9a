/* Gathers the facts from which policy/route.h chooses the route of an open file, and sets that route up.
 *
 * The kernel answers a clash of routes on one inode with EIO. So, under node->change_lock:
 * 1. Passthrough begins only on a file that nothing has open, and all opens share its backing id until the last ends.
 * 2. While a writer goes past the page cache, so does every new open. */
#pragma once

#include "daemon/core/handle.h"
#include "daemon/core/node.h"

/* Sets the handle's route: the best that the file and its other opens allow, or the served one where the kernel
 * refuses passthrough. Called with node->change_lock, before the handle is counted on its node. */
MUST_CHECK int route_choose(struct volume *volume, struct node *node, const struct caller *caller,
			    struct handle *handle);

/* Whether the caller may go on to ask for the direct route. */
bool route_is_client(struct volume *volume, const struct caller *caller);
