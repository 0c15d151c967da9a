/* A listening Unix socket that belongs to one mount. Its path is the same for each worker of the mount, in a
 * directory that only the daemon's user can change. Whoever can use the mount can connect: check each peer. */
#pragma once

#include "common/mounts.h"

struct listener {
	int fd; /* non-blocking, close-on-exec */
	char path[SOCKET_PATH_SIZE];
	ino_t inode;
};

/* `purpose` is a short word that tells the mount's sockets apart; `type` is SOCK_STREAM or SOCK_SEQPACKET.
 * The mount must exist, and is not touched. Replaces the socket that a dead worker left. A new mount also takes the
 * name from a live daemon: that one had the device number before, and is still stopping. */
MUST_CHECK int listener_open(struct listener *listener, const char *mountpoint, const char *purpose, int type,
			     bool is_new_mount, struct error *error);

/* Closes the socket and removes its name. */
void listener_close(struct listener *listener);
