/* The fortified and the large-file headers each rename pread(), and this file defines it under both names. */
#undef _FORTIFY_SOURCE
#undef _FILE_OFFSET_BITS
#undef _TIME_BITS

#include "tests/bench/ycsb/trace.h"

#include <dlfcn.h>
#include <err.h>
#include <stdatomic.h>
#include <unistd.h>

enum { BLOCK = 4096, CAPACITY = 1 << 26, DESCRIPTOR_SHIFT = 40 };

struct touch {
	uint64_t block; /* with the descriptor in the high bits */
	double credit;
};

static struct touch *_Atomic touches; /* NULL while there is no trace */
static atomic_size_t touch_count;
static ssize_t (*next_pread)(int fd, void *buffer, size_t size, off64_t offset);

static void record(struct touch *trace, int fd, uint64_t offset, size_t size)
{
	uint64_t first = offset / BLOCK, count = round_up(offset + size, BLOCK) / BLOCK - first;
	size_t at = atomic_fetch_add(&touch_count, count);

	if (at + count > CAPACITY)
		errx(1, "the read trace is full; shorten the phase");
	for (uint64_t i = 0; i < count; i++)
		trace[at + i] = (struct touch){(uint64_t)fd << DESCRIPTOR_SHIFT | (first + i), 1 / (double)count};
}

static void find_next_pread(void)
{
	next_pread = dlsym(RTLD_NEXT, "pread64");
	if (!next_pread)
		errx(1, "%s", dlerror());
}

ssize_t pread64(int fd, void *buffer, size_t size, off64_t offset)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;
	static _Thread_local unsigned depth; /* a preloaded library may answer one read with another */

	pthread_once(&once, find_next_pread);
	depth++;

	ssize_t result = next_pread(fd, buffer, size, offset);
	struct touch *trace = touches;

	if (--depth == 0 && trace && result > 0)
		record(trace, fd, (uint64_t)offset, (size_t)result);
	return result;
}

ssize_t pread(int fd, void *buffer, size_t size, off_t offset)
{
	return pread64(fd, buffer, size, offset);
}

void trace_start(void)
{
	touch_count = 0;
	touches = calloc(CAPACITY, sizeof(struct touch));
	if (!touches)
		err(1, "calloc");
}

static int by_block(const void *a, const void *b)
{
	const struct touch *left = a, *right = b;

	return (left->block > right->block) - (left->block < right->block);
}

static int by_falling_credit(const void *a, const void *b)
{
	const struct touch *left = a, *right = b;

	return (left->credit < right->credit) - (left->credit > right->credit);
}

/* Leaves one entry for each block, and returns how many there are. */
static size_t sum_by_block(struct touch *trace, size_t count)
{
	size_t blocks = 0;

	qsort(trace, count, sizeof(*trace), by_block);
	for (size_t i = 0; i < count; i++) {
		if (blocks > 0 && trace[blocks - 1].block == trace[i].block)
			trace[blocks - 1].credit += trace[i].credit;
		else
			trace[blocks++] = trace[i];
	}
	return blocks;
}

double trace_best_hit_ratio(uint64_t space)
{
	AUTO_FREE struct touch *trace = atomic_exchange(&touches, NULL);
	size_t blocks = sum_by_block(trace, touch_count);
	double hits = 0, reads = 0;

	qsort(trace, blocks, sizeof(*trace), by_falling_credit);
	for (size_t i = 0; i < blocks; i++) {
		reads += trace[i].credit;
		if (i < space / BLOCK)
			hits = reads;
	}
	return reads > 0 ? hits / reads : 0;
}
