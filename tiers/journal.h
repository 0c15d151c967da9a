/* Reading a WAL's journal (common/journal.h) back into the WAL. `device` is the one that has the journal. */
#pragma once

#include "tiers/driver/object.h"

/* Writes the valid records into the object `wal` on `target`, which is the WAL's home or a copy of it, syncs them and
 * reads them back from the device. This works even after a sync of that object has failed. Returns -EBADMSG if
 * journal_verify() would; the object then has the bytes before the damage. */
MUST_CHECK int journal_replay(struct device *device, struct device *target, const struct object_name *wal);

/* Writes nothing. Returns -EBADMSG if the journal is damaged, and the WAL lacks the synced bytes that were there. */
MUST_CHECK int journal_verify(struct device *device, const struct object_name *wal);

/* How much of the WAL the journal shows to have been synced, damaged records included. 0 if it cannot be read. */
uint64_t journal_synced_length(struct device *device, node_id id);

/* Logs why a replay failed with `error`, and what to do about it. `path` names the WAL for the user. */
void journal_log_failure(const struct device *device, node_id id, const char *path, int error);
