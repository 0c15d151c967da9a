/* What stands in for syncfs and umount on a mount where the kernel answers one of them without waiting for the daemon.
 * On any other mount these calls do nothing.
 *
 * 1. A change is durable when its call returns, or when the close() that has to follow it returns.
 * 2. The exception is what a running engine does to its WALs and what is deleted from its directory. An engine syncs
 *    what it needs, and would stall if each of those waited for a device. They are durable once it closes its LOCK.
 *
 * Each is called after the change, with no lock held. */
#pragma once

#include "daemon/core/handle.h"
#include "daemon/core/node.h"

/* A descriptor of `handle`, which writes, is being closed. */
MUST_CHECK int eager_sync_close(struct volume *volume, struct handle *handle);

/* The node's bytes or attributes have changed, or it is a new file. */
MUST_CHECK int eager_sync_node(struct volume *volume, struct node *node);

/* A name was made or changed. */
MUST_CHECK int eager_sync_names(struct volume *volume);

/* A name was removed from `parent`. */
MUST_CHECK int eager_sync_removal(struct volume *volume, node_id parent);
