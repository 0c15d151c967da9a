/* The checksummer: gives a durable checksum to each finished table and blob file that lacks one, because it was written
 * out of order or past the daemon, was imported in place, or was not yet synced when a worker ended. */
#pragma once

#include "daemon/move/snapshot.h"
#include "tiers/copy.h"

MUST_CHECK int checksummer_start(struct volume *volume);
void checksummer_stop(struct volume *volume);

/* Picks the files that are due, in place of those that still wait. Returns whether it has put any off. */
bool checksummer_plan(struct volume *volume, const struct snapshot *snapshot);

/* Does all that is outstanding on the caller's thread. `pace` is asked between files; only it or lack of memory fails
 * this. */
MUST_CHECK int checksummer_run_now(struct volume *volume, struct pace pace);

/* Leaves the checksums of what this worker saw written for the caller to save. The rest can wait for the next mount. */
void checksummer_at_unmount(struct volume *volume, const struct node_list *all);

/* Whether it is a file that should have a checksum by now or soon. Called with node->lock. */
static inline bool checksummer_applies(const struct node *node)
{
	return role_is_immutable(node->record.role) && node->home && !node->open.writers && !node->retired &&
	       node->record.links;
}
