/* Describes what a side holds, leaving out what two correct file systems may disagree on. */
#include "tests/tools/differential/differ.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <sys/xattr.h>
#include <unistd.h>
#include <xxhash.h>

void note(struct side *side, const char *format, ...)
{
	size_t used = strlen(side->note);
	int error = errno;
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(side->note + used, sizeof(side->note) - used, format, arguments);
	va_end(arguments);
	errno = error;
}

void note_status(struct side *side, const struct stat *status)
{
	note(side, " mode=%o owner=%u:%u", status->st_mode, status->st_uid, status->st_gid);
	if (!S_ISDIR(status->st_mode))
		note(side, " links=%ju size=%jd", (uintmax_t)status->st_nlink, (intmax_t)status->st_size);
	if (status->st_mtime < CHOSEN_TIMES_END)
		note(side, " mtime=%jd.%09ld", (intmax_t)status->st_mtime, status->st_mtim.tv_nsec);
}

long note_listing(struct side *side, const char *path)
{
	DIR *directory = opendir(path);
	uint64_t digest = 0;
	long count = 0;

	if (!directory)
		return -1;
	errno = 0;
	for (struct dirent *entry; (entry = readdir(directory)); count++)
		digest += XXH64(entry->d_name, strlen(entry->d_name), entry->d_type);
	int error = errno;
	closedir(directory);
	note(side, " entries=%ld/%" PRIx64, count, digest);
	errno = error;
	return error ? -1 : count;
}

long note_attributes(struct side *side, const char *path)
{
	char names[1024], value[256];
	ssize_t length = llistxattr(path, names, sizeof(names));
	uint64_t digest = 0;

	for (ssize_t at = 0; at < length; at += (ssize_t)strlen(names + at) + 1) {
		const char *name = names + at;

		if (strncmp(name, "user.", 5) != 0)
			continue; /* a security module may label the plain side */
		ssize_t size = lgetxattr(path, name, value, sizeof(value));
		if (size < 0)
			return -1;
		digest += XXH64(value, size, XXH64(name, strlen(name), 0));
	}
	note(side, " xattrs=%" PRIx64, digest);
	return length < 0 ? -1 : 0;
}

long note_contents(struct side *side, const char *path)
{
	static char buffer[256 * KIB];
	int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);
	uint64_t digest = 0;
	ssize_t got;

	if (fd < 0)
		return -1;
	while ((got = read(fd, buffer, sizeof(buffer))) > 0)
		digest = XXH64(buffer, got, digest);
	note(side, " bytes=%" PRIx64, digest);
	int error = errno;
	close(fd);
	errno = error;
	return got;
}
