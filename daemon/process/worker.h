/* The process that serves requests: `keigofs --worker FD MOUNTPOINT`, with its channel as the next descriptor. */
#pragma once

enum {
	WORKER_HANDOVER_FD = 3,
	WORKER_EXIT_REFUSED = 3, /* it could not start, and has logged why */
};

/* Returns the exit status. */
int worker_run(int handover_fd);
