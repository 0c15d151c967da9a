/* A stand-in for a cloud volume: a FUSE file for a loop device to lie on.
 *
 * Reads and writes draw on one budget of requests and one of bytes, and each is answered a fixed latency after both
 * budgets have covered it. Unlike a cgroup's throttle, this also holds back the kernel's write-back and ext4's journal.
 * Flushes are free, as on a volume without a volatile cache. Given a peak speed, writes first contend with each other
 * as contention.h describes.
 *
 * The program prints the id of the process that serves the file, and returns. That process applies no limits until it
 * gets SIGUSR1, and ends when the file is unmounted and closed. */
#define FUSE_USE_VERSION 35

#include "common/util.h"
#include "tests/bench/contention.h"

#include <err.h>
#include <errno.h>
#include <fuse_lowlevel.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <sys/prctl.h>
#include <sys/queue.h>
#include <unistd.h>

#define REQUEST_UNIT (256 * KIB)      /* a larger transfer counts as several requests, as on Amazon's gp3 */
#define MAX_CREDIT (10 * MILLISECOND) /* how much unused budget is kept for a burst */

enum { QUEUE_DEPTH = 256 }; /* above a loop device's 128, so that FUSE never holds a request back */

struct budget {
	double per_second;
	int64_t spent_until;
};

struct transfer {
	STAILQ_ENTRY(transfer) link;
	fuse_req_t request;
	size_t size;
	int64_t due;
	bool is_read;
	char bytes[]; /* of a read */
};

struct contender {
	struct contending_write write; /* first, so that a pointer to it is one to this */
	fuse_req_t request;
};

static struct {
	int image;
	int64_t latency;
	struct budget requests, bytes;
	struct contention contention;	 /* none if its peak is 0 */
	STAILQ_HEAD(, transfer) waiting; /* no transfer is due before an earlier one */
} volume = {.contention.writes = TAILQ_HEAD_INITIALIZER(volume.contention.writes),
	    .waiting = STAILQ_HEAD_INITIALIZER(volume.waiting)};

static volatile sig_atomic_t is_limited;

/* Returns the time by which the budget has covered `amount`. */
static int64_t budget_spend(struct budget *budget, uint64_t amount, int64_t now)
{
	int64_t duration = (int64_t)((double)amount * SECOND / budget->per_second);

	budget->spent_until = MAX(budget->spent_until, now - MAX_CREDIT) + duration;
	return MAX(budget->spent_until, now);
}

static struct transfer *transfer_enqueue(fuse_req_t request, size_t size, bool is_read)
{
	struct transfer *transfer = malloc(sizeof(*transfer) + (is_read ? size : 0));
	int64_t now = clock_now();

	if (!transfer)
		err(1, "malloc");
	*transfer = (struct transfer){.request = request, .size = size, .due = now, .is_read = is_read};
	if (is_limited) {
		uint64_t units = round_up(size, REQUEST_UNIT) / REQUEST_UNIT;

		transfer->due = MAX(budget_spend(&volume.requests, units, now), budget_spend(&volume.bytes, size, now));
		transfer->due += volume.latency;
	}
	STAILQ_INSERT_TAIL(&volume.waiting, transfer, link);
	return transfer;
}

/* Passes on the writes that are through by `now`, and returns how long it is until the next one is. */
static int64_t contenders_finish(int64_t now)
{
	int64_t next;

	for (struct contending_write *write; (write = contention_finish(&volume.contention, now, &next)); free(write))
		transfer_enqueue(((struct contender *)write)->request, write->size, false);
	return next - now;
}

static void contender_start(fuse_req_t request, size_t size, off_t offset)
{
	struct contender *contender = malloc(sizeof(*contender));
	int64_t now = clock_now();

	if (!contender)
		err(1, "malloc");
	*contender = (struct contender){{.offset = (uint64_t)offset, .size = size}, request};
	contenders_finish(now);
	contention_start(&volume.contention, &contender->write, now);
}

/* Returns how long it is until the next transfer is due, or a second if none waits. */
static int64_t transfers_answer(void)
{
	while (!STAILQ_EMPTY(&volume.waiting)) {
		struct transfer *transfer = STAILQ_FIRST(&volume.waiting);
		int64_t left = transfer->due - clock_now();

		if (left > 0)
			return left;
		STAILQ_REMOVE_HEAD(&volume.waiting, link);
		if (transfer->is_read)
			fuse_reply_buf(transfer->request, transfer->bytes, transfer->size);
		else
			fuse_reply_write(transfer->request, transfer->size);
		free(transfer);
	}
	return SECOND;
}

static void volume_init(UNUSED void *context, struct fuse_conn_info *connection)
{
	connection->max_background = QUEUE_DEPTH;
	connection->congestion_threshold = QUEUE_DEPTH;
}

static void volume_getattr(fuse_req_t request, UNUSED fuse_ino_t inode, UNUSED struct fuse_file_info *file)
{
	struct stat status;

	if (fstat(volume.image, &status) < 0)
		fuse_reply_err(request, errno);
	else
		fuse_reply_attr(request, &status, 86400);
}

static void volume_read(fuse_req_t request, UNUSED fuse_ino_t inode, size_t size, off_t offset,
			UNUSED struct fuse_file_info *file)
{
	struct transfer *transfer = transfer_enqueue(request, size, true);
	ssize_t got = pread(volume.image, transfer->bytes, size, offset);

	if (got < 0)
		err(1, "cannot read the image");
	transfer->size = (size_t)got;
}

static void volume_write(fuse_req_t request, UNUSED fuse_ino_t inode, const char *bytes, size_t size, off_t offset,
			 UNUSED struct fuse_file_info *file)
{
	if (pwrite(volume.image, bytes, size, offset) != (ssize_t)size)
		fuse_reply_err(request, EIO);
	else if (is_limited && volume.contention.peak > 0)
		contender_start(request, size, offset);
	else
		transfer_enqueue(request, size, false);
}

/* One thread both receives and answers, so that the stand-in takes little processor time from what is measured. */
static void serve(struct fuse_session *session)
{
	struct pollfd kernel = {fuse_session_fd(session), POLLIN};
	struct fuse_buf message = {0};

	while (!fuse_session_exited(session)) {
		int64_t left = contenders_finish(clock_now());

		left = MIN(left, transfers_answer());
		if (ppoll(&kernel, 1, &(struct timespec){left / SECOND, left % SECOND}, NULL) <= 0)
			continue;

		int size = fuse_session_receive_buf(session, &message);

		if (size > 0)
			fuse_session_process_buf(session, &message);
		else if (size != -EINTR && size != -EAGAIN)
			break;
	}
	free(message.mem);
}

static void limits_apply(UNUSED int number)
{
	is_limited = true;
}

static double number_from(const char *text, double least)
{
	char *end;
	double number = strtod(text, &end);

	if (end == text || *end || !(number >= least))
		errx(2, "\"%s\" is not a number of at least %g", text, least);
	return number;
}

int main(int argc, char **argv)
{
	static const struct fuse_lowlevel_ops operations = {
		.init = volume_init, .getattr = volume_getattr, .read = volume_read, .write = volume_write};
	struct fuse_args arguments = FUSE_ARGS_INIT(1, argv);

	if (argc != 6 && argc != 7)
		errx(2, "usage: volume IMAGE MOUNTPOINT MICROSECONDS REQUESTS-A-SECOND MB-A-SECOND [PEAK-MB-A-SECOND]");
	volume.latency = (int64_t)(number_from(argv[3], 0) * MICROSECOND);
	volume.requests.per_second = number_from(argv[4], 1);
	volume.bytes.per_second = number_from(argv[5], 1) * 1e6;
	volume.contention.peak = argc == 7 ? number_from(argv[6], 1) * 1e6 : 0;
	volume.image = open(argv[1], O_RDWR | O_CLOEXEC);
	if (volume.image < 0)
		err(1, "%s", argv[1]);
	signal(SIGUSR1, limits_apply);

	struct fuse_session *session = fuse_session_new(&arguments, &operations, sizeof(operations), NULL);

	if (!session || fuse_session_mount(session, argv[2]) != 0)
		return 1;

	pid_t server = fork();

	if (server < 0)
		err(1, "fork");
	if (server > 0)
		return printf("%d\n", server) < 0;
	/* Ctrl-C must not end the device under its file system, and the caller waits for standard output to close. */
	if (setsid() < 0 || !freopen("/dev/null", "w", stdout))
		err(1, "cannot go into the background");
	/* The default slack of 50 us would add to every latency. */
	prctl(PR_SET_TIMERSLACK, 1);
	/* A request can be withdrawn between ppoll() and read(), which must not block then. */
	fcntl(fuse_session_fd(session), F_SETFL, O_NONBLOCK);
	serve(session);
	fuse_session_destroy(session);
	return 0;
}
