/* The threads that serve requests.
 *
 * A request is *quick* if it is a small read, write or sync that is not known to wait for a device. The kernel wakes a
 * thread that sleeps in read() for every request, even for one that a running thread takes first. So while requests are
 * quick, one thread serves them alone, and the others are *parked* on a condition variable. Parking stops while small
 * requests from several callers wait for a device (the loop is *crowded*), since each would have to wake a thread.
 *
 *  1. `reading` counts the threads that will read the next request. Whoever takes it to 0 calls another thread, unless
 *     its own request is a quick one. Then a parked thread keeps watch, and steps in if that turns out wrong.
 *  2. A request that was read is always answered, so a planned handover needs no help from the kernel.
 *  3. The signal that gets a thread out of read() never reaches a handler. It is sent only after `dismissed` was set
 *     and `waiting` then seen, and a thread that has read a request clears `waiting` and then looks at `dismissed`. */
#include "daemon/fuse/loop.h"

#include "common/log.h"
#include "daemon/fuse/changes.h"
#include "daemon/fuse/poller.h"
#include "daemon/fuse/request.h"
#include "daemon/fuse/wire.h"
#include "daemon/host/procfs.h"

#include <errno.h>
#include <linux/fuse.h>
#include <signal.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <unistd.h>

#define WAKE_SIGNAL SIGRTMIN
#define WATCH_PERIOD (2 * MILLISECOND) /* after which a request that was taken for quick counts as slow */
#define CROWD_LASTS (2 * MILLISECOND)

enum {
	MIN_THREADS = 2,
	MAX_THREADS = 1024,
	WHOLE_BUFFERS = 64, /* see populate() */
	PAGE = 4096,
	/* A request is read to this offset, which puts the data of a WRITE on a page boundary for O_DIRECT. */
	REQUEST_OFFSET = PAGE - sizeof(struct fuse_in_header) - sizeof(struct fuse_write_in),
	BUFFER_SIZE = WIRE_MAX_TRANSFER + 2 * PAGE,
	LARGEST_QUICK_REQUEST = 32 * 1024,
};

struct reader {
	struct loop *loop;
	pthread_t thread;
	char *buffer; /* NULL: a free slot. Guarded by the loop's lock */
	atomic_bool waiting, dismissed, done;
	bool parked; /* guarded by the loop's lock */
	bool small;  /* its request is of a kind that may be quick */
	bool quick;  /* its request is expected to wait for nothing */
} __attribute__((aligned(64)));

struct loop {
	struct fuse_session *session;
	struct service *service;
	size_t max_transfer;
	int fd;
	int ended_fd;
	atomic_int failure;
	_Atomic uint64_t unmount_request;

	atomic_uint threads;
	atomic_uint reading;
	atomic_uint busy, most_busy; /* in a handler: now, and since the last trim */
	atomic_uint quick_requests;
	atomic_bool watched; /* a parked thread keeps watch, or has been told to */
	_Atomic int64_t busy_poll;
	_Atomic int64_t crowded_until;
	struct poller poller;

	pthread_mutex_t lock;
	pthread_cond_t calls;
	unsigned parked, called; /* `called` of the parked are counted in `reading` already */
	bool has_watcher;
	bool stopping;
	struct reader readers[MAX_THREADS];
};

static _Thread_local struct reader *this_reader;

static void *reader_run(void *argument);

static void free_buffer(struct reader *reader)
{
	if (reader->buffer)
		munmap(reader->buffer, BUFFER_SIZE);
	reader->buffer = NULL;
}

/* Called with the lock. */
static int add_thread(struct loop *loop)
{
	struct reader *reader = loop->readers;

	while (reader < loop->readers + MAX_THREADS && reader->buffer)
		reader++;
	if (loop->stopping || loop->failure || reader == loop->readers + MAX_THREADS)
		return 0;
	*reader = (struct reader){.loop = loop, .buffer = wire_map_buffer(BUFFER_SIZE)};
	loop->threads++;
	loop->reading++;
	int result = reader->buffer ? thread_start(&reader->thread, "keigo-request", reader_run, reader) : -ENOMEM;
	if (result < 0) {
		loop->reading--;
		loop->threads--;
		free_buffer(reader);
	}
	return result;
}

/* Gets one more thread reading: a parked one, or else a new one. */
static void call_reader(struct loop *loop)
{
	LOCKED(&loop->lock);
	if (loop->parked > loop->called) {
		loop->called++;
		loop->reading++;
		pthread_cond_signal(&loop->calls);
	} else if (add_thread(loop) < 0) {
		log_debug("cannot start another thread; requests wait for those there are");
	}
}

static void keep_one_reading(struct loop *loop)
{
	if (!loop->reading)
		call_reader(loop);
}

/* Has a parked thread watch for a quick request that turns out slow. Returns false if none is parked. */
static bool set_watch(struct loop *loop)
{
	loop->quick_requests++;
	if (loop->watched)
		return true;
	LOCKED(&loop->lock);
	loop->watched = loop->parked > loop->called;
	pthread_cond_signal(&loop->calls);
	return loop->watched;
}

/* Returns true if no thread has been reading requests for a whole period, so this one must. Called with the lock. */
static bool keep_watch(struct loop *loop, const struct reader *reader)
{
	while (!loop->called && !reader->dismissed) {
		unsigned seen = loop->quick_requests;

		if (cond_wait_until(&loop->calls, &loop->lock, clock_now() + WATCH_PERIOD) ||
		    seen != loop->quick_requests)
			continue;
		loop->watched = false;
		if (seen == loop->quick_requests)
			return !loop->reading;
		loop->watched = true;
	}
	loop->watched = false;
	return false;
}

/* Returns when the thread is to read again, and is counted as reading. */
static void park(struct loop *loop, struct reader *reader)
{
	bool stuck = false;

	LOCKED(&loop->lock);
	loop->parked++;
	reader->parked = true;
	while (!loop->called && !reader->dismissed && !stuck) {
		if (!loop->watched || loop->has_watcher) {
			pthread_cond_wait(&loop->calls, &loop->lock);
			continue;
		}
		loop->has_watcher = true;
		stuck = keep_watch(loop, reader);
		loop->has_watcher = false;
	}
	reader->parked = false;
	loop->parked--;
	if (loop->called)
		loop->called--;
	else
		loop->reading++;
	/* It may have been told to keep watch just before it was called, and there may be no one else. */
	if (!loop->has_watcher)
		loop->watched = false;
}

void loop_expect_delay(void)
{
	struct reader *reader = this_reader;

	if (!reader)
		return;
	if (reader->small && reader->loop->busy > 1)
		reader->loop->crowded_until = clock_now() + CROWD_LASTS;
	if (!reader->quick)
		return;
	reader->quick = false;
	keep_one_reading(reader->loop);
}

/* How long to poll for the next request. 0 while several requests wait for devices: then every thread reads. */
static int64_t polling_time(const struct loop *loop)
{
	return clock_now() < loop->crowded_until ? 0 : loop->busy_poll;
}

/* The handlers of these call loop_expect_delay() before they wait for a device. */
static bool may_be_quick(const struct fuse_buf *request)
{
	uint32_t opcode = ((const struct fuse_in_header *)request->mem)->opcode;

	return (opcode == FUSE_READ || opcode == FUSE_WRITE || opcode == FUSE_FSYNC) &&
	       request->size <= LARGEST_QUICK_REQUEST;
}

/* SYNCFS and DESTROY are handled here, because libfuse knows no SYNCFS and answers DESTROY too soon. A mount over a
 * block device gets both, and from protocol 7.47 any of root's gets SYNCFS. */
static void dispatch(struct loop *loop, const struct fuse_buf *request)
{
	const struct fuse_in_header *header = request->mem;

	procfs_set_requester((pid_t)header->pid);
	CHANGING(changes_include(header, request->size) ? &loop->service->volume->freeze : NULL);
	if (header->opcode == FUSE_SYNCFS) {
		wire_reply_bare(loop->fd, header->unique, operation_syncfs(loop->service));
	} else if (header->opcode == FUSE_DESTROY) {
		loop->unmount_request = header->unique;
		loop->failure = -ENODEV;
		eventfd_write(loop->ended_fd, 1);
	} else {
		fuse_session_process_buf(loop->session, request);
	}
}

static void serve(struct loop *loop, struct reader *reader, const struct fuse_buf *request)
{
	unsigned busy = ++loop->busy;

	if (busy > loop->most_busy)
		loop->most_busy = busy;
	bool alone = --loop->reading == 0;
	reader->small = may_be_quick(request);
	reader->quick = reader->small && polling_time(loop) && (!alone || set_watch(loop));
	if (!reader->quick)
		keep_one_reading(loop);
	wire_request_begin(request->mem, request->size);
	dispatch(loop, request);
	loop->busy--;
}

/* After a request: parks the thread if another is reading, or else polls briefly before it sleeps in read(). */
static void park_or_poll(struct loop *loop, struct reader *reader)
{
	int64_t busy_poll = polling_time(loop);

	if (reader->quick && loop->reading) {
		park(loop, reader);
		return;
	}
	/* Only a lone reader polls: if another sleeps in read(), the kernel wakes that one anyway. */
	if (++loop->reading == 1 && busy_poll && poller_await(&loop->poller, loop->fd, busy_poll))
		call_reader(loop);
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

/* Faults the buffer in beforehand. The kernel will not do that for a thread that is being killed, and the request that
 * it was copying then fails with EIO instead of going to the next worker. To bound memory, threads after the first
 * WHOLE_BUFFERS get only enough for a small request. */
static void populate(const struct loop *loop, const struct reader *reader)
{
	size_t size = reader - loop->readers < WHOLE_BUFFERS ? loop->max_transfer + 2 * (size_t)PAGE
							     : PAGE + LARGEST_QUICK_REQUEST;

	madvise(reader->buffer, size, MADV_POPULATE_WRITE);
}

static void *reader_run(void *argument)
{
	struct reader *reader = argument;
	struct loop *loop = reader->loop;
	struct fuse_buf request = {.mem = reader->buffer + REQUEST_OFFSET};

	populate(loop, reader);
	mask_wake_signal(SIG_UNBLOCK);
	this_reader = reader;
	while ((request.size = receive(reader, request.mem))) {
		serve(loop, reader, &request);
		park_or_poll(loop, reader);
	}
	mask_wake_signal(SIG_BLOCK);
	loop->reading--;
	keep_one_reading(loop);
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
			free_buffer(reader);
			continue;
		}
		if (reader->dismissed && reader->waiting)
			pthread_kill(reader->thread, WAKE_SIGNAL);
		left++;
	}
	pthread_cond_broadcast(&loop->calls);
	return left;
}

void loop_trim(struct loop *loop)
{
	LOCKED(&loop->lock);
	unsigned needed = MAX(atomic_exchange(&loop->most_busy, loop->busy) + 1, MIN_THREADS);
	uint64_t surplus = less_or_zero(loop->threads, needed);

	for (struct reader *reader = loop->readers; surplus && reader < loop->readers + MAX_THREADS; reader++) {
		if (reader->buffer && (reader->waiting || reader->parked)) {
			reader->dismissed = true;
			surplus--;
		}
	}
	sweep(loop);
}

void loop_await_lull(const struct loop *loop, int64_t deadline)
{
	while (loop->busy && clock_now() < deadline)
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
	poller_release(&loop->poller);
	pthread_cond_destroy(&loop->calls);
	pthread_mutex_destroy(&loop->lock);
	free(loop);
	return failure;
}

static void interrupt_only(UNUSED int signal)
{
}

int loop_start(struct fuse_session *session, struct service *service, uint32_t max_transfer, struct loop **started)
{
	struct loop *loop = allocate_aligned(_Alignof(struct loop), sizeof(*loop));

	if (!loop)
		return -ENOMEM;
	*loop = (struct loop){.session = session,
			      .service = service,
			      .max_transfer = max_transfer ? max_transfer : WIRE_MAX_TRANSFER,
			      .fd = fuse_session_fd(session),
			      .lock = PTHREAD_MUTEX_INITIALIZER};
	pthread_cond_init(&loop->calls, NULL);
	poller_init(&loop->poller);
	sigaction(WAKE_SIGNAL, &(struct sigaction){.sa_handler = interrupt_only}, NULL);
	loop->ended_fd = eventfd(0, EFD_CLOEXEC);
	int result = loop->ended_fd < 0 ? -errno : 0;
	if (!result) {
		LOCKED(&loop->lock);
		result = add_thread(loop);
	}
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

uint64_t loop_unmount_request(const struct loop *loop)
{
	return loop->unmount_request;
}
