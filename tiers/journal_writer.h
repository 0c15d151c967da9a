/* Writes a journal (common/journal.h) for a WAL that a program appends to through the mount. At each sync it reads the
 * new bytes back from the WAL's page cache, so the appends themselves cost nothing more, and may bypass the daemon.
 *
 * A record covers only appended bytes. So where the daemon does not see the writes, each sync first makes sure that
 * nothing older has changed since the WAL itself was synced:
 *  1. The bytes of the present lap are read again, and compared with a checksum.
 *  2. All earlier pages were dropped from the page cache when the lap began. A write would have brought one back. */
#pragma once

#include "tiers/driver/object.h"

struct journal_writer;

/* Takes references to both objects. `is_unseen`: the WAL can be overwritten without the caller's knowledge. A lap must
 * be begun before the first sync. NULL if memory is short. */
struct journal_writer *journal_writer_create(struct object *journal, struct object *wal, bool is_unseen);
void journal_writer_destroy(struct journal_writer *writer); /* NULL is fine */

/* Call after each sync of the WAL itself, with the size that it had before that sync. */
void journal_writer_begin_lap(struct journal_writer *writer, uint64_t size);

enum journal_outcome {
	JOURNAL_DURABLE,  /* the first `size` bytes are, unless a write-back of the WAL has failed */
	JOURNAL_LAP_OVER, /* sync the WAL itself, and begin a lap */
	JOURNAL_UNFIT,	  /* end the journal: it has failed, or a replay might undo a change */
};

/* Makes the WAL durable up to `size`, which is its length, by one record. */
MUST_CHECK enum journal_outcome journal_writer_sync(struct journal_writer *writer, uint64_t size);
