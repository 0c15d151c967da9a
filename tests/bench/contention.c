#include "tests/bench/contention.h"

#include <math.h>

/* The paper's thousands of 4 KiB writes a second. Its text has no figure below 4 writers, so there each adds a quarter.
 */
static const struct {
	double writers, rate;
} curve[] = {{4, 500}, {16, 226}, {32, 194}, {64, 188}};

double contention_share(unsigned writers)
{
	double count = MIN((double)writers, curve[ARRAY_SIZE(curve) - 1].writers);
	size_t above = 1;

	if (count <= curve[0].writers)
		return count / curve[0].writers;
	while (curve[above].writers < count)
		above++;
	/* Straight lines on the paper's logarithmic axis. */
	double along = log(count / curve[above - 1].writers) / log(curve[above].writers / curve[above - 1].writers);

	return (curve[above - 1].rate + along * (curve[above].rate - curve[above - 1].rate)) / curve[0].rate;
}

static bool is_first(const struct contention *contention, const struct contending_write *write)
{
	const struct contending_write *other;

	for (other = TAILQ_FIRST(&contention->writes); other; other = TAILQ_NEXT(other, link))
		if (other != write && other->offset + other->size == write->offset)
			return false;
	return true;
}

void contention_start(struct contention *contention, struct contending_write *write, int64_t now)
{
	write->left = (double)write->size;
	write->is_first = is_first(contention, write);
	contention->time = now;
	TAILQ_INSERT_TAIL(&contention->writes, write, link);
}

struct contending_write *contention_finish(struct contention *contention, int64_t now, int64_t *next)
{
	struct contending_write *write, *soonest = NULL;
	unsigned writers = 0;

	for (write = TAILQ_FIRST(&contention->writes); write; write = TAILQ_NEXT(write, link)) {
		writers += write->is_first;
		if (write->is_first && (!soonest || write->left < soonest->left))
			soonest = write;
	}
	*next = INT64_MAX;
	if (!soonest)
		return NULL;

	double each = contention->peak * contention_share(writers) / writers / SECOND; /* bytes a nanosecond */
	*next = contention->time + (int64_t)(soonest->left / each);
	int64_t until = MIN(*next, now);

	for (write = TAILQ_FIRST(&contention->writes); write; write = TAILQ_NEXT(write, link))
		write->left -= write->is_first ? MIN(write->left, each * (double)(until - contention->time)) : 0;
	contention->time = until;
	if (*next > now)
		return NULL;
	TAILQ_REMOVE(&contention->writes, soonest, link);
	for (write = TAILQ_FIRST(&contention->writes); write; write = TAILQ_NEXT(write, link))
		write->is_first |= write->offset == soonest->offset + soonest->size;
	return soonest;
}
