/* Puts a table's tail and hot blocks in the cache before anyone asks for them, from bytes that are at hand.
 * Each call may wait for the cache's device, is made with no lock, and does nothing if the file's `version` has passed.
 */
#pragma once

#include "daemon/core/node.h"

/* A new table, which first inherits its heat. Its bytes come from `home`, whose page cache should still have them. */
void prefill_written(struct volume *volume, struct node *node, uint64_t version, struct object *home);

/* A table that has moved down from `old`, which was its home. */
void prefill_moved(struct volume *volume, struct node *node, uint64_t version, struct object *old);

/* A table that was there before, whose tail is kept from now on if the engine's read has put it in the cache. */
void prefill_opened(struct volume *volume, struct node *node, uint64_t version);

/* Sets the ranks whose new tables the last plan wants cached: a bit for each. This call does not wait. */
static inline void prefill_set_ranks(struct volume *volume, unsigned ranks)
{
	volume->cache.cached_ranks = ranks;
}
