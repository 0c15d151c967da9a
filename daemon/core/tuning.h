/* The periods, waits and sizes that the daemon's modules share. None needs to be exact. Use one of these before adding
 * a number of the same kind to a module. */
#pragma once

#include "common/util.h"

/* How often the load is measured and limits are set, and so how long a passing state may last. */
#define TICK_PERIOD (100 * MILLISECOND)

/* "Recently", for load: the half-life of rates, and how long a file counts as being written after its last write. */
#define LOAD_WINDOW (5 * TICK_PERIOD)

/* How long a thread sleeps before it looks again at something that cannot wake it. */
#define POLL_INTERVAL (50 * MILLISECOND)

/* How long a request waits for background work: work that it needs, and work that would only make it faster. */
#define NEEDED_WORK_WAIT (5 * SECOND)
#define OPTIONAL_WORK_WAIT SECOND

/* How long to wait for what the kernel does after a call has returned: sending RELEASE after a close(), or freeing the
 * blocks of a deleted file. */
#define RELEASE_WAIT (200 * MILLISECOND)

/* One transfer of background I/O: large enough to be efficient, and small enough not to delay a lookup behind it. */
#define BULK_PIECE (256 * KIB)

enum {
	BACKGROUND_DUTY = 25, /* a recurring pass over all files takes at most this fraction of the time */
	LOCK_BATCH = 256,     /* the items that such a pass handles each time that it holds a lock that requests need */
};
