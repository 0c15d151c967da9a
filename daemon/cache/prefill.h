/* Puts parts of a table in the cache before anyone asks for them, from bytes that cost the slowest tier no read. A
 * table's tail, which is its index and filters, stays cached for as long as the table lasts.
 * Each call may wait for the cache's device, is made with no lock, and does nothing if the file's `version` has passed.
 */
#pragma once

#include "daemon/core/node.h"

/* A new table: its tail, and all of it if its level is cached whole. `home` should still be in the page cache. */
void prefill_written(struct volume *volume, struct node *node, uint64_t version, struct object *home);

/* The tail of a table that has moved down from `old`, which was its home. */
void prefill_moved(struct volume *volume, struct node *node, uint64_t version, struct object *old);

/* A table that was there before, whose tail is kept from now on if the engine's read has put it in the cache. */
void prefill_opened(struct volume *volume, struct node *node, uint64_t version);

/* Whether one of those has dealt with the tail of the bytes that the node has now. This call does not wait. */
bool prefill_is_done(struct node *node);

/* Sets the ranks whose new tables the last plan wants cached: a bit for each. This call does not wait. */
static inline void prefill_set_ranks(struct volume *volume, unsigned ranks)
{
	volume->cache.cached_ranks = ranks;
}
