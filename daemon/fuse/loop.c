/* Invariants:
 *  1. `reading` counts the threads that are not in a handler. Whoever takes it to 0 starts another thread.
 *  2. A request that was read is always answered, so a planned handover needs no help from the kernel.
 *  3. The signal that gets a thread out of read() never reaches a handler. It is sent only after `dismissed` was set
 *     and `waiting` then seen, and a thread that has read a request clears `waiting` and then looks at `dismissed`. */
#include "daemon/fuse/loop.h"

#include "common/log.h"
#include "daemon/fuse/wire.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <poll.h>
#include <sched.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#define WAKE_SIGNAL SIGRTMIN
#define LOAD_PERIOD (2 * MILLISECOND)

enum {
	MIN_THREADS = 2,
	MAX_THREADS = 1024,
	PAGE = 4096,
	/* A request is read to this offset, which puts the data of a WRITE on a page boundary for O_DIRECT. */
	REQUEST_OFFSET = PAGE - sizeof(struct fuse_in_header) - sizeof(struct fuse_write_in),
	BUFFER_SIZE = WIRE_MAX_TRANSFER + 2 * PAGE,
	MAX_POLL_MISSES = 6,
};

struct reader {
	struct loop *loop;
	pthread_t thread;
	char *buffer; /* NULL: a free slot. Guarded by the loop's lock */
	atomic_bool waiting, dismissed, done;
} __attribute__((aligned(64)));

/* Belongs to the one thread that has set `taken`. */
struct poller {
	atomic_bool taken;
	unsigned misses; /* in a row; each doubles the number of chances that are then skipped */
	unsigned skip;
	int load_fd;
	int processors;
	int64_t load_time;
	bool processor_free;
};

struct loop {
	struct fuse_session *session;
	int fd;
	int ended_fd;
	atomic_int failure;

	atomic_uint threads;
	atomic_uint reading;
	atomic_uint fewest_reading; /* since the last trim */
	_Atomic int64_t busy_poll;
	struct poller poller;

	pthread_mutex_t lock;
	bool stopping;
	struct reader readers[MAX_THREADS];
};

static void *reader_run(void *argument);

static int grow(struct loop *loop)
{
	LOCKED(&loop->lock);
	struct reader *reader = loop->readers;

	while (reader < loop->readers + MAX_THREADS && reader->buffer)
		reader++;
	if (loop->stopping || loop->failure || reader == loop->readers + MAX_THREADS)
		return 0;
	*reader = (struct reader){.loop = loop, .buffer = aligned_alloc(PAGE, BUFFER_SIZE)};
	loop->threads++;
	loop->reading++;
	int result = reader->buffer ? thread_start(&reader->thread, "keigo-request", reader_run, reader) : -ENOMEM;
	if (result < 0) {
		loop->reading--;
		loop->threads--;
		free(reader->buffer);
		reader->buffer = NULL;
	}
	return result;
}

static void stop_reading(struct loop *loop)
{
	unsigned left = --loop->reading;

	if (left < loop->fewest_reading)
		loop->fewest_reading = left;
	if (left == 0 && grow(loop) < 0)
		log_debug("cannot start another thread; requests wait for those there are");
}

/* The fourth field of /proc/loadavg counts the threads that want a processor right now, this one included. */
static bool processor_is_free(struct poller *poller, int64_t now)
{
	char text[128] = "";

	if (now - poller->load_time < LOAD_PERIOD)
		return poller->processor_free;
	char *field = pread(poller->load_fd, text, sizeof(text) - 1, 0) > 0 ? strchr(text, '/') : NULL;
	while (field && field > text && field[-1] != ' ')
		field--;
	poller->load_time = now;
	poller->processor_free = field && strtol(field, NULL, 10) <= poller->processors;
	return poller->processor_free;
}

static bool request_arrives_by(int fd, int64_t deadline)
{
	while (poll(&(struct pollfd){.fd = fd, .events = POLLIN}, 1, 0) == 0)
		if (clock_now() > deadline)
			return false;
	return true;
}

/* Waking a sleeping processor can cost more than serving the request. */
static void poll_briefly(struct loop *loop)
{
	struct poller *poller = &loop->poller;
	int64_t duration = loop->busy_poll;

	if (!duration || poller->processors < 2 || atomic_exchange(&poller->taken, true))
		return;
	int64_t now = clock_now();
	if (poller->skip) {
		poller->skip--;
	} else if (processor_is_free(poller, now)) {
		poller->misses =
			request_arrives_by(loop->fd, now + duration) ? 0 : MIN(poller->misses + 1, MAX_POLL_MISSES);
		poller->skip = (1U << poller->misses) / 2;
	}
	poller->taken = false;
}

static void mask_wake_signal(int how)
{
	sigset_t set;

	sigemptyset(&set);
	sigaddset(&set, WAKE_SIGNAL);
	pthread_sigmask(how, &set, NULL);
}

/* Returns the length of the request, or 0 when this thread should end. */
static size_t receive(struct reader *reader, void *request)
{
	struct loop *loop = reader->loop;

	while (!reader->dismissed) {
		reader->waiting = true;
		ssize_t length = read(loop->fd, request, BUFFER_SIZE - REQUEST_OFFSET);
		reader->waiting = false;
		if (length > 0) {
			if (reader->dismissed)
				mask_wake_signal(SIG_BLOCK);
			return length;
		}
		if (length < 0 && (errno == EINTR || errno == EAGAIN || errno == ENOENT))
			continue;
		/* ECONNABORTED: the connection ended while this request was being read. */
		loop->failure = length == 0 || errno == ECONNABORTED ? -ENODEV : -errno;
		eventfd_write(loop->ended_fd, 1);
		break;
	}
	return 0;
}

static void *reader_run(void *argument)
{
	struct reader *reader = argument;
	struct loop *loop = reader->loop;
	struct fuse_buf request = {.mem = reader->buffer + REQUEST_OFFSET};

	mask_wake_signal(SIG_UNBLOCK);
	while ((request.size = receive(reader, request.mem))) {
		stop_reading(loop);
		wire_request_begin(request.mem, request.size);
		fuse_session_process_buf(loop->session, &request);
		loop->reading++;
		poll_briefly(loop);
	}
	mask_wake_signal(SIG_BLOCK);
	stop_reading(loop);
	loop->threads--;
	reader->done = true;
	return NULL;
}

/* Frees the threads that have ended, and wakes those that should. Returns how many have yet to end. */
static unsigned sweep(struct loop *loop)
{
	unsigned left = 0;

	for (struct reader *reader = loop->readers; reader < loop->readers + MAX_THREADS; reader++) {
		if (!reader->buffer)
			continue;
		if (reader->done && pthread_tryjoin_np(reader->thread, NULL) == 0) {
			free(reader->buffer);
			reader->buffer = NULL;
			continue;
		}
		if (reader->dismissed && reader->waiting)
			pthread_kill(reader->thread, WAKE_SIGNAL);
		left++;
	}
	return left;
}

void loop_trim(struct loop *loop)
{
	LOCKED(&loop->lock);
	unsigned reading = loop->reading;
	unsigned fewest = atomic_exchange(&loop->fewest_reading, reading);
	uint64_t surplus = MIN(less_or_zero(fewest, 1), less_or_zero(reading, MIN_THREADS));

	for (struct reader *reader = loop->readers; surplus && reader < loop->readers + MAX_THREADS; reader++) {
		if (reader->buffer && reader->waiting) {
			reader->dismissed = true;
			surplus--;
		}
	}
	sweep(loop);
}

void loop_await_lull(const struct loop *loop, int64_t deadline)
{
	while (loop->reading < loop->threads && clock_now() < deadline)
		clock_sleep(100 * MICROSECOND);
}

static unsigned dismiss_all(struct loop *loop)
{
	LOCKED(&loop->lock);

	loop->stopping = true;
	for (size_t i = 0; i < MAX_THREADS; i++)
		loop->readers[i].dismissed = true;
	return sweep(loop);
}

int loop_stop(struct loop *loop)
{
	/* A signal that lands just before read() is lost, so keep sending it. */
	while (dismiss_all(loop))
		clock_sleep(MILLISECOND);
	int failure = loop->failure;
	cleanup_close(&loop->ended_fd);
	cleanup_close(&loop->poller.load_fd);
	pthread_mutex_destroy(&loop->lock);
	free(loop);
	return failure;
}

static void interrupt_only(UNUSED int signal)
{
}

int loop_start(struct fuse_session *session, struct loop **started)
{
	struct loop *loop = aligned_alloc(_Alignof(struct loop), sizeof(*loop));
	cpu_set_t allowed;

	if (!loop)
		return -ENOMEM;
	*loop = (struct loop){.session = session, .fd = fuse_session_fd(session), .lock = PTHREAD_MUTEX_INITIALIZER};
	loop->poller.processors = sched_getaffinity(0, sizeof(allowed), &allowed) == 0 ? CPU_COUNT(&allowed) : 1;
	loop->poller.load_fd = open("/proc/loadavg", O_RDONLY | O_CLOEXEC);
	sigaction(WAKE_SIGNAL, &(struct sigaction){.sa_handler = interrupt_only}, NULL);
	loop->ended_fd = eventfd(0, EFD_CLOEXEC);
	int result = loop->ended_fd < 0 ? -errno : grow(loop);
	if (result < 0)
		loop_stop(loop);
	else
		*started = loop;
	return result;
}

void loop_set_busy_poll(struct loop *loop, int64_t duration)
{
	loop->busy_poll = duration;
}

int loop_ended_fd(const struct loop *loop)
{
	return loop->ended_fd;
}
