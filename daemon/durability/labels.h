/* Keeping each file's label (tiers/label.h) current. A stale one waits in a queue of its drive, for the janitor. */
#pragma once

#include "daemon/core/node.h"

/* Has the node's label written again soon. Called without node->lock. */
void label_soon(struct volume *volume, struct node *node);

/* Writes it now if it is stale. Called with node->change_lock. */
void label_now(struct volume *volume, struct node *node);

/* Writes the newest labels that wait for the drive, passing over files that are busy. Returns whether it stopped at
 * `most`. */
bool labels_write_newest(struct volume *volume, struct drive *drive, unsigned most);

/* Likewise a few, for a directory's sync. Tables are left to the janitor: each got a label with its name at its own
 * sync, and one that a compaction is writing may be on a slow device. */
void labels_write_urgent(struct volume *volume, struct drive *drive);

/* Once nothing else runs: writes all that wait, or forgets them. */
void labels_write_all(struct volume *volume, struct drive *drive);
void labels_forget(struct drive *drive);
