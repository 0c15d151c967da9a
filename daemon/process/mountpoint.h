/* Attaching to and detaching from the directory tree.
 *
 * A database that finds an empty directory where its files were starts afresh, and one that finds a dead mount gets an
 * error. So a mount that is in use or has failed is left in place, and the next one replaces it without a gap. */
#pragma once

#include "common/config.h"

#include <limits.h>

/* Resolves `path`, and refuses it unless it is a directory. -EBUSY, with `point` set: a running keigofs is there. */
MUST_CHECK int mountpoint_resolve(const char *path, char point[PATH_MAX], struct error *error);

/* Refuses a configuration whose own files would be reached through the mount. */
MUST_CHECK int mountpoint_check_apart(const char *point, const struct config *config, struct error *error);

/* Mounts, in place of a dead keigofs mount if there is one. Each of `options` follows a comma. With `as_block` it is a
 * fuseblk if that can be had; a plain mount shows `source` in the mount table.
 * Returns the descriptor of /dev/fuse, with INIT waiting on it, or a negative errno. */
MUST_CHECK int mountpoint_attach(const char *point, const char *source, bool as_block, const char *options,
				 struct error *error);

/* The device number of what shows at `point`, or 0. Sends no request. */
dev_t mountpoint_device(const char *point);

/* Starts a process that unmounts `device` if it still shows at `point`, and exits with 0 unless it is in use. Returns
 * its id, or -1. Unmounting a fuseblk waits for a worker's answer, which the supervisor must never do. */
pid_t mountpoint_detach(const char *point, dev_t device);

/* Fails every request that waits on the mount, and leaves it dead. Needs root. */
void mountpoint_abort(const char *point, dev_t device);

/* Starts a process that sends the mount a request, and exits with 0 or the errno of the answer. Returns its id, or -1.
 * The supervisor must not ask for itself: a request cannot be abandoned, and only the supervisor can end it. */
pid_t mountpoint_probe(const char *point);
