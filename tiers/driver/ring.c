#include "tiers/driver/ring.h"

#include "tiers/sys.h"

#include <errno.h>
#include <liburing.h>

struct ring {
	struct io_uring uring;
	unsigned pending;
	bool broken; /* it holds entries that the kernel did not take, and that must never be submitted */
};

struct ring *ring_create(unsigned depth)
{
	struct ring *ring = calloc(1, sizeof(*ring));

	if (ring && io_uring_queue_init(depth, &ring->uring, 0) == 0)
		return ring;
	free(ring);
	return NULL;
}

void ring_destroy(struct ring *ring)
{
	if (!ring)
		return;
	while (ring_finish(ring, true))
		continue;
	io_uring_queue_exit(&ring->uring);
	free(ring);
}

static void run_plainly(struct transfer *transfer)
{
	transfer->pending = false;
	if (transfer->is_write)
		transfer->result = sys_write(transfer->fd, transfer->buffer, transfer->size, transfer->offset)
					   ?: (ssize_t)transfer->size;
	else
		transfer->result = sys_read_direct(transfer->fd, transfer->buffer, transfer->size, transfer->offset);
}

void ring_start(struct ring *ring, struct transfer *transfer)
{
	struct io_uring_sqe *entry = ring && !ring->broken ? io_uring_get_sqe(&ring->uring) : NULL;

	if (entry) {
		io_uring_prep_rw(transfer->is_write ? IORING_OP_WRITE : IORING_OP_READ, entry, transfer->fd,
				 transfer->buffer, transfer->size, transfer->offset);
		io_uring_sqe_set_data(entry, transfer);
		ring->broken = io_uring_submit(&ring->uring) < 1;
	}
	if (!entry || ring->broken) {
		run_plainly(transfer);
		return;
	}
	transfer->pending = true;
	ring->pending++;
}

/* False if io_uring itself may have caused this result, so that a plain system call should try again. */
static bool is_final(const struct transfer *transfer, int result)
{
	if (result < 0)
		return result == -EIO || result == -ENOSPC || result == -EDQUOT;
	return (size_t)result == transfer->size || (!transfer->is_write && result % 512 != 0);
}

struct transfer *ring_finish(struct ring *ring, bool wait)
{
	struct io_uring_cqe *completion;

	if (!ring || !ring->pending)
		return NULL;
	/* A wait must not be abandoned on an error, because the kernel still owns the buffers. */
	while (io_uring_peek_cqe(&ring->uring, &completion) != 0) {
		if (!wait)
			return NULL;
		int result = io_uring_wait_cqe(&ring->uring, &completion);
		if (result < 0 && result != -EINTR)
			clock_sleep(MILLISECOND);
	}
	struct transfer *transfer = io_uring_cqe_get_data(completion);
	int result = completion->res;
	io_uring_cqe_seen(&ring->uring, completion);
	ring->pending--;

	transfer->pending = false;
	if (is_final(transfer, result))
		transfer->result = sys_step(transfer->is_write ? SYS_WRITE : SYS_READ, transfer->fd, NULL) ?: result;
	else
		run_plainly(transfer);
	return transfer;
}
