/* Keeping the WAL's reserve when the mover has fallen behind. Closed WALs took their room from the reserve, and an
 * engine that archives them can fill it faster than they move down. The WAL that needs the room then moves them itself,
 * which holds its writer to the pace of the slower tier. */
#pragma once

#include "daemon/core/node.h"

/* Moves closed files down from `drive` until `bytes` can be had there for a WAL that will then be `size` long. Moves
 * nothing for a WAL that the reserve is not meant to hold, or if it would not be enough, and gives up after a few
 * seconds. Returns whether it is worth trying again. The only lock that may be held is the change_lock of a file with
 * writers. */
bool displace_for_wal(struct volume *volume, struct drive *drive, uint64_t size, uint64_t bytes);

/* The same for a file that is too large to spill to any other drive: moves smaller files to any tier that has room. */
bool displace_for_file(struct volume *volume, struct drive *drive, uint64_t bytes);
