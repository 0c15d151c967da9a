/* Fills a directory with small files, and times operations among them. */
#include "common/util.h"

#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

enum { FILES_PER_DIRECTORY = 1000, NAME_SIZE = 64, CALLS_PER_CYCLE = 6 };

static void name_file(char name[NAME_SIZE], unsigned long index, const char *suffix)
{
	snprintf(name, NAME_SIZE, "%lu/%lu.%s", index / FILES_PER_DIRECTORY, index, suffix);
}

static void create(const char *name)
{
	static const char bytes[100];
	int fd = open(name, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0644);

	if (fd < 0 || write(fd, bytes, sizeof(bytes)) != sizeof(bytes) || close(fd) < 0)
		err(1, "%s", name);
}

static void fill(unsigned long count)
{
	char name[NAME_SIZE];

	for (unsigned long i = 0; i < count; i++) {
		snprintf(name, sizeof(name), "%lu", i / FILES_PER_DIRECTORY);
		if (i % FILES_PER_DIRECTORY == 0 && mkdir(name, 0755) < 0)
			err(1, "%s", name);
		name_file(name, i, "old");
		create(name);
	}
}

/* Looks up an old file; creates, writes, closes, renames and removes a new one beside it. */
static void cycle(unsigned long index)
{
	char old[NAME_SIZE], new[NAME_SIZE], renamed[NAME_SIZE];
	struct stat status;

	name_file(old, index, "old");
	name_file(new, index, "new");
	name_file(renamed, index, "renamed");
	if (stat(old, &status) < 0)
		err(1, "%s", old);
	create(new);
	if (rename(new, renamed) < 0 || unlink(renamed) < 0)
		err(1, "%s", new);
}

static void time_cycles(unsigned long count)
{
	unsigned long cycles = MIN(count, 2000);
	int64_t start = clock_now();

	for (unsigned long i = 0; i < cycles; i++)
		cycle(i * (count / cycles));
	printf("%.2f\n", (double)(clock_now() - start) / MICROSECOND / (double)(cycles * CALLS_PER_CYCLE));
}

int main(int argc, char **argv)
{
	unsigned long count = argc == 4 ? strtoul(argv[3], NULL, 10) : 0;

	if (count == 0 || (strcmp(argv[1], "fill") != 0 && strcmp(argv[1], "time") != 0))
		errx(2, "usage: files fill|time DIRECTORY COUNT; \"time\" prints microseconds per call");
	if (chdir(argv[2]) < 0)
		err(1, "%s", argv[2]);
	if (strcmp(argv[1], "fill") == 0)
		fill(count);
	else
		time_cycles(count);
	return 0;
}
