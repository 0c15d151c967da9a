/* Telling new tiers from the bare mount points of disks that are not mounted, which look just as empty.
 *
 * When every disk is absent no marker can tell, so how each directory that keeps files is mounted is also recorded away
 * from the tiers. There are two such places, because either may be read-only or not outlast a reboot: a file in the
 * user's state directory (/var/lib/keigofs for root), and an xattr of the directory that the volume is mounted over.
 *
 * A record says nothing about a disk that is mounted as before, so tiers that were wiped make a new volume.
 *
 * `mountpoint` is NULL where there is none, or where the volume's own mount covers it. */
#pragma once

#include "tiers/store/private.h"

/* Refuses with LATE, and names them all, if directories that are to keep files lie in bare mount points, by the records
 * or by fstab. One that is marked passes if the record is of its own volume, which has then been moved there. */
MUST_CHECK int unmounted_check(struct survey *survey, const char *mountpoint);

/* Brings the records of the devices that have joined up to date. */
void unmounted_record(const struct survey *survey, const char *mountpoint);
