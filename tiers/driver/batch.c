#include "tiers/driver/batch.h"

#include "tiers/driver/ring.h"

#include <semaphore.h>

enum {
	LANES = 2, /* so that the device has work while one batch is handed over */
	MAX_BATCH = 64,
};

/* Belongs to the reader that leads it. */
struct lane {
	bool busy; /* guarded by the batcher's lock */
	bool tried_ring;
	struct ring *ring;
	struct transfer *batch[MAX_BATCH]; /* the leader's own comes first */
	unsigned count;
};

/* Lives on its thread's stack, so no one touches it after waking it. */
struct reader {
	struct transfer transfer; /* first, so that a transfer leads to its reader */
	struct reader *next;
	struct lane *lane; /* when woken: the lane to lead, or NULL if the read is done */
	sem_t wake;
};

struct batcher {
	struct device *device;

	/* Never held across I/O. */
	pthread_mutex_t lock;
	struct reader *first, **last;
	struct lane lanes[LANES];
};

struct batcher *batcher_create(struct device *device)
{
	struct batcher *batcher = calloc(1, sizeof(*batcher));

	if (!batcher)
		return NULL;
	batcher->device = device;
	batcher->last = &batcher->first;
	pthread_mutex_init(&batcher->lock, NULL);
	return batcher;
}

void batcher_destroy(struct batcher *batcher)
{
	if (!batcher)
		return;
	for (unsigned i = 0; i < LANES; i++)
		ring_destroy(batcher->lanes[i].ring);
	pthread_mutex_destroy(&batcher->lock);
	free(batcher);
}

/* Gives the reader a lane of its own, or queues it and returns false. */
static bool enter(struct batcher *batcher, struct reader *reader)
{
	LOCKED(&batcher->lock);
	for (struct lane *lane = batcher->lanes; lane < batcher->lanes + LANES; lane++) {
		if (lane->busy)
			continue;
		lane->busy = true;
		lane->batch[0] = &reader->transfer;
		lane->count = 1;
		reader->lane = lane;
		return true;
	}
	*batcher->last = reader;
	batcher->last = &reader->next;
	return false;
}

/* Passes the lane to the readers that queued meanwhile. */
static void leave(struct batcher *batcher, struct lane *lane)
{
	LOCKED(&batcher->lock);
	struct reader *leader = batcher->first;

	for (lane->count = 0; batcher->first && lane->count < MAX_BATCH; batcher->first = batcher->first->next)
		lane->batch[lane->count++] = &batcher->first->transfer;
	if (!batcher->first)
		batcher->last = &batcher->first;
	lane->busy = leader;
	if (leader) {
		leader->lane = lane;
		sem_post(&leader->wake);
	}
}

static void wake_follower(const struct lane *lane, struct transfer *transfer)
{
	if (transfer != lane->batch[0])
		sem_post(&((struct reader *)transfer)->wake);
}

static void run_batch(struct device *device, struct lane *lane)
{
	if (!lane->tried_ring)
		lane->ring = ring_create(MAX_BATCH);
	lane->tried_ring = true;
	if (lane->ring) {
		device->read_batches++;
		device->batched_reads += lane->count;
	} else {
		device->batch_reads = false; /* queueing without a ring would only serialise the readers */
	}

	ring_start(lane->ring, lane->batch, lane->count);
	for (unsigned i = 0; i < lane->count; i++)
		if (!lane->batch[i]->pending)
			wake_follower(lane, lane->batch[i]);
	for (struct transfer *done; (done = ring_finish(lane->ring, true));)
		wake_follower(lane, done);
}

ssize_t batcher_read(struct batcher *batcher, int fd, void *buffer, size_t size, uint64_t offset)
{
	struct reader reader = {.transfer = {.fd = fd, .buffer = buffer, .size = size, .offset = offset}};

	sem_init(&reader.wake, 0, 0);
	if (!enter(batcher, &reader))
		while (sem_wait(&reader.wake) < 0)
			continue;
	if (reader.lane) {
		if (reader.lane->count == 1)
			ring_start(NULL, reader.lane->batch, 1);
		else
			run_batch(batcher->device, reader.lane);
		leave(batcher, reader.lane);
	}
	sem_destroy(&reader.wake);
	return reader.transfer.result;
}
