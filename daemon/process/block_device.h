/* What it takes to mount as fuseblk, the only kind of FUSE mount on which umount waits for the daemon, syncfs reaches
 * it, and programs see a sector size. The device is a loop device with no bytes: nothing is ever read from it. */
#pragma once

#include "common/util.h"

enum { BLOCK_DEVICE_PATH_SIZE = 32 };

/* Returns a descriptor of a new device, or a negative errno. The kernel frees the device once it is neither open nor
 * mounted, however the daemon ends. */
MUST_CHECK int block_device_create(char path[BLOCK_DEVICE_PATH_SIZE]);

/* Every process that holds /dev/fuse calls this once, so that it cannot hang in its own exit.
 *
 * The last process to leave a mount namespace unmounts what is in it, and unmounting a fuseblk waits, unkillably, until
 * the daemon answers or /dev/fuse is closed. An exiting process normally unmounts before it closes its files, so a
 * daemon that is killed with its container would wait for itself. If one of those files is the namespace, the unmount
 * comes after all of them are closed. */
void block_device_hold_namespace(void);
