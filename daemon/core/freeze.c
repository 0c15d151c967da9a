#include "daemon/core/freeze.h"

#include "common/log.h"
#include "daemon/core/tuning.h"

#include <errno.h>

/* A change under way may be waiting for one that the gate blocks, as a write waits for the janitor to free room. To
 * break that deadlock, the gate reopens briefly if the changes have not all ended in this time. */
#define ATTEMPT (2 * SECOND)

enum { ATTEMPTS = 8 };

static _Thread_local unsigned depth; /* of this thread's nested CHANGING() blocks */
static _Thread_local int64_t waited; /* before the outermost */

void freeze_init(struct freeze *freeze)
{
	*freeze = (struct freeze){.lock = PTHREAD_MUTEX_INITIALIZER, .opened = PTHREAD_COND_INITIALIZER};
}

/* These two are called with the lock. */
static void open_gate(struct freeze *freeze)
{
	freeze->until = 0;
	freeze->is_settled = false;
	pthread_cond_broadcast(&freeze->opened);
}

static void expire(struct freeze *freeze)
{
	if (!freeze->until || clock_now() < freeze->until)
		return;
	if (freeze->is_settled) {
		log_warning("the freeze has ended by itself; snapshots that were taken under it may not agree");
		freeze->is_claimed = false;
	}
	open_gate(freeze);
}

static void await_thaw(struct freeze *freeze)
{
	if (freeze->expect_delay)
		freeze->expect_delay();
	LOCKED(&freeze->lock);
	for (expire(freeze); freeze->until; expire(freeze))
		cond_wait_until(&freeze->opened, &freeze->lock, freeze->until);
}

/* Counts the thread in before it looks at `until`, and close_gate() sets `until` before it looks at the count. So at
 * least one of the two sees the other, and an open gate costs no lock. */
struct freeze *freeze_enter(struct freeze *freeze)
{
	if (!freeze || depth++)
		return freeze;
	waited = 0;
	for (freeze->changing++; freeze->until; freeze->changing++) {
		int64_t start = clock_now();

		freeze->changing--;
		await_thaw(freeze);
		waited += clock_now() - start;
	}
	return freeze;
}

void freeze_leave(struct freeze **freeze)
{
	if (*freeze && !--depth)
		(*freeze)->changing--;
}

int64_t freeze_last_wait(void)
{
	return depth ? waited : 0;
}

static int claim(struct freeze *freeze)
{
	LOCKED(&freeze->lock);
	expire(freeze);
	if (freeze->is_claimed)
		return -EBUSY;
	freeze->is_claimed = true;
	return 0;
}

static bool close_gate(struct freeze *freeze, int64_t duration)
{
	int64_t deadline = clock_now() + ATTEMPT;

	pthread_mutex_lock(&freeze->lock);
	freeze->until = freeze->is_retired ? 0 : deadline + duration;
	pthread_mutex_unlock(&freeze->lock);
	while (freeze->until && freeze->changing && clock_now() < deadline)
		clock_sleep(MILLISECOND);
	if (freeze->until && clock_now() < deadline)
		return true;
	LOCKED(&freeze->lock);
	open_gate(freeze);
	return false;
}

int freeze_begin(struct freeze *freeze, int64_t duration)
{
	int result = claim(freeze);

	if (result)
		return result;
	for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
		if (close_gate(freeze, duration))
			return 0;
		clock_sleep(POLL_INTERVAL);
	}
	freeze_abandon(freeze);
	return -ETIMEDOUT;
}

int freeze_settle(struct freeze *freeze, int64_t duration)
{
	LOCKED(&freeze->lock);
	expire(freeze);
	if (!freeze->until)
		return -ETIMEDOUT;
	freeze->until = clock_now() + duration;
	freeze->is_settled = true;
	pthread_cond_broadcast(&freeze->opened); /* the deadline may be earlier now */
	return 0;
}

void freeze_abandon(struct freeze *freeze)
{
	LOCKED(&freeze->lock);
	freeze->is_claimed = false;
	open_gate(freeze);
}

bool freeze_thaw(struct freeze *freeze)
{
	LOCKED(&freeze->lock);
	expire(freeze);
	if (!freeze->is_settled)
		return false;
	freeze->is_claimed = false;
	open_gate(freeze);
	return true;
}

void freeze_retire(struct freeze *freeze)
{
	LOCKED(&freeze->lock);
	freeze->is_retired = true;
	open_gate(freeze);
}

int64_t freeze_time_left(const struct freeze *freeze)
{
	return MAX(freeze->until - clock_now(), 0);
}
