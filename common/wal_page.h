/* The page that a direct WAL writer shares with the daemon: the start of the WAL's OBJECT_LENGTH or OBJECT_CURSOR. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

enum { WAL_PAGE_SIZE = 4096 };

/* A direct writer "parks" its descriptor on the mount by seeking to this offset. So the daemon can tell that a write at
 * or beyond it bypassed the library, and applies it at `position` instead. */
#define WAL_PARKED_OFFSET (INT64_C(1) << 62)

/* Set in `position` when the daemon stops waiting for a stalled append, so that the append's compare-and-swap fails. */
#define WAL_POSITION_CLOSED (UINT64_C(1) << 63)

struct wal_page {
	/* The true length of a padded file; unused for others. It is raised only after the bytes below it are stored
	 * (on DAX, persisted), so a crash never exposes padding as data. */
	_Atomic uint64_t length;
	/* The descriptor's true offset. An append takes effect when the client advances this, by compare-and-swap. */
	_Atomic uint64_t position;

	/* Mutual exclusion for the two fields above: each side sets its own flag and then reads the other's. The daemon
	 * waits for an append to end; a client that finds the daemon's flag set falls back to the mount. */
	_Atomic uint64_t client_at_work, daemon_at_work;

	uint64_t unused[2]; /* keeps the next field where a page of format 2 has it */

	/* The errno of a failed sync, by the client or the daemon. The kernel reports a write-back error only once to
	 * each descriptor, so from then on the client goes through the mount, which keeps reporting it. */
	_Atomic uint64_t sync_error;

	/* Whether the journal (common/journal.h) is still in use. Only the daemon writes this. */
	_Atomic uint64_t has_journal;
};
