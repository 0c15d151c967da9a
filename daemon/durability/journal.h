/* Making and ending a WAL's journal (common/journal.h). A direct writer writes the records itself. For any other the
 * daemon does, and the journal is then its *own*. Called with node->change_lock.
 *
 * Once a write-back of the WAL has failed, only the journal is sure to have the latest synced bytes. The file is then
 * neither read nor changed until they have been written to it again. */
#pragma once

#include "daemon/core/node.h"

/* For a node that recovery has just found. */
void journal_load(struct node *node, bool exists);

/* Whether the node, which has a home, could get one. */
bool journal_is_possible(const struct node *node);

/* These two take over JOURNAL_SIZE of the home's room. The first returns a descriptor for the direct writer, or a
 * negative errno. The second follows a sync of the WAL that had `size` bytes. After a failure of either, syncs go to
 * the WAL itself. */
MUST_CHECK int journal_begin_direct(struct volume *volume, struct node *node);
void journal_begin_own(struct volume *volume, struct node *node, uint64_t size);

/* As durability_sync(), for a node with node->journal.writer. It may end the journal. */
MUST_CHECK int journal_sync_own(struct volume *volume, struct node *node);

/* Syncs the WAL, replaying the journal if that fails, and removes the journal, if there is one. This comes before any
 * change that is not the writer's own append. On -EIO the journal stays, and the change must not be made. */
MUST_CHECK int journal_end(struct volume *volume, struct node *node);

/* The same, but leaves a direct writer's alone. On passthrough this comes before any sync but journal_sync_own(), which
 * alone would notice that the WAL has been overwritten. */
MUST_CHECK int journal_end_own(struct volume *volume, struct node *node);

/* Comes before an open. Returns 0 once the WAL has all that its journal holds, or -EIO. */
MUST_CHECK int journal_check(struct volume *volume, struct node *node);

/* The same, after a read that began while the WAL had a journal. Takes the lock itself. Returns 1 if the read may have
 * come before a replay, and must be repeated. */
MUST_CHECK int journal_check_read(struct volume *volume, struct node *node);
