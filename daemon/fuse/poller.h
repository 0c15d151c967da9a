/* Looking for the next request for a moment instead of sleeping, since waking a processor can cost more than serving
 * a request. One thread polls at a time, and only while a processor would otherwise be idle. */
#pragma once

#include "common/util.h"

#include <stdatomic.h>

/* Belongs to the one thread that has set `taken`. */
struct poller {
	atomic_bool taken;
	unsigned misses; /* in a row; each doubles the number of chances that are then skipped */
	unsigned skip;
	unsigned backlog; /* looks in a row that found a request waiting */
	int load_fd;
	int processors;
	int64_t load_time;
	long runnable;
};

void poller_init(struct poller *poller);
void poller_release(struct poller *poller);

/* Returns when `fd` has a request, or after `duration` at most. Returns true if requests keep piling up while a
 * processor is idle, so that another thread should serve them too. */
bool poller_await(struct poller *poller, int fd, int64_t duration);
