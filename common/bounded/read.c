/* The per-thread state of reads with a timeout, and the choice between io_uring and a task. */
#include "common/bounded/private.h"
#include "common/task.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/uio.h>

/* In memory that a fork wipes, since the child has neither the ring, the buffer nor the task. */
struct reader {
	char *buffer;
	bool has_tried_ring;
	struct thread_ring ring;
	struct task *task;
};

static _Thread_local struct reader *current __attribute__((tls_model("initial-exec")));
static atomic_bool is_uring_barred;

static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_key_t exit_key;
static bool has_exit_key;

static void *map_private(size_t size, int on_fork)
{
	void *bytes = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	if (bytes == MAP_FAILED)
		return NULL;
	if (madvise(bytes, size, on_fork) == 0)
		return bytes;
	munmap(bytes, size);
	return NULL;
}

char *bounded_buffer_create(void)
{
	return map_private(BORROW_MOST, MADV_DONTFORK);
}

void bounded_buffer_destroy(char *buffer)
{
	if (buffer)
		munmap(buffer, BORROW_MOST);
}

static void reader_destroy(void *record)
{
	struct reader *reader = record;

	current = NULL;
	thread_ring_close(&reader->ring);
	task_abandon(reader->task, NULL);
	bounded_buffer_destroy(reader->buffer);
	munmap(reader, sizeof(*reader));
}

static void create_exit_key(void)
{
	has_exit_key = pthread_key_create(&exit_key, reader_destroy) == 0;
}

/* The thread's reader, with a buffer, or NULL. */
static struct reader *own_reader(void)
{
	if (!current) {
		pthread_once(&once, create_exit_key);
		current = has_exit_key ? map_private(sizeof(*current), MADV_WIPEONFORK) : NULL;
		if (!current)
			return NULL;
		pthread_setspecific(exit_key, current);
	}
	if (!current->buffer)
		current->buffer = bounded_buffer_create();
	return current->buffer ? current : NULL;
}

static bool has_ring(struct reader *reader)
{
	if (atomic_load_explicit(&is_uring_barred, memory_order_relaxed))
		return false;
	if (reader->has_tried_ring)
		return reader->ring.rings;
	reader->has_tried_ring = true;
	return thread_ring_open(&reader->ring);
}

struct blocking_read {
	struct bounded_read read;
	ssize_t result;
};

static void read_blocking(void *argument)
{
	struct blocking_read *call = argument;
	const struct bounded_read *read = &call->read;
	ssize_t got = preadv2(read->fd, &(struct iovec){read->buffer, read->length}, 1, (off_t)read->offset, 0);

	call->result = got < 0 ? -errno : got;
}

static void release_late_read(void *argument)
{
	AUTO_FREE struct blocking_read *call = argument;

	bounded_buffer_destroy(call->read.buffer);
}

/* After a timeout the task keeps the buffer, and the thread's next read gets a new one of each. */
static ssize_t read_in_task(struct reader *reader, struct bounded_read *read)
{
	AUTO_FREE struct blocking_read *call = malloc(sizeof(*call));
	int cancel_state;

	if (!call)
		return -ENOMEM;
	call->read = *read;
	if (task_start(&reader->task, read_blocking, call) < 0)
		return -ENOMEM;
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
	bool has_returned = task_await(reader->task, read->deadline);
	pthread_setcancelstate(cancel_state, NULL);
	if (has_returned)
		return call->result;
	task_abandon(reader->task, release_late_read);
	reader->task = NULL;
	read->buffer = NULL;
	call = NULL;
	return -ETIMEDOUT;
}

static ssize_t borrow(int fd, const char **bytes, size_t length, uint64_t offset, int64_t patience)
{
	struct reader *reader = own_reader();

	if (!reader)
		return -ENOMEM;
	struct bounded_read read = {fd, reader->buffer, length, offset, clock_now() + patience};
	ssize_t result = has_ring(reader) ? thread_ring_read(&reader->ring, &read) : -ENOSYS;
	/* The ring reads with RWF_NOWAIT, so it fails or stops short where the page cache lacks a page. */
	if (result == -ENOSYS || result == -EAGAIN || result == -EOPNOTSUPP || (result >= 0 && (size_t)result < length))
		result = read_in_task(reader, &read);
	*bytes = reader->buffer = read.buffer;
	return result;
}

ssize_t borrow_within(int fd, const char **bytes, size_t length, uint64_t offset, int64_t patience)
{
	int saved = errno;
	ssize_t result = length > BORROW_MOST ? -EMSGSIZE : borrow(fd, bytes, length, offset, patience);

	errno = saved;
	return result;
}

ssize_t read_within(int fd, void *buffer, size_t length, uint64_t offset, int64_t patience)
{
	size_t done = 0;

	while (done < length) {
		const char *bytes = NULL;
		size_t wanted = MIN(length - done, MIB);
		ssize_t got = borrow_within(fd, &bytes, wanted, offset + done, patience);

		if (got < 0 || !bytes)
			return got;
		memcpy((char *)buffer + done, bytes, got);
		done += got;
		if ((size_t)got < wanted)
			break;
	}
	return (ssize_t)done;
}

void bounded_allow_uring(bool allowed)
{
	is_uring_barred = !allowed;
}
