/* The last resort before ENOSPC. A file that has filled its drive, and is too large to spill to any other, has smaller
 * files moved out of its way while its writer waits. All other room is made ahead, by the mover. */
#pragma once

#include "daemon/core/node.h"

/* Moves closed files from `drive` to any tier that has room, until `bytes` can be had there. Moves nothing if that
 * would not be enough, and gives up after a few seconds. Returns whether it is worth trying again. The only lock that
 * may be held is the change_lock of a file with writers. */
bool displace_for_file(struct volume *volume, struct drive *drive, uint64_t bytes);
