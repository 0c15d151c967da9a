/* A record of the syncs that have failed. The kernel reports a failure once and may drop the pages, so a second sync
 * would succeed with nothing written. This record makes it fail again.
 *
 * It holds no pointer, and every change is a single store, so it can live in shared memory and stay valid if the worker
 * is killed at any point. All zeros means no failure.
 *
 * After an upgrade a worker reads what another release wrote, so changing this layout needs a new HANDOVER_VERSION. */
#pragma once

#include "common/log.h"

#include <stdatomic.h>

enum { FAILED_FILES = 510, FAILURE_DEVICES = 128 };

struct device_failures {
	uint32_t id;			       /* of the device; 0: the slot is free */
	atomic_int entries;		       /* the error of a sync of objects/, or 0 */
	atomic_bool all_files;		       /* a failure could not be listed, so every file counts as failed */
	_Atomic uint32_t count;		       /* of `inodes` that were ever used */
	_Atomic uint64_t inodes[FAILED_FILES]; /* 0: free again */
};

struct map_failure {
	atomic_int error; /* that stopped the map, or 0 */
	atomic_int syncs; /* under way, or whose worker died before it could note the result */
};

struct failures {
	struct map_failure map;
	struct device_failures devices[FAILURE_DEVICES];
};

/* The slot of a device, which stays its own. NULL if none is left. The caller serialises. */
struct device_failures *failures_of_device(struct failures *failures, uint32_t id);

/* Refuses once the map has failed: its files may by now lack changes that the mount has shown. */
MUST_CHECK int failures_check_map(const struct failures *failures, struct error *error);

/* Remember, ask and forget that a sync of the file open at `fd` has failed. Safe from any thread. */
void failures_note_file(struct device_failures *failures, int fd);
bool failures_have_file(const struct device_failures *failures, int fd);
void failures_forget_file(struct device_failures *failures, int fd);
