/* The calls that make and end streams. */
#include "client/preload/next.h"

#include "client/direct/route.h"
#include "client/keigo.h"
#include "client/preload/binary.h"
#include "client/preload/sector.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { WAL_FLAGS = O_WRONLY | O_CREAT | O_TRUNC };

/* stdio treats a short write by a cookie function as an error, so write everything. */
static ssize_t write_all(void *cookie, const char *bytes, size_t size)
{
	size_t done = 0;
	ssize_t count;

	while (done < size && (count = write((int)(intptr_t)cookie, bytes + done, size - done)) > 0)
		done += count;
	return (ssize_t)done;
}

static int seek(void *cookie, off64_t *offset, int whence)
{
	*offset = lseek((int)(intptr_t)cookie, *offset, whence);
	return *offset < 0 ? -1 : 0;
}

static int end(void *cookie)
{
	return close((int)(intptr_t)cookie);
}

/* A stream whose writes pass through this library, and whose descriptor fileno() gives. */
static FILE *open_wal(const char *path, int flags)
{
	static const cookie_io_functions_t calls = {.write = write_all, .seek = seek, .close = end};
	int fd = open(path, flags, 0666);

	if (fd < 0)
		return NULL;
	bool is_direct = keigo_get_route(fd) != KEIGO_ROUTE_MOUNT;
	FILE *stream = is_direct ? fopencookie((void *)(intptr_t)fd, "w", calls) : NEXT(fdopen)(fd, "w");
	if (stream)
		stream->_fileno = fd;
	else
		close(fd);
	return stream;
}

/* LevelDB before 1.21, which many programs embed, writes its WAL through stdio. Only LevelDB gets the substitute
 * stream, because that supports neither freopen() nor wide characters. */
static bool is_leveldb_wal(const char *path, const char *mode, void *caller)
{
	static struct binary_kind leveldb = {.texts = {"leveldb.BytewiseComparator"}};

	return (strcmp(mode, "w") == 0 || strcmp(mode, "we") == 0) && keigo_route_opening(AT_FDCWD, path, WAL_FLAGS) &&
	       binary_is(&leveldb, caller);
}

EXPORT FILE *fopen(const char *path, const char *mode)
{
	if (is_leveldb_wal(path, mode, __builtin_return_address(0)))
		return open_wal(path, WAL_FLAGS | (mode[1] == 'e' ? O_CLOEXEC : 0));
	return sector_open(path) ?: NEXT(fopen)(path, mode);
}
TWIN(fopen, fopen64);

/* stdio's own system calls bypass this library, so the descriptor must go back to the mount. */
EXPORT FILE *fdopen(int fd, const char *mode)
{
	keigo_route_leave(fd);
	return NEXT(fdopen)(fd, mode);
}

static void closing_stream(FILE *stream)
{
	int saved = errno;

	keigo_route_closing(fileno(stream));
	errno = saved;
}

EXPORT int fclose(FILE *stream)
{
	closing_stream(stream);
	return NEXT(fclose)(stream);
}

EXPORT FILE *freopen(const char *path, const char *mode, FILE *stream)
{
	closing_stream(stream);
	return NEXT(freopen)(path, mode, stream);
}
TWIN(freopen, freopen64);
