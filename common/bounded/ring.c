/* A per-thread io_uring with one submission entry. It uses raw system calls, since libkeigo is loaded into programs
 * that have no liburing, or their own.
 *
 * The ring is registered with its thread and keeps no descriptor, so a program that closes or counts its descriptors is
 * not affected. With DEFER_TASKRUN, a timed-out read completes only inside our own calls, and interrupts no other. */
#include "common/bounded/private.h"

#include <errno.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

static size_t rings_size(const struct io_uring_params *layout)
{
	return MAX(layout->sq_off.array + layout->sq_entries * sizeof(unsigned),
		   layout->cq_off.cqes + layout->cq_entries * sizeof(struct io_uring_cqe));
}

static atomic_uint *field(const struct thread_ring *ring, unsigned offset)
{
	return (atomic_uint *)(ring->rings + offset);
}

/* A raw call, like the descriptor's close. ThreadSanitizer reports a race if it sees the use but not the close. */
static void *map_part(int fd, size_t size, off_t part)
{
	void *bytes = (void *)syscall(SYS_mmap, NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fd, part);

	if (bytes == MAP_FAILED)
		return NULL;
	madvise(bytes, size, MADV_DONTFORK);
	return bytes;
}

bool thread_ring_open(struct thread_ring *ring)
{
	ring->layout = (struct io_uring_params){
		.flags = IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN | IORING_SETUP_CQSIZE,
		.cq_entries = 2 * MOST_LATE_READS,
	};
	int fd = (int)syscall(SYS_io_uring_setup, 1, &ring->layout);
	if (fd < 0)
		return false;

	struct io_uring_rsrc_update place = {.offset = -1U, .data = fd};
	ring->rings = map_part(fd, rings_size(&ring->layout), IORING_OFF_SQ_RING);
	ring->entry = map_part(fd, sizeof(*ring->entry), IORING_OFF_SQES);
	bool is_open = ring->rings && ring->entry &&
		       syscall(SYS_io_uring_register, fd, IORING_REGISTER_RING_FDS, &place, 1) == 1;
	syscall(SYS_close, fd);
	ring->index = place.offset;
	if (!is_open)
		thread_ring_close(ring);
	return is_open;
}

/* The kernel may still write to a timed-out read's buffer. So free its pages, but keep its addresses reserved. */
static void wall_off(char *buffer)
{
	if (buffer && mprotect(buffer, BORROW_MOST, PROT_NONE) == 0)
		madvise(buffer, BORROW_MOST, MADV_DONTNEED);
}

/* The kernel releases the registered ring itself when the thread exits. */
void thread_ring_close(struct thread_ring *ring)
{
	for (unsigned i = 0; i < MOST_LATE_READS; i++)
		wall_off(ring->late[i]);
	if (ring->rings)
		munmap(ring->rings, rings_size(&ring->layout));
	if (ring->entry)
		munmap(ring->entry, sizeof(*ring->entry));
	*ring = (struct thread_ring){0};
}

static char **find_late(struct thread_ring *ring, const char *buffer)
{
	for (unsigned i = 0; i < MOST_LATE_READS; i++)
		if (ring->late[i] == buffer)
			return &ring->late[i];
	return NULL;
}

/* Submits what is queued, and waits until something has ended or `deadline` has come. */
static bool enter(struct thread_ring *ring, unsigned queued, int64_t deadline)
{
	int64_t left = MAX(deadline - clock_now(), 0);
	struct __kernel_timespec timeout = {left / SECOND, left % SECOND};
	struct io_uring_getevents_arg wait = {.ts = (uintptr_t)&timeout};
	long result = syscall(SYS_io_uring_enter, ring->index, queued, 1,
			      IORING_ENTER_GETEVENTS | IORING_ENTER_EXT_ARG | IORING_ENTER_REGISTERED_RING, &wait,
			      sizeof(wait));

	return queued ? result == queued : result == 0 || errno == EINTR || errno == ETIME;
}

/* Takes every completion. Returns whether that of `buffer` was among them. */
static bool collect(struct thread_ring *ring, const char *buffer, ssize_t *result)
{
	const struct io_uring_cqe *completions = (const struct io_uring_cqe *)(ring->rings + ring->layout.cq_off.cqes);
	atomic_uint *head = field(ring, ring->layout.cq_off.head);
	bool found = false;

	for (; *head != *field(ring, ring->layout.cq_off.tail); ++*head) {
		const struct io_uring_cqe *completion = &completions[*head % ring->layout.cq_entries];
		char *ended = (char *)(uintptr_t)completion->user_data;

		if (ended == buffer) {
			*result = completion->res;
			found = true;
		} else {
			*find_late(ring, ended) = NULL;
			bounded_buffer_destroy(ended);
		}
	}
	return found;
}

static bool has_room_to_be_late(struct thread_ring *ring)
{
	ssize_t unused;

	if (!find_late(ring, NULL) && enter(ring, 0, 0))
		collect(ring, NULL, &unused);
	return find_late(ring, NULL);
}

ssize_t thread_ring_read(struct thread_ring *ring, struct bounded_read *read)
{
	ssize_t result = -ETIMEDOUT;

	if (!has_room_to_be_late(ring))
		return -ETIMEDOUT;
	*ring->entry = (struct io_uring_sqe){
		.opcode = IORING_OP_READ,
		.fd = read->fd,
		.off = read->offset,
		.addr = (uintptr_t)read->buffer,
		.len = read->length,
		.rw_flags = RWF_NOWAIT, /* or a kernel worker might block in it, and delay this thread's exit */
		.user_data = (uintptr_t)read->buffer,
	};
	++*field(ring, ring->layout.sq_off.tail);
	if (!enter(ring, 1, read->deadline)) {
		thread_ring_close(ring);
		return -ENOSYS;
	}
	/* Poll once more after the deadline, so that a process that was merely stopped does not report a hung disk. */
	for (bool is_over = false; !collect(ring, read->buffer, &result);) {
		if (is_over) {
			*find_late(ring, NULL) = read->buffer;
			read->buffer = NULL;
			break;
		}
		is_over = clock_now() >= read->deadline;
		is_over |= !enter(ring, 0, read->deadline);
	}
	return result;
}
