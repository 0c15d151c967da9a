/* fsop: the file operations that mount tests need and that no shell tool offers. Status 1 names what failed. */
#include "common/util.h"
#include "tests/tools/tool.h"

#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/stat.h>
#include <unistd.h>

enum { BLOCK = 4096, LARGEST_READ = 16 * BLOCK, OPENERS = 32 };

struct bytes {
	char *data;
	size_t size;
};

static int open_or_die(const char *path, int flags)
{
	int fd = open(path, flags | O_CLOEXEC, 0644);

	if (fd < 0)
		err(1, "open %s", path);
	return fd;
}

static struct bytes map_and_close(const char *path)
{
	AUTO_CLOSE int fd = open_or_die(path, O_RDONLY);
	struct stat status;

	if (fstat(fd, &status) < 0)
		err(1, "stat %s", path);
	struct bytes map = {mmap(NULL, status.st_size, PROT_READ, MAP_SHARED, fd, 0), status.st_size};
	if (map.data == MAP_FAILED)
		err(1, "mmap %s", path);
	return map;
}

/* Reports that the work has begun by creating SIGNAL.ready. */
static void announce(const char *signal)
{
	char path[4096];

	snprintf(path, sizeof(path), "%s.ready", signal);
	close(open_or_die(path, O_WRONLY | O_CREAT));
}

static bool released(const char *signal)
{
	return access(signal, F_OK) == 0;
}

static void pause_until(const char *signal)
{
	announce(signal);
	while (!released(signal))
		clock_sleep(10 * MILLISECOND);
}

static void compare_range(int fd, struct bytes expected, size_t at, size_t size)
{
	_Alignas(BLOCK) char buffer[LARGEST_READ];
	ssize_t got = pread(fd, buffer, size, (off_t)at);

	if (got < 0)
		err(1, "read at %zu", at);
	if ((size_t)got != MIN(size, expected.size - at) || memcmp(buffer, expected.data + at, got) != 0)
		errx(1, "wrong bytes at %zu", at);
}

static void compare(int fd, struct bytes expected)
{
	for (size_t at = 0; at < expected.size; at += LARGEST_READ)
		compare_range(fd, expected, at, LARGEST_READ);
}

/* No page is touched before the signal, so each is fetched from wherever the file is by then. */
static void do_map(char **words)
{
	struct bytes map = map_and_close(words[0]), expected = map_and_close(words[1]);

	pause_until(words[2]);
	if (map.size != expected.size || memcmp(map.data, expected.data, map.size) != 0)
		errx(1, "the mapping has wrong bytes");
}

static void do_reread(char **words)
{
	AUTO_CLOSE int fd = open_or_die(words[0], O_RDONLY | O_DIRECT);
	struct bytes expected = map_and_close(words[1]);

	announce(words[2]);
	for (uint64_t random = 1; !released(words[2]); clock_sleep(MILLISECOND))
		compare_range(fd, expected, round_down(random_below(&random, expected.size), BLOCK), BLOCK);
	compare(fd, expected);
}

static void *open_repeatedly(void *argument)
{
	char **words = argument;
	struct bytes expected = map_and_close(words[1]);

	for (int i = 0; i < 4; i++) {
		AUTO_CLOSE int fd = open_or_die(words[0], O_RDONLY | (i % 2 ? O_DIRECT : 0));

		compare(fd, expected);
	}
	return NULL;
}

static void do_stampede(char **words)
{
	pthread_t threads[OPENERS];

	for (int i = 0; i < OPENERS; i++)
		if (pthread_create(&threads[i], NULL, open_repeatedly, words))
			errx(1, "cannot start a thread");
	for (int i = 0; i < OPENERS; i++)
		pthread_join(threads[i], NULL);
}

static const char *table_path(char path[4096], const char *directory, unsigned long number)
{
	snprintf(path, 4096, "%s/%06lu.sst", directory, number);
	return path;
}

static void do_create(char **words)
{
	unsigned long count = strtoul(words[1], NULL, 10);
	size_t size = MIN(strtoul(words[2], NULL, 10), BLOCK);
	char path[4096], block[BLOCK] = "table";

	for (unsigned long i = 1; i <= count; i++) {
		int fd = open_or_die(table_path(path, words[0], i), O_WRONLY | O_CREAT | O_EXCL);

		if (write(fd, block, size) != (ssize_t)size || close(fd) < 0)
			err(1, "write %s", path);
	}
}

static void do_hold(char **words)
{
	unsigned long count = strtoul(words[1], NULL, 10), held = 0;
	struct rlimit limit;
	char path[4096];
	AUTO_FREE int *fds = calloc(count, sizeof(*fds));

	if (!fds)
		err(1, "calloc");
	getrlimit(RLIMIT_NOFILE, &limit);
	limit.rlim_cur = limit.rlim_max;
	setrlimit(RLIMIT_NOFILE, &limit);
	for (errno = 0; held < count; held++) {
		fds[held] = open(table_path(path, words[0], held + 1), O_RDONLY | O_CLOEXEC);
		if (fds[held] < 0)
			break;
	}
	printf("%lu %s\n", held, held < count ? strerrorname_np(errno) : "held");
	fflush(stdout);
	pause_until(words[2]);
	for (unsigned long i = 0; i < held; i++)
		if (pread(fds[i], path, 5, 0) != 5 || memcmp(path, "table", 5) != 0)
			err(1, "reading held file %lu", i + 1);
}

static void do_store(char **words)
{
	int fd = open_or_die(words[0], O_RDWR | O_CREAT);
	char *map = ftruncate(fd, BLOCK) < 0 ? MAP_FAILED : mmap(NULL, BLOCK, PROT_WRITE, MAP_SHARED, fd, 0);

	if (map == MAP_FAILED)
		err(1, "mmap %s", words[0]);
	close(fd);
	pause_until(words[2]);
	snprintf(map, BLOCK, "%s", words[1]);
}

static void do_lock(char **words)
{
	AUTO_CLOSE int fd = open_or_die(words[0], O_RDWR | O_CREAT);

	if (fcntl(fd, F_SETLK, &(struct flock){.l_type = F_WRLCK}) < 0)
		err(1, "lock %s", words[0]);
	pause_until(words[1]);
}

static const struct {
	const char *name;
	int word_count;
	void (*run)(char **words);
	const char *help;
} commands[] = {
	{"map", 3, do_map, "FILE EXPECTED SIGNAL: map and close FILE; compare the mapping after the signal"},
	{"reread", 3, do_reread, "FILE EXPECTED SIGNAL: compare random blocks, with O_DIRECT, until the signal"},
	{"stampede", 2, do_stampede, "FILE EXPECTED: open and compare from 32 threads"},
	{"create", 3, do_create, "DIR COUNT BYTES: create 000001.sst and on"},
	{"hold", 3, do_hold,
	 "DIR COUNT SIGNAL: open those, print how many and why no more; read them after the signal"},
	{"store", 3, do_store, "FILE TEXT SIGNAL: map and close FILE; store TEXT in the mapping after the signal"},
	{"lock", 2, do_lock, "FILE SIGNAL: hold a POSIX write lock until the signal"},
};

int main(int argc, char **argv)
{
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++) {
		if (argc == commands[i].word_count + 2 && strcmp(argv[1], commands[i].name) == 0) {
			commands[i].run(argv + 2);
			return 0;
		}
	}
	for (size_t i = 0; i < ARRAY_SIZE(commands); i++)
		fprintf(stderr, "fsop %s %s\n", commands[i].name, commands[i].help);
	errx(2, "SIGNAL is a path: fsop creates SIGNAL.ready, and goes on once SIGNAL exists");
}
