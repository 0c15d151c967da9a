/* keigoctl run and keigoctl tag. */
#include "ctl/command.h"

#include "common/ioctl.h"
#include "common/notices.h"
#include "common/role.h"
#include "ctl/program.h"

#include <dlfcn.h>
#include <errno.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/xattr.h>
#include <unistd.h>

#define PRELOAD "libkeigo-preload.so"

enum {
	EXIT_CANNOT_RUN = 126, /* as shells have them */
	EXIT_NOT_FOUND = 127,
	ROOMY_FILE_LIMIT = 65536,
};

/* Beside this program first, so that a build tree or a moved prefix uses its own library. */
static char *find_preload(void)
{
	static const char *const places[] = {"../client", "../" KEIGOFS_LIBDIR};
	AUTO_FREE char *self = realpath("/proc/self/exe", NULL);

	for (size_t i = 0; self && i < ARRAY_SIZE(places); i++) {
		char path[2 * PATH_MAX];

		snprintf(path, sizeof(path), "%.*s%s/" PRELOAD, (int)(basename(self) - self), self, places[i]);
		char *found = realpath(path, NULL);
		if (found)
			return found;
	}
	return realpath(KEIGOFS_FULL_LIBDIR "/" PRELOAD, NULL);
}

/* In a sanitizer build, the sanitizer's runtime must come first in LD_PRELOAD. Returns its path, or NULL. */
static const char *sanitizer_library(void)
{
	static const char *const marks[] = {"__asan_init", "__tsan_init"};
	Dl_info info;

	for (size_t i = 0; i < ARRAY_SIZE(marks); i++) {
		void *mark = dlsym(RTLD_DEFAULT, marks[i]);

		if (mark && dladdr(mark, &info) && strstr(info.dli_fname, ".so"))
			return info.dli_fname;
	}
	return NULL;
}

static int add_preload(const char *library)
{
	const char *others = getenv("LD_PRELOAD");
	AUTO_FREE char *list = NULL;

	if (others && strstr(others, library))
		return 0;
	if (!others || !*others)
		others = sanitizer_library();
	if (asprintf(&list, "%s%s%s", others ? others : "", others ? ":" : "", library) < 0) {
		list = NULL;
		return -ENOMEM;
	}
	return setenv("LD_PRELOAD", list, 1) < 0 ? -errno : 0;
}

/* A table on a disk takes a second descriptor, and the library keeps to a quarter of the limit. */
static void raise_file_limit(void)
{
	struct rlimit limit;

	if (getrlimit(RLIMIT_NOFILE, &limit) < 0)
		return;
	limit.rlim_cur = MAX(limit.rlim_cur, MIN(limit.rlim_max, ROOMY_FILE_LIMIT));
	setrlimit(RLIMIT_NOFILE, &limit);
}

static int run_program(struct invocation *invocation)
{
	while (command_option(invocation, "+", NULL) != -1)
		continue;
	char **program = invocation->argv + optind;
	if (optind >= invocation->argc)
		return command_misuse(invocation, "name the program to run");
	AUTO_FREE char *library = find_preload();
	if (!library)
		return command_fail("cannot find " PRELOAD " in " KEIGOFS_FULL_LIBDIR "; is libkeigo installed?");
	if (strpbrk(library, " :"))
		return command_fail("%s: LD_PRELOAD cannot hold a space or a colon; install it elsewhere", library);
	int result = add_preload(library);
	if (result < 0)
		return command_fail("cannot set LD_PRELOAD: %s", strerror(-result));
	char destination[NOTICES_VALUE_SIZE];
	if (notices_destination(destination) && setenv(NOTICES_VARIABLE, destination, 1) < 0)
		return command_fail("cannot set " NOTICES_VARIABLE ": %s", strerror(errno));
	const char *obstacle = program_obstacle(program[0]);
	if (obstacle)
		command_warn("%s %s", program[0], obstacle);
	raise_file_limit();
	execvp(program[0], program);
	int error = errno;
	command_warn("cannot run %s: %s", program[0], strerror(error));
	return error == ENOENT ? EXIT_NOT_FOUND : EXIT_CANNOT_RUN;
}

static int run_tag(struct invocation *invocation)
{
	struct context parsed;

	while (command_option(invocation, "", NULL) != -1)
		continue;
	if (invocation->argc - optind != 2)
		return command_misuse(invocation, "give one file and one context");
	const char *path = invocation->argv[optind], *context = invocation->argv[optind + 1];
	if (!context_parse(context, strlen(context), &parsed))
		return command_misuse(invocation, "\"%s\" is no context; use wal, flush or compaction:LEVEL", context);
	if (getxattr(path, KEIGO_XATTR_SOCKET, NULL, 0) < 0 && (errno == ENODATA || errno == ENOTSUP))
		return command_fail("%s is not on a keigofs mount", path);
	if (setxattr(path, KEIGO_XATTR_CONTEXT, context, strlen(context), 0) < 0)
		return command_fail("cannot tag %s: %s", path, strerror(errno));
	if (invocation->json)
		puts("{}");
	return EXIT_DONE;
}

const struct command run_command = {
	.name = "run",
	.arguments = "-- COMMAND...",
	.summary = "Run a program on the direct route",
	.help = "The program and its children append to WALs and read tables on the tiers\n"
		"themselves, on every keigofs mount. A RocksDB or LevelDB that they link\n"
		"dynamically also gets its adapter. The exit status is the program's.\n\n"
		"Examples:\n"
		"  keigoctl run -- db_bench --db=/mnt/db --benchmarks=fillrandom --sync\n",
	.run = run_program,
};

const struct command tag_command = {
	.name = "tag",
	.arguments = "PATH CONTEXT",
	.summary = "Say what a file is: wal, flush or compaction:LEVEL",
	.help = "A tag places a file that is still empty. On any other it reports a change of\n"
		"level, and the file is moved if it belongs elsewhere.\n\n"
		"Examples:\n"
		"  keigoctl tag /mnt/db/000123.sst compaction:4\n",
	.run = run_tag,
};
