/* Finding room on a drive: where its free space is not enough, waits for deleted files and evicts from the cache. */
#pragma once

#include "daemon/core/space.h"

/* Adds to the drive's `cached` or `used`, or returns -ENOSPC. Called without node->lock. */
MUST_CHECK int room_take(struct volume *volume, struct drive *drive, uint64_t bytes, enum claim claim);

/* Evicts cached bytes to free `bytes`, if the claim allows. Returns whether it freed any. */
bool room_evict(struct volume *volume, struct drive *drive, uint64_t bytes, enum claim claim);

/* How large a file could grow on its home, or on any drive while it has none: what is within reach there, and what the
 * file is already charged. Called without node->lock. */
uint64_t room_within_reach(const struct volume *volume, struct node *node, const struct drive *drive);

/* Raises a node's charge to at least `bytes`, or returns -ENOSPC. Called with node->change_lock. */
MUST_CHECK int room_grow(struct volume *volume, struct node *node, uint64_t bytes, enum claim claim);
