/* A read with a timeout, and the io_uring that runs one. Each object belongs to one thread. */
#pragma once

#include "common/bounded.h"

#include <linux/io_uring.h>
#include <stdatomic.h>

struct bounded_read {
	int fd;
	char *buffer; /* from bounded_buffer_create(); set to NULL if a timed-out read still owns it */
	size_t length;
	uint64_t offset;
	int64_t deadline;
};

/* BORROW_MOST bytes, or NULL. */
char *bounded_buffer_create(void);
void bounded_buffer_destroy(char *buffer); /* NULL is fine */

enum { MOST_LATE_READS = 8 };

/* All zeros until it is opened. */
struct thread_ring {
	char *rings;
	struct io_uring_sqe *entry;
	struct io_uring_params layout;
	unsigned index;		     /* among the thread's registered rings */
	char *late[MOST_LATE_READS]; /* the buffers of timed-out reads that are still in flight */
};

bool thread_ring_open(struct thread_ring *ring);
void thread_ring_close(struct thread_ring *ring);
/* -ENOSYS if the ring did not take the read, and is closed. */
ssize_t thread_ring_read(struct thread_ring *ring, struct bounded_read *read);
