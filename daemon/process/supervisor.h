/* The process that owns the mount. It keeps the connection to the kernel while workers come and go, and touches
 * neither the tiers nor the mount, so nothing that hangs or crashes a worker reaches it. */
#pragma once

#include "daemon/process/handover.h"
#include "daemon/process/options.h"

/* Mounts, and returns the exit status once the mount has ended. `program` is the path that an upgrade executes. */
int supervisor_run(const struct options *options, struct handover *handover, int handover_fd, const char *program);
