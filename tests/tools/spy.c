/* Preloaded into an engine: appends "NUMBER LEVEL" to $SPY_LOG for each table, as it is when just created. */
#undef _FORTIFY_SOURCE
#undef _FILE_OFFSET_BITS

#include "common/ioctl.h"

#include <dlfcn.h>
#include <fcntl.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/xattr.h>

static void note(int fd, const char *path)
{
	const char *log_path = getenv("SPY_LOG"), *suffix = strrchr(path, '.');
	char level[16] = "none";

	if (!log_path || !suffix || (strcmp(suffix, ".sst") != 0 && strcmp(suffix, ".ldb") != 0))
		return;
	ssize_t length = fgetxattr(fd, KEIGO_XATTR_LEVEL, level, sizeof(level) - 1);
	if (length > 0)
		level[length] = '\0';
	FILE *log = fopen(log_path, "ae");
	if (!log)
		abort();
	fprintf(log, "%lu %s\n", strtoul(basename(path), NULL, 10), level);
	fclose(log);
}

int open(const char *path, int flags, ...)
{
	int (*next)(const char *, int, ...) = (int (*)(const char *, int, ...))dlsym(RTLD_NEXT, "open");
	va_list arguments;

	va_start(arguments, flags);
	int fd = next(path, flags, flags & O_CREAT ? va_arg(arguments, mode_t) : 0);
	va_end(arguments);
	if (fd >= 0 && flags & O_CREAT)
		note(fd, path);
	return fd;
}
