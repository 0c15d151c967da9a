/* The gate that a freeze closes. Whatever changes one device in a way that another must agree with passes through it:
 * requests that write, the commit of a move, a janitor's round, a reload. Cached bytes, unfinished copies and commits
 * that concern the map alone do not, and neither can appends by passthrough or on the direct route. Each of those is
 * confined to one device, where any instant is as good as a power cut.
 *
 * Pass the gate before taking any lock. A freeze ends at its deadline without anyone's help. */
#pragma once

#include "common/util.h"

#include <stdatomic.h>

struct freeze {
	atomic_uint changing;  /* threads that are past the gate */
	_Atomic int64_t until; /* 0 while it is open; written under `lock` */

	pthread_mutex_t lock;
	pthread_cond_t opened;
	bool is_claimed; /* from the start of a freeze to its thaw, failure or deadline */
	bool is_settled; /* the devices have agreed ever since freeze_settle() */
	bool is_retired;
	void (*expect_delay)(void); /* optional */
};

void freeze_init(struct freeze *freeze);

/* Waits out a freeze, and keeps the next one waiting until the end of the block. It nests; NULL does nothing. */
#define CHANGING(gate) UNUSED __attribute__((cleanup(freeze_leave))) struct freeze *changing = freeze_enter(gate)
struct freeze *freeze_enter(struct freeze *freeze);
void freeze_leave(struct freeze **freeze);

/* How long this thread waited at the gate before the block that it is in; 0 outside any. */
int64_t freeze_last_wait(void);

/* Closes the gate for at most `duration`, and waits for the changes under way. -EBUSY: there is a freeze already;
 * -ETIMEDOUT: a change does not end. After success call freeze_settle(), and if anything fails freeze_abandon(). */
MUST_CHECK int freeze_begin(struct freeze *freeze, int64_t duration);
/* Marks the devices as consistent with each other, and restarts the timeout. -ETIMEDOUT if it had run out. */
MUST_CHECK int freeze_settle(struct freeze *freeze, int64_t duration);
void freeze_abandon(struct freeze *freeze);
/* Ends a settled freeze. Returns false if there is none, as when it has timed out. */
bool freeze_thaw(struct freeze *freeze);
/* Opens it for good, so that the worker can stop. */
void freeze_retire(struct freeze *freeze);

/* How long the gate will stay closed at most, or 0. */
int64_t freeze_time_left(const struct freeze *freeze);
