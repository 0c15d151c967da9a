/* Tells a new tier from the empty mount point of a disk that is not mounted.
 *
 * If every disk is absent there is no marker to go by. So the mount depth of each directory that keeps files is also
 * recorded outside the tiers, in two places, since either may be read-only or lost at a reboot: a file in the user's
 * state directory (/var/lib/keigofs for root), and an xattr of the directory that the volume is mounted over.
 *
 * A disk that is mounted as before always passes, so tiers that were wiped make a new volume. `mountpoint` is NULL if
 * there is none, or if the volume's own mount covers it. */
#pragma once

#include "tiers/store/private.h"

/* Refuses with LATE, and names them all, if directories that are to keep files lie in bare mount points, by the records
 * or by fstab. One that is marked passes if the record is of its own volume, which has then been moved there. */
MUST_CHECK int unmounted_check(struct survey *survey, const char *mountpoint);

/* Brings the records of the devices that have joined up to date. */
void unmounted_record(const struct survey *survey, const char *mountpoint);
