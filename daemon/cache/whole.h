/* Admitting all of a table at once: Keigo's caching of a hot table, and "keigoctl promote". Its pieces are extents like
 * any others. They are verified when they are read, and evicted one by one as they grow cold. */
#pragma once

#include "daemon/core/node.h"
#include "tiers/copy.h"

/* Reads the table from its home, which must have a checksum, and returns once all of it is served from `tier`.
 * -EBADMSG if what was read does not match that checksum, when the caller must see to the pieces that are cached by
 * then; -ENOSPC if the cache could not hold it; -ECANCELED if the table changed or moved up meanwhile. `is_urgent`: it
 * starts as hot as an extent can be. Called with no lock. */
MUST_CHECK int whole_admit(struct volume *volume, struct node *node, const struct tier *tier, bool is_urgent,
			   struct pace pace);

/* Pins (1) or unpins (-1) the table. While it is pinned, the cache evicts none of its pieces to admit something
 * else. */
void whole_pin(struct node *node, int step);
