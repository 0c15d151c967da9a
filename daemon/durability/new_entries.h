/* The files whose entries on a drive may not be durable yet. They tell whether a directory's sync needs the drive, at a
 * cost that does not grow with the directory. Call with neither volume->table nor a node->lock. */
#pragma once

#include "daemon/core/node.h"

/* The file has an entry on its home that no sync has covered. */
void new_entries_add(struct volume *volume, struct node *node);

/* Whether one of them may have a name in `directory`. */
bool new_entries_are_in(struct volume *volume, struct drive *drive, node_id directory);

/* Syncs the drive's entries, and forgets the files that this covers. */
MUST_CHECK int new_entries_sync(struct drive *drive);
