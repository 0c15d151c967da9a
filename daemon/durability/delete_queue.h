/* Deleted files whose objects are yet to be removed. Each waits in a queue of its drive, for the janitor, and its space
 * counts as `deleted` meanwhile. */
#pragma once

#include "daemon/core/node.h"

/* Takes over a reference to a retired node. Its object goes once the map durably has no name for it. */
void delete_queue_add(struct volume *volume, struct node *node);

/* Waits, for at most `patience`, until the deleted files of the drive are gone. The janitor itself does not wait. */
void delete_queue_await(struct drive *drive, int64_t patience);

/* The rest is for the janitor. */

/* Tells waiters whether the janitor is running. */
void delete_queue_attend(struct drive *drive, bool attended);

/* Waits for files to remove, or until `deadline`. Returns false once the janitor is to stop. */
bool delete_queue_await_work(struct drive *drive, int64_t deadline);

/* Takes all that wait, linked by `next_to_reap`. Call delete_queue_done() when each is removed or put back. */
struct node *delete_queue_take(struct drive *drive);
void delete_queue_put_back(struct drive *drive, struct node *node);
void delete_queue_done(struct drive *drive, bool failing);
