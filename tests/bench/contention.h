/* Write contention as section 3.1 of the Keigo paper measured it on Optane persistent memory: the device is fastest
 * with 4 writers, and with 64 has little more than a third of that speed. Writers share it equally.
 *
 * A device sees requests and not threads. So a write that continues one under way counts as the same writer's, and
 * waits for it. */
#pragma once

#include "common/util.h"

#include <sys/queue.h>

struct contending_write {
	TAILQ_ENTRY(contending_write) link;
	uint64_t offset, size;
	double left;   /* bytes */
	bool is_first; /* of its writer */
};

struct contention {
	double peak;  /* bytes a second */
	int64_t time; /* up to which the writes have advanced */
	TAILQ_HEAD(, contending_write) writes;
};

/* The device's speed with so many writers, as a share of its peak. */
double contention_share(unsigned writers);

/* Starts a write at `now`. Call contention_finish() until it returns NULL first. */
void contention_start(struct contention *contention, struct contending_write *write, int64_t now);

/* Takes out a write that has ended by `now`. If none has, returns NULL and sets `next` to when one will. */
struct contending_write *contention_finish(struct contention *contention, int64_t now, int64_t *next);
