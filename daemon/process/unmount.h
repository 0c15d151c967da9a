/* The answer to DESTROY, for which the umount of a fuseblk waits unkillably.
 *
 * It is best given once the tiers are closed, so that they can be unmounted next. But closing waits for a cache disk
 * that hangs, and a cache must not hold up umount. So the worker first makes everything durable, and the answer is
 * then given after a time limit at the latest. */
#pragma once

#include "common/util.h"

#include <pthread.h>

struct unmount {
	int fuse_fd;
	uint64_t request;
	int64_t deadline;
	pthread_t thread;
	bool has_thread;

	pthread_mutex_t lock;
	pthread_cond_t changed;
	bool is_closed; /* guarded by `lock` */
};

/* Has `request` answered after `patience`, unless unmount_finish() comes first. */
void unmount_begin(struct unmount *unmount, int fuse_fd, uint64_t request, int64_t patience);

/* Answers now if that is still to do, and waits until the kernel has ended the connection: the supervisor would
 * replace a worker that left before. */
void unmount_finish(struct unmount *unmount);
