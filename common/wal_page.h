/* The page that a direct WAL writer shares with the daemon: the start of the WAL's OBJECT_LENGTH or OBJECT_CURSOR. */
#pragma once

#include <stdatomic.h>
#include <stdint.h>

enum { WAL_PAGE_SIZE = 4096 };

/* Where the writer keeps the offset of its descriptor on the mount. A write that arrives here or beyond was not
 * intercepted, and the daemon applies it at `position`. */
#define WAL_PARKED_OFFSET (INT64_C(1) << 62)

/* Set in `position` by a daemon that has given up waiting for an append. That append then does not count. */
#define WAL_POSITION_CLOSED (UINT64_C(1) << 63)

struct wal_page {
	/* The true length of a padded file. It is stored only after the bytes below it are drained, so whichever value
	 * a crash leaves, no padding shows. Unused where the file is not padded. */
	_Atomic uint64_t length;
	/* The descriptor's true offset. An append counts once the client has moved this on, by compare-and-swap. */
	_Atomic uint64_t position;

	/* Client and daemon take turns at the two above. Each sets its own flag and then looks at the other's. The
	 * daemon waits for an append to end; a client that finds the daemon at work goes back to the mount. */
	_Atomic uint64_t client_at_work, daemon_at_work;

	/* When the client last synced a file that it does not map, on CLOCK_MONOTONIC, and how long that has lately
	 * taken, in nanoseconds. They pace background writes, and nothing else. */
	_Atomic uint64_t synced_at, sync_latency;

	/* The errno of a sync that has failed, on either side. The kernel tells each descriptor only once, so from then
	 * on the client goes through the mount, which repeats the failure. */
	_Atomic uint64_t sync_error;

	/* Whether records in the journal (common/journal.h) still count. The daemon's to write. */
	_Atomic uint64_t has_journal;
};
