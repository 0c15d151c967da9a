/* The end of a table, with its index and filters, which stays local when the table goes to an object store. An engine
 * reads it whenever it opens the table. */
#pragma once

#include "daemon/core/node.h"

/* RocksDB reads this much of a table's end ahead, before it knows how long the tail is. */
#define TAIL_GUESS (516 * KIB)

/* How many of the last bytes of the node's file, which is open as `source`, to keep beside an object on `target`. */
uint64_t tail_to_keep(struct volume *volume, struct node *node, struct object *source, const struct drive *target);
