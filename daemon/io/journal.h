/* Making and ending the journal of a WAL's direct writer (common/journal.h). Called with node->change_lock.
 *
 * Once a write-back of the WAL has failed, only the journal is sure to have the latest synced bytes. The file is then
 * neither read nor changed until they have been written to it again. */
#pragma once

#include "daemon/core/node.h"

/* Returns a descriptor for the writer, or a negative errno: its syncs then go to the WAL itself. */
MUST_CHECK int journal_begin(struct volume *volume, struct node *node);

/* Syncs the WAL, replaying the journal if that fails, and removes the journal, if there is one. This comes before any
 * change that is not the writer's own append. On -EIO the journal stays, and the change must not be made. */
MUST_CHECK int journal_end(struct volume *volume, struct node *node);

/* Comes before an open. Returns 0 once the WAL has all that its journal holds, or -EIO. */
MUST_CHECK int journal_check(struct volume *volume, struct node *node);

/* The same, after a read that began while the WAL had a journal. Takes the lock itself. Returns 1 if the read may have
 * come before a replay, and must be repeated. */
MUST_CHECK int journal_check_read(struct volume *volume, struct node *node);
