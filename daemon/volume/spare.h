/* WAL spares: an empty object whose space is allocated ahead, so that a new WAL does not wait for that. The room
 * that a deleted WAL leaves goes into the next spare. */
#pragma once

#include "daemon/volume/volume.h"

/* Gives the drive a spare if the next WAL is likely to go there, and takes it away if not. One thread for each drive.
 */
void spare_tend(struct volume *volume, struct drive *drive);
void spare_drop(struct drive *drive);

/* Renames the drive's spare to `name`. Returns the space that comes with it, or 0 if there is no spare. */
uint64_t spare_claim(struct volume *volume, struct drive *drive, const struct object_name *name);
