/* Invariants:
 *  1. Only the probe's task touches the disk, and it holds no lock meanwhile. It has its own descriptor, and frees
 *     the struct if health_destroy() could not wait for it.
 *  2. A healthy local disk gets no I/O from the probe, so it can sleep, and its statistics show only real work.
 *  3. Waits are counted, not timed, because they are on every read's path. There are two generations of counts, and a
 *     new one begins whenever the older reaches 0. So a wait that is still in the older one has lasted at least since
 *     the newer one began. */
#include "tiers/health.h"

#include "common/task.h"

#include <errno.h>
#include <fcntl.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#define SURELY_HUNG_AFTER (20 * SECOND) /* where the disk's statistics are missing or inconclusive */
#define PROBE_INTERVAL SECOND
#define LOOK_INTERVAL (500 * MILLISECOND)
#define FIRST_PAUSE SECOND
#define LONGEST_PAUSE (64 * SECOND)
#define PROBE_EXIT_WAIT (100 * MILLISECOND)

enum { PROBE_BYTES = 4096 };

struct waits {
	alignas(64) atomic_uint generation;
	atomic_uint counts[2];
};

/* What the examination remembers of one kind of call. */
struct progress {
	int64_t generation_began;
	uint64_t finished; /* by the disk, for anyone */
	int64_t finished_at;
};

struct health {
	/* Fixed. */
	int directory, statistics; /* the latter is negative if the file system has no one block device */
	const char *probe_name;

	atomic_bool is_fit, has_hung;
	atomic_int probe_error, failure;
	struct waits waits[WAIT_KINDS];

	/* Guarded by `lock`. */
	pthread_mutex_t lock;
	struct progress progress[WAIT_KINDS];
	int64_t looked_at, idle_at; /* the last time that the disk had nothing in flight */
	int64_t probe_sent_at;
	int64_t pause, paused_until, recovered_at;
	struct task *probe;
	bool is_probing;
};

static int open_statistics(dev_t device)
{
	char path[64];

	snprintf(path, sizeof(path), "/sys/dev/block/%u:%u/stat", major(device), minor(device));
	return open(path, O_RDONLY | O_CLOEXEC);
}

static void health_free(void *argument)
{
	struct health *health = argument;

	cleanup_close(&health->directory);
	cleanup_close(&health->statistics);
	pthread_mutex_destroy(&health->lock);
	free(health);
}

struct health *health_create(int directory, const char *probe_name)
{
	struct health *health = allocate_aligned(alignof(struct health), sizeof(*health));
	struct stat status;

	if (!health)
		return NULL;
	*health = (struct health){
		.directory = fcntl(directory, F_DUPFD_CLOEXEC, 0),
		.statistics = fstat(directory, &status) == 0 ? open_statistics(status.st_dev) : -1,
		.probe_name = probe_name,
		.is_fit = true,
		.lock = PTHREAD_MUTEX_INITIALIZER,
	};
	if (health->directory >= 0)
		return health;
	health_free(health);
	return NULL;
}

void health_destroy(struct health *health)
{
	if (!health)
		return;
	if (task_await(health->probe, clock_now() + PROBE_EXIT_WAIT)) {
		task_destroy(health->probe);
		health_free(health);
	} else {
		task_abandon(health->probe, health_free);
	}
}

_Atomic unsigned *health_begin_wait(struct health *health, enum wait_kind kind)
{
	struct waits *waits = &health->waits[kind];
	atomic_uint *count = &waits->counts[atomic_load_explicit(&waits->generation, memory_order_relaxed)];

	++*count;
	return count;
}

static bool is_about_the_disk(int error)
{
	static const int errors[] = {EIO,    ETIMEDOUT, ENODEV,	   ENXIO,     ENOTCONN, ESTALE, EUCLEAN,
				     EILSEQ, ENODATA,	EREMOTEIO, ENOMEDIUM, ENOLINK,	EROFS,	ESHUTDOWN};

	for (size_t i = 0; i < ARRAY_SIZE(errors); i++)
		if (error == -errors[i])
			return true;
	return false;
}

/* The probe bypasses tiers/sys.h: it changes nothing, and must not shift the steps that a crash sweep counts. */
static int try_reading(int directory, const char *name, bool reads)
{
	alignas(PROBE_BYTES) char block[PROBE_BYTES];
	AUTO_CLOSE int fd = openat(directory, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK | O_CLOEXEC);

	if (fd < 0)
		return errno == ENOENT || is_about_the_disk(-errno) ? -errno : 0;
	if (!reads)
		return 0;
	fcntl(fd, F_SETFL, O_DIRECT);
	return pread(fd, block, sizeof(block), 0) < 0 && is_about_the_disk(-errno) ? -errno : 0;
}

/* Detects a frozen file system without writing: unlinking a missing name blocks there, as a write would. */
static void try_writing(int directory)
{
	unlinkat(directory, "keigofs.no-such-file", 0);
}

void health_touch(int directory, const char *probe_name, bool for_writing)
{
	try_reading(directory, probe_name, true);
	if (for_writing)
		try_writing(directory);
}

static int probe_reading(struct health *health, bool reads)
{
	WAITING(health, WAIT_READ);
	return try_reading(health->directory, health->probe_name, reads);
}

static void probe_writing(struct health *health)
{
	WAITING(health, WAIT_WRITE);
	try_writing(health->directory);
}

/* Called with `lock`. */
static void judge_fitness(struct health *health)
{
	health->is_fit = !health->has_hung && !health->probe_error && !health->failure;
}

static void probe(void *argument)
{
	struct health *health = argument;

	pthread_mutex_lock(&health->lock);
	bool is_retrial = health->failure && clock_now() >= health->paused_until;
	pthread_mutex_unlock(&health->lock);

	int error = probe_reading(health, is_retrial || health->probe_error || health->statistics < 0);
	probe_writing(health);

	LOCKED(&health->lock);
	health->probe_error = error;
	if (is_retrial && !error) {
		health->failure = 0;
		health->recovered_at = clock_now();
	}
	judge_fitness(health);
	health->is_probing = false;
}

static void send_probe(struct health *health, int64_t now)
{
	if (health->is_probing || now - health->probe_sent_at < PROBE_INTERVAL)
		return;
	health->is_probing = task_start(&health->probe, probe, health) == 0;
	health->probe_sent_at = now;
}

/* The fields of a disk's statistics (Documentation/block/stat.rst in Linux). */
enum { READS = 0, WRITES = 4, IN_FLIGHT = 8, DISCARDS = 11, FLUSHES = 15, FIELDS };

static bool read_statistics(const struct health *health, uint64_t fields[FIELDS])
{
	char text[512] = "", *at = text;

	if (health->statistics < 0 || pread(health->statistics, text, sizeof(text) - 1, 0) <= 0)
		return false;
	for (unsigned i = 0; i < FIELDS; i++)
		fields[i] = strtoull(at, &at, 10);
	return true;
}

/* Mounting a file system reads its disk, so a count of 0 means that statistics are turned off. */
bool health_count_reads(const struct health *health, uint64_t *reads)
{
	uint64_t fields[FIELDS];

	*reads = read_statistics(health, fields) ? fields[READS] : 0;
	return *reads;
}

/* Notes the disk's progress. Returns false if its statistics say nothing. */
static bool follow_disk(struct health *health, int64_t now)
{
	uint64_t fields[FIELDS];

	if (!read_statistics(health, fields))
		return false;
	uint64_t finished[WAIT_KINDS] = {fields[READS], fields[WRITES] + fields[DISCARDS] + fields[FLUSHES]};
	for (unsigned kind = 0; kind < WAIT_KINDS; kind++) {
		if (finished[kind] != health->progress[kind].finished)
			health->idle_at = health->progress[kind].finished_at = now;
		health->progress[kind].finished = finished[kind];
	}
	if (!fields[IN_FLIGHT])
		health->idle_at = now;
	return finished[WAIT_READ] || finished[WAIT_WRITE];
}

/* A lower bound on how long some call has waited while the disk completed no request of its kind. */
static int64_t longest_wait(struct health *health, enum wait_kind kind, int64_t now)
{
	struct waits *waits = &health->waits[kind];
	struct progress *progress = &health->progress[kind];

	if (!waits->counts[!waits->generation]) {
		waits->generation = !waits->generation;
		progress->generation_began = now;
	}
	return now - MAX(progress->generation_began, progress->finished_at);
}

static bool looks_hung(struct health *health, int64_t now)
{
	bool is_seen = follow_disk(health, now);
	int64_t waited = MAX(longest_wait(health, WAIT_READ, now), longest_wait(health, WAIT_WRITE, now));
	int64_t probed = health->is_probing ? now - health->probe_sent_at : 0;

	/* What is in flight includes the calls that bypass the daemon. */
	if (is_seen)
		return MAX(waited, now - health->idle_at) >= HUNG_AFTER || probed >= SURELY_HUNG_AFTER;
	return probed >= HUNG_AFTER || waited >= SURELY_HUNG_AFTER;
}

/* If health_examine() has not run for a while, as when the process was stopped, restart the timers. Otherwise that gap
 * would look like a hung disk. */
static void excuse_absence(struct health *health, int64_t now)
{
	if (health->has_hung || now - health->looked_at < HUNG_AFTER)
		return;
	health->idle_at = health->progress[WAIT_READ].finished_at = health->progress[WAIT_WRITE].finished_at = now;
	if (health->is_probing)
		health->probe_sent_at = now;
}

void health_examine(struct health *health, int64_t now)
{
	LOCKED(&health->lock);
	if (now - health->looked_at < LOOK_INTERVAL)
		return;
	excuse_absence(health, now);
	health->looked_at = now;
	health->has_hung = looks_hung(health, now);
	judge_fitness(health);
	send_probe(health, now);
}

bool health_is_fit(const struct health *health)
{
	return atomic_load_explicit(&health->is_fit, memory_order_relaxed);
}

bool health_has_hung(const struct health *health)
{
	return atomic_load_explicit(&health->has_hung, memory_order_relaxed);
}

int health_probe_error(const struct health *health)
{
	return health->probe_error;
}

const char *health_trouble(const struct health *health)
{
	int error = health->probe_error ?: health->failure;

	if (health->has_hung || error == -ETIMEDOUT)
		return "it does not answer";
	if (error == -ENOENT)
		return "its files are gone";
	return error ? strerror(-error) : NULL;
}

bool health_note_failure(struct health *health, int error)
{
	if (!is_about_the_disk(error))
		return false;
	LOCKED(&health->lock);
	int64_t now = clock_now();

	if (!health->failure) {
		bool is_relapse = health->pause && now - health->recovered_at < LONGEST_PAUSE;

		health->pause = is_relapse ? MIN(2 * health->pause, LONGEST_PAUSE) : FIRST_PAUSE;
		health->paused_until = now + health->pause;
		health->failure = error;
		judge_fitness(health);
	}
	return true;
}
