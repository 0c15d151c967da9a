/* Steps that write, read and check bytes. */
#include "tests/tools/direct/steps.h"

#include "tests/tools/tool.h"

#include <fcntl.h>
#include <keigo.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <sys/uio.h>
#include <unistd.h>

enum { PAGE = 4096, RECORD = 1000, THREADS = 3 };

/* Never 0, so that padding shows. */
static char byte_at(const struct state *state, uint64_t offset)
{
	return (char)(((offset + 1 + (state->seed << 40)) * UINT64_C(0x9e3779b97f4a7c15) >> 56) % 255 + 1);
}

static void check_bytes(const struct state *state, const char *bytes, size_t size, uint64_t offset)
{
	for (size_t i = 0; i < size; i++)
		if (bytes[i] != byte_at(state, offset + i))
			errx(1, "wrong byte at offset %ju", (uintmax_t)(offset + i));
}

char *next_bytes(struct state *state, size_t size)
{
	char *bytes = malloc(size);

	REQUIRE(bytes);
	for (size_t i = 0; i < size; i++)
		bytes[i] = byte_at(state, state->offset++);
	return bytes;
}

static void write_records(struct state *state, uint64_t size, ssize_t (*put)(int, const void *, size_t),
			  int (*sync)(int))
{
	for (size_t part; (part = MIN(size, RECORD)); size -= part) {
		AUTO_FREE char *bytes = next_bytes(state, part);

		REQUIRE(put(state->fd, bytes, part) == (ssize_t)part);
		REQUIRE(!sync || sync(state->fd) == 0);
	}
}

static ssize_t write_unseen(int fd, const void *bytes, size_t size)
{
	return syscall(SYS_write, fd, bytes, size);
}

static ssize_t write_halves(int fd, const void *bytes, size_t size)
{
	struct iovec parts[] = {{(char *)bytes, size / 2}, {NULL, 0}, {(char *)bytes + size / 2, size - size / 2}};

	return writev(fd, parts, ARRAY_SIZE(parts));
}

static void do_write(struct state *state, const char *value)
{
	write_records(state, number(value), write, NULL);
}

static void do_commit(struct state *state, const char *value)
{
	write_records(state, number(value), write, fdatasync);
}

/* Most records are small. Some span blocks, and a few are too large for a journal. */
static void commit_and_acknowledge(struct state *state, const char *path)
{
	AUTO_CLOSE int acknowledged = open(path, O_WRONLY);
	uint64_t random = state->seed;

	for (;;) {
		uint64_t kind = random_below(&random, 1000);
		size_t size = 1 + random_below(&random, kind < 800 ? 3000 : kind < 999 ? 12000 : 150000);
		AUTO_FREE char *bytes = next_bytes(state, size);
		char line[32];

		REQUIRE(write(state->fd, bytes, size) == (ssize_t)size && fdatasync(state->fd) == 0);
		int length = snprintf(line, sizeof(line), "%ju\n", (uintmax_t)state->offset);
		REQUIRE(pwrite(acknowledged, line, length, 0) == length);
	}
}

static void keigo_commit(struct state *state, const char *value)
{
	write_records(state, number(value), keigo_write, keigo_fdatasync);
}

static void do_writev(struct state *state, const char *value)
{
	write_records(state, number(value), write_halves, fsync);
}

static void do_unseen(struct state *state, const char *value)
{
	write_records(state, number(value), write_unseen, NULL);
}

static void write_at_once(struct state *state, const char *value)
{
	AUTO_FREE char *bytes = next_bytes(state, number(value));

	REQUIRE(write(state->fd, bytes, number(value)) == (ssize_t)number(value));
}

static void write_at_offset(struct state *state, const char *value)
{
	uint64_t offset = state->offset;
	AUTO_FREE char *bytes = next_bytes(state, number(value));

	REQUIRE(pwrite(state->fd, bytes, number(value), offset) == (ssize_t)number(value));
}

/* An append is held up by a fault on its buffer, and the handler writes to the same descriptor meanwhile. */
static struct {
	int fd;
	char *buffer, *overtaking;
	volatile sig_atomic_t is_done;
} stall;

static void overtake(UNUSED int signal)
{
	stall.is_done = write_unseen(stall.fd, stall.overtaking, RECORD) == RECORD;
	mprotect(stall.buffer, PAGE, PROT_READ);
}

/* The library's own write to a disk, where the kernel would answer the fault with EFAULT. */
__attribute__((visibility("default"))) ssize_t pwritev(int fd, const struct iovec *parts, int count, off_t offset)
{
	if (stall.buffer && parts->iov_base == stall.buffer)
		(void)*(volatile char *)stall.buffer;
	return pwritev2(fd, parts, count, offset, 0);
}

static void write_stalled(struct state *state, UNUSED const char *value)
{
	AUTO_FREE char *first = next_bytes(state, RECORD);
	AUTO_FREE char *second = next_bytes(state, RECORD);
	struct sigaction before;

	stall.fd = state->fd;
	stall.overtaking = first;
	stall.buffer = mmap(NULL, PAGE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	REQUIRE(stall.buffer != MAP_FAILED);
	memcpy(stall.buffer, second, RECORD);
	REQUIRE(mprotect(stall.buffer, PAGE, PROT_NONE) == 0);
	REQUIRE(sigaction(SIGSEGV, &(struct sigaction){.sa_handler = overtake}, &before) == 0);
	REQUIRE(write(state->fd, stall.buffer, RECORD) == RECORD && stall.is_done);
	REQUIRE(sigaction(SIGSEGV, &before, NULL) == 0);
}

static void write_stream(struct state *state, const char *value)
{
	AUTO_FREE char *bytes = next_bytes(state, number(value));
	FILE *stream = fdopen(dup(state->fd), "w");

	REQUIRE(stream && fwrite(bytes, number(value), 1, stream) == 1);
	REQUIRE(ftell(stream) == (long)state->offset && fclose(stream) == 0);
}

static void *write_letters(void *argument)
{
	const struct state *state = argument;
	char record[100];

	memset(record, (int)state->seed, sizeof(record) - 1);
	record[sizeof(record) - 1] = '\n';
	for (uint64_t i = 0; i < state->offset; i++)
		REQUIRE((state->seed == 'A' ? write_unseen : write)(state->fd, record, sizeof(record)) ==
			sizeof(record));
	return NULL;
}

static void race(struct state *state, const char *value)
{
	struct state racers[THREADS];
	pthread_t threads[THREADS];

	for (int i = 0; i < THREADS; i++) {
		racers[i] = (struct state){
			.fd = state->fd, .seed = !i && strchr(value, 'u') ? 'A' : 'a' + i, .offset = number(value)};
		REQUIRE(pthread_create(&threads[i], NULL, write_letters, &racers[i]) == 0);
	}
	for (int i = 0; i < THREADS; i++)
		pthread_join(threads[i], NULL);
}

static void syncs_fail(struct state *state, UNUSED const char *value)
{
	for (int64_t deadline = clock_now() + 30 * SECOND; fdatasync(state->fd) == 0; clock_sleep(MILLISECOND))
		REQUIRE(clock_now() < deadline);
	REQUIRE(write(state->fd, "x", 1) < 0 && fdatasync(state->fd) < 0);
}

static void sync_fails(struct state *state, UNUSED const char *value)
{
	REQUIRE(fdatasync(state->fd) < 0);
}

static void fill(struct state *state, UNUSED const char *value)
{
	ssize_t written;

	do {
		AUTO_FREE char *bytes = next_bytes(state, RECORD);

		written = write(state->fd, bytes, RECORD);
		state->offset -= RECORD - MAX(written, 0);
	} while (written > 0);
	REQUIRE(errno == ENOSPC);
}

static void skip(struct state *state, const char *value)
{
	state->offset += number(value);
}

static void set_seed(struct state *state, const char *value)
{
	state->seed = number(value);
}

static void tell(struct state *state, UNUSED const char *value)
{
	REQUIRE(lseek(state->fd, 0, SEEK_CUR) == (off_t)state->offset);
}

static void seek(struct state *state, const char *value)
{
	state->offset = number(value);
	REQUIRE(lseek(state->fd, state->offset, SEEK_SET) == (off_t)state->offset);
}

static void do_truncate(struct state *state, const char *value)
{
	REQUIRE(ftruncate(state->fd, number(value)) == 0);
}

static void allocate(struct state *state, const char *value)
{
	REQUIRE(fallocate(state->fd, FALLOC_FL_KEEP_SIZE, 0, number(value)) == 0);
}

static void extend(struct state *state, const char *value)
{
	REQUIRE(fallocate(state->fd, 0, 0, number(value)) == 0);
}

static uint64_t size_of(int fd)
{
	struct stat status;

	REQUIRE(fstat(fd, &status) == 0);
	return status.st_size;
}

static void expect_size(struct state *state, const char *value)
{
	uint64_t expected = *value ? number(value) : state->offset;

	if (size_of(state->fd) != expected)
		errx(1, "the size is %ju, not %ju", (uintmax_t)size_of(state->fd), (uintmax_t)expected);
}

/* As another reader sees it, through the mount. */
static void verify(struct state *state, const char *value)
{
	static char bytes[128 * 1024];
	uint64_t expected = *value ? number(value) : state->offset, total = 0;
	AUTO_CLOSE int fd = open(state->path, O_RDONLY);
	ssize_t count;

	for (; (count = read(fd, bytes, sizeof(bytes))) > 0; total += count)
		check_bytes(state, bytes, count, total);
	REQUIRE(count == 0);
	if (total != expected || size_of(fd) != expected)
		errx(1, "read %ju bytes of %ju, not %ju", (uintmax_t)total, (uintmax_t)size_of(fd),
		     (uintmax_t)expected);
}

static void read_page(const struct state *state, uint64_t size, uint64_t offset, size_t length)
{
	_Alignas(PAGE) char bytes[2 * PAGE];
	size_t expected = MIN(length, less_or_zero(size, offset));

	REQUIRE(pread(state->fd, bytes, length, offset) == (ssize_t)expected);
	check_bytes(state, bytes, expected, offset);
}

/* Anywhere below `span`, and a little past it. */
static void read_somewhere(const struct state *state, uint64_t size, uint64_t span, uint64_t *random)
{
	uint64_t offset = random_below(random, span + 100);

	if (state->is_aligned)
		read_page(state, size, round_down(offset, PAGE), PAGE);
	else
		read_page(state, size, offset, 1 + random_below(random, PAGE));
}

static void look_up(struct state *state, const char *value)
{
	const char *span = strchr(value, ',');
	uint64_t size = size_of(state->fd), random = 1;

	for (uint64_t i = number(value); i; i--)
		read_somewhere(state, size, span ? number(span + 1) : size, &random);
}

static void scan(struct state *state, UNUSED const char *value)
{
	uint64_t size = size_of(state->fd);

	for (uint64_t offset = 0; offset <= size + PAGE; offset += PAGE)
		read_page(state, size, offset, PAGE);
}

static void go_direct(struct state *state, UNUSED const char *value)
{
	_Alignas(PAGE) char bytes[PAGE];
	int64_t deadline = clock_now() + 30 * SECOND;

	do {
		ssize_t count = keigo_pread(state->fd, bytes, sizeof(bytes), 0);

		REQUIRE(count >= 0 && clock_now() < deadline);
		check_bytes(state, bytes, count, 0);
	} while (keigo_get_route(state->fd) != KEIGO_ROUTE_DIRECT);
}

static void prefetch(struct state *state, UNUSED const char *value)
{
	REQUIRE(readahead(state->fd, 0, MIB) == 0 && posix_fadvise(state->fd, 0, 0, POSIX_FADV_WILLNEED) == 0);
}

static pthread_t readers[THREADS];
static atomic_bool stopping;

static void *read_until_stopped(void *argument)
{
	const struct state *state = argument;
	uint64_t size = size_of(state->fd), random = gettid();

	while (!stopping)
		read_somewhere(state, size, size, &random);
	return NULL;
}

static void start_readers(struct state *state, UNUSED const char *value)
{
	stopping = false;
	for (int i = 0; i < THREADS; i++)
		REQUIRE(pthread_create(&readers[i], NULL, read_until_stopped, state) == 0);
}

static void stop_readers(UNUSED struct state *state, UNUSED const char *value)
{
	stopping = true;
	for (int i = 0; i < THREADS; i++)
		pthread_join(readers[i], NULL);
}

const struct step transfer_steps[] = {
	{"seed", set_seed, "N: other contents from here on"},
	{"write", do_write, "BYTES, in records"},
	{"commit", do_commit, "BYTES, with a sync after each record"},
	{"ack", commit_and_acknowledge, "FILE: likewise without end, and keep the synced size there"},
	{"keigo-commit", keigo_commit, "BYTES, likewise through keigo.h"},
	{"writev", do_writev, "BYTES, likewise by writev and fsync"},
	{"unseen", do_unseen, "BYTES, by a raw system call"},
	{"at-once", write_at_once, "BYTES, in one call"},
	{"pwrite", write_at_offset, "BYTES, in one call that leaves the descriptor's offset behind"},
	{"stalled", write_stalled, "two records: the write of the second is held up while a raw call writes the first"},
	{"stream", write_stream, "BYTES, through stdio"},
	{"race", race, "N[u]: three threads each write N lines of a letter; u: one by raw system calls"},
	{"fill", fill, "write until ENOSPC"},
	{"sync-fails", sync_fails, "the next sync fails"},
	{"syncs-fail", syncs_fail, "syncs come to fail, and so do writes"},
	{"skip", skip, "BYTES that someone else wrote"},
	{"tell", tell, "lseek gives the offset"},
	{"seek", seek, "OFFSET"},
	{"truncate", do_truncate, "SIZE"},
	{"allocate", allocate, "BYTES, keeping the size"},
	{"extend", extend, "SIZE, by fallocate"},
	{"size", expect_size, "SIZE, by default the offset: fstat gives it"},
	{"verify", verify, "SIZE, by default the offset: a new descriptor reads exactly those bytes"},
	{"look-up", look_up, "N[,SPAN]: that many preads at random"},
	{"scan", scan, "pread the file through"},
	{"go-direct", go_direct, "read until the descriptor is on the direct route"},
	{"prefetch", prefetch, "by readahead and by fadvise"},
	{"start", start_readers, "threads that look up"},
	{"stop", stop_readers, "them"},
	{0},
};
