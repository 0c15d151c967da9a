/* Drives the asynchronous queue through its C interface, and ends with an error if a promise is broken. */
#include "common/util.h"

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <keigo-async.h>
#include <poll.h>
#include <spawn.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <sys/wait.h>
#include <unistd.h>

#define CHECK(condition) ((condition) ? (void)0 : errx(1, "line %d: %s", __LINE__, #condition))

static const char usage[] =
	"usage: async DIRECTORY OPTIONS STEP...\n"
	"OPTIONS are RocksDB's, as NAME=VALUE;... The steps:\n"
	"  polled            later steps poll their queues\n"
	"  requests, bad, bounded, threads, idle\n"
	"                    check each kind of request; bad batches; a full queue; many submitters;\n"
	"                    a queue that others write around\n"
	"  latent, rationed  records of the journal take some milliseconds: side by side, or in turn\n"
	"  ack=FILE          keeps there the number of the last write that has completed or was read\n"
	"  writes=N          numbered writes with reads between them, until N more have completed,\n"
	"  several, one      or until that many groups may be in flight,\n"
	"  hole              or until later records have overtaken one that never arrives,\n"
	"  spoil             or until a record has failed,\n"
	"  failing           or until a write has failed\n"
	"  run=COMMAND       runs while those go on";

enum { IN_FLIGHT = 500, WRITES_A_TICK = 4, SUBMITTERS = 4, ROUNDS = 400, OVERTAKERS = 3 };

static rocksdb_t *db;
static unsigned flags;

/* The disk under the journal. */

enum fault { FAULT_NONE, FAULT_HOLE, FAULT_SPOIL };

static struct {
	atomic_bool is_slow, is_rationed, has_hole, is_stuck;
	_Atomic enum fault next_fault;
	atomic_uint begun, overtakers;
	pthread_mutex_t turn;
} disk = {.turn = PTHREAD_MUTEX_INITIALIZER};

/* The latencies differ, so that records arrive out of order. */
static void await_disk(void)
{
	bool is_rationed = disk.is_rationed;

	if (is_rationed)
		pthread_mutex_lock(&disk.turn);
	clock_sleep((3 + disk.begun++ * 3 % 5) * MILLISECOND);
	if (is_rationed)
		pthread_mutex_unlock(&disk.turn);
}

/* This and pwritev() take the place of the C library's, for libkeigo too. A journal must beat a plain sync. */
int fdatasync(int fd)
{
	if (disk.is_slow)
		clock_sleep(12 * MILLISECOND);
	return (int)syscall(SYS_fdatasync, fd);
}

/* Only a journal is opened with O_DSYNC. */
ssize_t pwritev(int fd, const struct iovec *parts, int count, off_t offset)
{
	bool is_record = fcntl(fd, F_GETFL) & O_DSYNC;
	static _Atomic off_t hole;
	enum fault fault = is_record ? atomic_exchange(&disk.next_fault, FAULT_NONE) : FAULT_NONE;

	if (is_record && disk.is_slow)
		await_disk();
	if (fault == FAULT_SPOIL) {
		errno = EIO;
		return -1;
	}
	if (fault == FAULT_HOLE) {
		/* If too few records follow it, it arrives after all, and a later one is held. */
		hole = offset;
		disk.overtakers = 0;
		disk.has_hole = true;
		clock_sleep(200 * MILLISECOND);
		disk.has_hole = false;
		disk.is_stuck = disk.overtakers >= OVERTAKERS;
		while (disk.is_stuck)
			pause();
		disk.next_fault = FAULT_HOLE;
	}
	ssize_t written = syscall(SYS_pwritev, fd, parts, count, offset, 0);
	if (is_record && disk.has_hole && offset > hole && written > 0)
		disk.overtakers++;
	return written;
}

/* Single requests. */

struct answer {
	unsigned calls;
	int error;
	char text[256]; /* "KEY=VALUE " for each record, or the message */
};

static void note_answer(void *context, const struct keigo_result *result)
{
	struct answer *answer = context;
	char *end = answer->text;

	answer->calls++;
	answer->error = result->error;
	CHECK(!result->error == !*result->message && (!result->error || !result->count));
	snprintf(answer->text, sizeof(answer->text), "%s", result->message);
	for (const struct keigo_record *record = result->records; record < result->records + result->count; record++)
		end += sprintf(end, "%.*s=%.*s ", (int)record->key_size, record->key, (int)record->value_size,
			       record->value);
}

static void expect_success(UNUSED void *context, const struct keigo_result *result)
{
	if (result->error)
		errx(1, "%s", result->message);
}

static struct keigo_queue *create(struct keigo_queue_options options)
{
	char *message;

	options.flags |= flags;
	options.readers = 4;
	struct keigo_queue *queue = keigo_queue_create(db, &options, &message);
	if (!queue)
		errx(1, "%s", message);
	return queue;
}

static void put(struct keigo_queue *queue, rocksdb_column_family_handle_t *family, const char *key, const char *value)
{
	CHECK(keigo_queue_put(queue, family, key, strlen(key), value, strlen(value), expect_success, NULL) == 0);
}

static int get_error(struct keigo_queue *queue, const char *key)
{
	struct answer answer = {0};

	CHECK(keigo_queue_get(queue, NULL, key, strlen(key), note_answer, &answer) == 0);
	CHECK(keigo_queue_drain(queue) == 0 && answer.calls == 1);
	return answer.error;
}

static bool scan_gives(struct keigo_queue *queue, rocksdb_column_family_handle_t *family, const char *from,
		       const char *to, size_t limit, const char *expected)
{
	struct answer answer = {0};

	CHECK(keigo_queue_drain(queue) == 0);
	CHECK(keigo_queue_scan(queue, family, from, from ? strlen(from) : 0, to, to ? strlen(to) : 0, limit,
			       note_answer, &answer) == 0);
	CHECK(keigo_queue_drain(queue) == 0 && answer.calls == 1);
	return strcmp(answer.text, expected) == 0;
}

static rocksdb_column_family_handle_t *family_create(const char *name)
{
	rocksdb_options_t *options = rocksdb_options_create();
	char *error = NULL;
	rocksdb_column_family_handle_t *family = rocksdb_create_column_family(db, options, name, &error);

	CHECK(!error);
	rocksdb_options_destroy(options);
	return family;
}

static void family_drop(rocksdb_column_family_handle_t *family)
{
	char *error = NULL;

	rocksdb_drop_column_family(db, family, &error);
	CHECK(!error);
}

static void put_around_queue(const char *key)
{
	rocksdb_writeoptions_t *options = rocksdb_writeoptions_create();
	char *error = NULL;

	rocksdb_put(db, options, key, strlen(key), "", 0, &error);
	CHECK(!error);
	rocksdb_writeoptions_destroy(options);
}

static void check_requests(void)
{
	struct keigo_queue *queue = create((struct keigo_queue_options){0});
	rocksdb_column_family_handle_t *family = family_create("other");
	rocksdb_writebatch_t *batch = rocksdb_writebatch_create();

	CHECK((keigo_queue_fd(queue) >= 0) == (flags == KEIGO_QUEUE_POLLED));
	CHECK(keigo_queue_add_family(queue, family) == 0);
	CHECK(keigo_queue_write(queue, batch, expect_success, NULL) == 0);
	put(queue, NULL, "a", "old");
	put(queue, NULL, "a", "1");
	put(queue, NULL, "b", "gone");
	CHECK(keigo_queue_delete(queue, NULL, "b", 1, expect_success, NULL) == 0);
	put(queue, family, "", "empty");
	rocksdb_writebatch_put(batch, "c", 1, "3", 1);
	rocksdb_writebatch_put(batch, "d", 1, "", 0);
	rocksdb_writebatch_put(batch, "e", 1, "gone", 4);
	rocksdb_writebatch_delete_range(batch, "e", 1, "f", 1);
	rocksdb_writebatch_put_cf(batch, family, "a", 1, "other", 5);
	CHECK(keigo_queue_write(queue, batch, expect_success, NULL) == 0);
	rocksdb_writebatch_destroy(batch);

	CHECK(scan_gives(queue, NULL, NULL, "f", 9, "a=1 c=3 d= "));
	CHECK(scan_gives(queue, NULL, "b", "d", 9, "c=3 ") && scan_gives(queue, NULL, "a", NULL, 2, "a=1 c=3 "));
	CHECK(scan_gives(queue, NULL, NULL, "", 9, "") && scan_gives(queue, NULL, NULL, NULL, 0, ""));
	CHECK(scan_gives(queue, family, NULL, NULL, 9, "=empty a=other "));
	CHECK(get_error(queue, "a") == 0 && get_error(queue, "b") == ENOENT);
	CHECK(keigo_queue_get(queue, NULL, "a", 1, NULL, NULL) < 0 && errno == EINVAL);

	/* A read first makes durable what bypassed the queue. */
	uint64_t groups = keigo_queue_get_stats(queue).groups;
	put_around_queue("g");
	CHECK(get_error(queue, "g") == 0 && keigo_queue_get_stats(queue).groups == groups + 1);
	put(queue, NULL, "h", "");
	put_around_queue("i");
	CHECK(get_error(queue, "i") == 0);

	keigo_queue_destroy(queue);
	family_drop(family);
	rocksdb_column_family_handle_destroy(family);
}

static void check_idle(void)
{
	struct keigo_queue *queue = create((struct keigo_queue_options){0});
	uint64_t snapshots = 1;

	put_around_queue("j");
	while (rocksdb_property_int(db, "rocksdb.num-snapshots", &snapshots) == 0 && snapshots)
		clock_sleep(20 * MILLISECOND);
	CHECK(!snapshots && get_error(queue, "j") == 0);
	keigo_queue_destroy(queue);
}

/* Bad batches. */

enum flaw { UNKNOWN, REMOVED, MERGE, BACKWARDS, CUT_SHORT, NO_HEADER, MISCOUNTED, MARKED, FLAWS };

static rocksdb_writebatch_t *flawed_batch(enum flaw flaw, rocksdb_column_family_handle_t *const families[2])
{
	rocksdb_writebatch_t *batch = rocksdb_writebatch_create();
	char bytes[128];
	size_t size;

	rocksdb_writebatch_put(batch, "bad", 3, "value", 5);
	if (flaw == UNKNOWN || flaw == REMOVED)
		rocksdb_writebatch_put_cf(batch, families[flaw == REMOVED], "k", 1, "v", 1);
	if (flaw == MERGE)
		rocksdb_writebatch_merge(batch, "k", 1, "v", 1);
	if (flaw == BACKWARDS)
		rocksdb_writebatch_delete_range(batch, "z", 1, "a", 1);
	const char *data = rocksdb_writebatch_data(batch, &size);
	memcpy(bytes, data, size);
	rocksdb_writebatch_destroy(batch);
	if (flaw == MISCOUNTED)
		bytes[8]++;
	if (flaw == MARKED)
		bytes[size++] = 9; /* the start of a prepared transaction */
	return rocksdb_writebatch_create_from(bytes, flaw == NO_HEADER ? 5 : flaw == CUT_SHORT ? size - 1 : size);
}

static void check_bad_batches(void)
{
	struct keigo_queue *queue = create((struct keigo_queue_options){0});
	rocksdb_column_family_handle_t *families[] = {family_create("unknown"), family_create("removed")};
	struct answer answers[FLAWS] = {0};

	CHECK(keigo_queue_add_family(queue, families[1]) == 0);
	keigo_queue_remove_family(queue, families[1]);
	for (enum flaw flaw = 0; flaw < FLAWS; flaw++) {
		rocksdb_writebatch_t *batch = flawed_batch(flaw, families);

		put(queue, NULL, (char[]){'k', (char)('0' + flaw), '\0'}, "");
		CHECK(keigo_queue_write(queue, batch, note_answer, &answers[flaw]) == 0);
		rocksdb_writebatch_destroy(batch);
	}
	CHECK(scan_gives(queue, NULL, "k", "l", 99, "k0= k1= k2= k3= k4= k5= k6= k7= "));
	for (enum flaw flaw = 0; flaw < FLAWS; flaw++)
		CHECK(answers[flaw].calls == 1 && answers[flaw].error == EINVAL);
	CHECK(get_error(queue, "bad") == ENOENT && strstr(answers[MERGE].text, "no merge operator"));

	/* A family that is dropped behind the queue's back does not stop the database. */
	CHECK(keigo_queue_add_family(queue, families[0]) == 0);
	family_drop(families[0]);
	put(queue, families[0], "k", "");
	put(queue, NULL, "l", "");
	CHECK(scan_gives(queue, NULL, "l", "m", 9, "l= "));
	keigo_queue_destroy(queue);
	family_drop(families[1]);
	rocksdb_column_family_handle_destroy(families[0]);
	rocksdb_column_family_handle_destroy(families[1]);
}

/* A full queue, and its end. */

static struct {
	struct keigo_queue *queue;
	unsigned accepted, completed;
} chain;

static void extend_chain(UNUSED void *context, const struct keigo_result *result)
{
	CHECK(!result->error);
	CHECK(keigo_queue_drain(chain.queue) < 0 && errno == EDEADLK);
	chain.completed++;
	if (keigo_queue_put(chain.queue, NULL, "x", 1, "", 0, extend_chain, NULL) < 0) {
		CHECK(errno == ESHUTDOWN);
		return;
	}
	chain.accepted++;
	CHECK(keigo_queue_put(chain.queue, NULL, "x", 1, "", 0, extend_chain, NULL) < 0);
}

static void check_bounds(void)
{
	static const char large[3000];
	struct keigo_queue_options options = {.flags = KEIGO_QUEUE_POLLED, .max_requests = 3, .max_bytes = 2000};
	struct keigo_queue *queue = create(options);
	struct pollfd ready = {.fd = keigo_queue_fd(queue), .events = POLLIN};

	CHECK(poll(&ready, 1, 0) == 0 && keigo_queue_dispatch(queue) == 0);
	CHECK(keigo_queue_put(queue, NULL, "x", 1, large, sizeof(large), expect_success, NULL) == 0);
	CHECK(keigo_queue_get(queue, NULL, "x", 1, expect_success, NULL) < 0 && errno == EAGAIN);
	CHECK(poll(&ready, 1, -1) == 1 && keigo_queue_dispatch(queue) == 1 && poll(&ready, 1, 0) == 0);
	for (size_t i = 0; i < options.max_requests; i++)
		put(queue, NULL, "x", "");
	CHECK(keigo_queue_delete(queue, NULL, "x", 1, expect_success, NULL) < 0 && errno == EAGAIN);
	keigo_queue_destroy(queue);

	chain = (typeof(chain)){.queue = create((struct keigo_queue_options){.max_requests = 1}), .accepted = 1};
	CHECK(keigo_queue_put(chain.queue, NULL, "x", 1, "", 0, extend_chain, NULL) == 0);
	while (keigo_queue_get_stats(chain.queue).writes < 5)
		if (keigo_queue_dispatch(chain.queue) <= 0)
			clock_sleep(MILLISECOND);
	keigo_queue_destroy(chain.queue);
	CHECK(chain.completed == chain.accepted);
}

/* Many submitters. Each counts up its own key, and reads it back. */

struct submitter {
	struct keigo_queue *queue;
	pthread_t thread;
	char key[2];
	atomic_uint completed;
	unsigned least[ROUNDS]; /* what each read must at least find */
};

static void count_write(void *context, const struct keigo_result *result)
{
	CHECK(!result->error);
	((struct submitter *)context)->completed++;
}

static void check_count(void *context, const struct keigo_result *result)
{
	unsigned count = 0;

	CHECK(!result->error || result->error == ENOENT);
	if (result->count)
		memcpy(&count, result->records->value, sizeof(count));
	CHECK(count >= *(unsigned *)context);
}

/* Whether the request has to be made again. */
static bool was_refused(struct keigo_queue *queue, int result)
{
	CHECK(result == 0 || (flags == KEIGO_QUEUE_POLLED && errno == EAGAIN));
	if (result < 0 && poll(&(struct pollfd){.fd = keigo_queue_fd(queue), .events = POLLIN}, 1, 1))
		keigo_queue_dispatch(queue);
	return result < 0;
}

static void *submit_rounds(void *argument)
{
	struct submitter *self = argument;
	struct keigo_queue *queue = self->queue;

	for (unsigned count = 1; count <= ROUNDS; count++) {
		unsigned *least = &self->least[count - 1];

		while (was_refused(queue, keigo_queue_put(queue, NULL, self->key, 2, (char *)&count, sizeof(count),
							  count_write, self)))
			continue;
		*least = self->completed;
		while (was_refused(queue, keigo_queue_get(queue, NULL, self->key, 2, check_count, least)))
			continue;
	}
	return NULL;
}

static void check_threads(void)
{
	struct keigo_queue *queue = create((struct keigo_queue_options){.max_requests = 16});
	struct submitter submitters[SUBMITTERS];
	unsigned all = ROUNDS;

	for (unsigned i = 0; i < SUBMITTERS; i++) {
		submitters[i] = (struct submitter){.queue = queue, .key = {(char)('t' + flags), (char)('0' + i)}};
		CHECK(thread_start(&submitters[i].thread, "submitter", submit_rounds, &submitters[i]) == 0);
	}
	for (unsigned i = 0; i < SUBMITTERS; i++)
		pthread_join(submitters[i].thread, NULL);
	CHECK(keigo_queue_drain(queue) == 0);
	for (unsigned i = 0; i < SUBMITTERS; i++) {
		CHECK(submitters[i].completed == ROUNDS);
		CHECK(keigo_queue_get(queue, NULL, submitters[i].key, 2, check_count, &all) == 0);
	}
	keigo_queue_destroy(queue);
}

/* Numbered writes. Each is a batch that adds the key "n/NUMBER" and sets "last" to the number. */

static struct {
	struct keigo_queue *queue;
	int ack_fd;
	atomic_bool is_ending, has_failed;
	_Atomic uint64_t completed;
	uint64_t submitted, acknowledged; /* only callbacks use these */
} stream = {.ack_fd = -1};

static void acknowledge(uint64_t number)
{
	char text[32];

	if (number <= stream.acknowledged)
		return;
	stream.acknowledged = number;
	int length = sprintf(text, "%-20ju\n", (uintmax_t)number);
	CHECK(stream.ack_fd < 0 || pwrite(stream.ack_fd, text, length, 0) == length);
}

static void stream_written(void *context, const struct keigo_result *result);

static void stream_write(void)
{
	static const char filler[200];
	rocksdb_writebatch_t *batch = rocksdb_writebatch_create();
	char key[32];
	int length = sprintf(key, "n/%09ju", (uintmax_t)++stream.submitted);

	rocksdb_writebatch_put(batch, key, length, filler, sizeof(filler));
	rocksdb_writebatch_put(batch, "last", 4, key + 2, length - 2);
	CHECK(keigo_queue_write(stream.queue, batch, stream_written, (void *)(uintptr_t)stream.submitted) == 0);
	rocksdb_writebatch_destroy(batch);
}

/* One read after another, so that they would meet any write that shows too early. They also pace the writes. */
static void stream_read(UNUSED void *context, const struct keigo_result *result)
{
	CHECK(!result->error || result->error == ENOENT);
	acknowledge(result->count ? strtoull(result->records->value, NULL, 10) : 0);
	if (stream.is_ending)
		return;
	for (unsigned i = 0; i < WRITES_A_TICK && stream.submitted - stream.completed < IN_FLIGHT; i++)
		stream_write();
	clock_sleep(300 * MICROSECOND);
	CHECK(keigo_queue_get(stream.queue, NULL, "last", 4, stream_read, NULL) == 0);
}

static void stream_written(void *context, const struct keigo_result *result)
{
	if (result->error) {
		if (!atomic_exchange(&stream.has_failed, true))
			printf("%s\n", result->message);
		return;
	}
	CHECK(!stream.has_failed && (uintptr_t)context == ++stream.completed);
	acknowledge(stream.completed);
}

static void stream_start(void)
{
	if (stream.queue)
		return;
	stream.queue = create((struct keigo_queue_options){0});
	CHECK(keigo_queue_get(stream.queue, NULL, "last", 4, stream_read, NULL) == 0);
}

static bool has_reached(const char *step, uint64_t writes)
{
	struct keigo_queue_stats stats = keigo_queue_get_stats(stream.queue);

	if (strcmp(step, "failing") == 0)
		return stream.has_failed;
	CHECK(!stream.has_failed);
	if (strcmp(step, "several") == 0)
		return stats.depth > 1 && stats.overlapped;
	if (strcmp(step, "one") == 0)
		return stats.depth == 1;
	if (strcmp(step, "hole") == 0)
		return disk.is_stuck;
	if (strcmp(step, "spoil") == 0)
		return disk.next_fault == FAULT_NONE;
	if (strncmp(step, "writes=", 7) != 0)
		errx(2, "%s", usage);
	return stream.completed >= writes + strtoull(step + 7, NULL, 10);
}

static void stream_until(const char *step)
{
	uint64_t writes = stream.completed;

	stream_start();
	if (strcmp(step, "hole") == 0 || strcmp(step, "spoil") == 0)
		disk.next_fault = *step == 'h' ? FAULT_HOLE : FAULT_SPOIL;
	while (!has_reached(step, writes))
		clock_sleep(MILLISECOND);
}

static void stream_end(void)
{
	stream.is_ending = true;
	CHECK(keigo_queue_drain(stream.queue) == 0);
	char last[32];
	sprintf(last, "last=%09ju ", (uintmax_t)stream.completed);
	CHECK(scan_gives(stream.queue, NULL, "last", "lasu", 1, last));
	struct keigo_queue_stats stats = keigo_queue_get_stats(stream.queue);
	CHECK(stats.writes == stream.completed);
	printf("writes %ju groups %ju overlapped %ju\n", (uintmax_t)stats.writes, (uintmax_t)stats.groups,
	       (uintmax_t)stats.overlapped);
	keigo_queue_destroy(stream.queue);
}

static void run_shell(const char *command)
{
	const char *words[] = {"bash", "-ec", "source \"$KEIGO_SOURCE/tests/lib/keigo.bash\"; eval \"$0\"", command,
			       NULL};
	pid_t child;
	int status;

	CHECK(posix_spawnp(&child, words[0], NULL, NULL, (char **)words, environ) == 0);
	CHECK(waitpid(child, &status, 0) == child && status == 0);
}

static void take_step(const char *step)
{
	if (strcmp(step, "polled") == 0) {
		flags = KEIGO_QUEUE_POLLED;
	} else if (strcmp(step, "requests") == 0) {
		check_requests();
	} else if (strcmp(step, "bad") == 0) {
		check_bad_batches();
	} else if (strcmp(step, "bounded") == 0) {
		check_bounds();
	} else if (strcmp(step, "idle") == 0) {
		check_idle();
	} else if (strcmp(step, "threads") == 0) {
		check_threads();
	} else if (strcmp(step, "latent") == 0 || strcmp(step, "rationed") == 0) {
		disk.is_slow = true;
		disk.is_rationed = *step == 'r';
	} else if (strncmp(step, "ack=", 4) == 0) {
		stream.ack_fd = open(step + 4, O_WRONLY | O_CREAT | O_CLOEXEC, 0644);
		CHECK(stream.ack_fd >= 0);
	} else if (strncmp(step, "run=", 4) == 0) {
		run_shell(step + 4);
	} else {
		stream_until(step);
	}
}

int main(int argc, char **argv)
{
	rocksdb_options_t *base = rocksdb_options_create(), *options = rocksdb_options_create();
	char *error = NULL;

	if (argc < 4)
		errx(2, "%s", usage);
	rocksdb_options_set_create_if_missing(base, true);
	rocksdb_get_options_from_string(base, argv[2], options, &error);
	keigo_queue_prepare(options);
	if (!error)
		db = rocksdb_open(options, argv[1], &error);
	if (error)
		errx(1, "%s", error);
	rocksdb_options_destroy(options);
	rocksdb_options_destroy(base);
	for (int i = 3; i < argc; i++)
		take_step(argv[i]);
	if (stream.queue)
		stream_end();
	rocksdb_close(db);
	return 0;
}
