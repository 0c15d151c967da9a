/* The channels to one client process. No call here blocks, whatever the client does. */
#pragma once

#include "common/direct.h"
#include "common/util.h"

#include <sys/types.h>

struct peer {
	int socket, wakeup;
	pid_t process; /* 0 if this pid namespace cannot see it */
	uid_t user;
	uint64_t token;
	struct direct_memory *memory; /* the client can write anything here, at any time */

	int memory_fd, far_wakeup; /* until the greeting */
};

/* Takes `socket` over. Call peer_close() whether or not it succeeds. */
MUST_CHECK int peer_open(struct peer *peer, int socket);
void peer_close(struct peer *peer);

MUST_CHECK int peer_greet(struct peer *peer);

/* -EAGAIN while the client has not taken the previous message, so that it cannot pile descriptors up. */
MUST_CHECK int peer_send(struct peer *peer, const int *fds, unsigned count);

void peer_ring(struct peer *peer);
