/* The process that serves requests: `keigofs --worker FD MOUNTPOINT`. FD is the handover, and FD + 1 its channel. */
#pragma once

enum {
	WORKER_HANDOVER_FD = 3,
	WORKER_EXIT_REFUSED = 3, /* it could not start, and has logged why */
};

/* Returns the exit status. */
int worker_run(int handover_fd);
