/* The calls that make, copy and end descriptors. */
#include "client/preload/next.h"

#include "client/direct/route.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdarg.h>
#include <sys/syscall.h>
#include <unistd.h>

static int fail(int error)
{
	errno = error;
	return -1;
}

static mode_t mode_of(int flags, va_list arguments)
{
	return flags & O_CREAT || (flags & O_TMPFILE) == O_TMPFILE ? va_arg(arguments, mode_t) : 0;
}

static int opened(int fd, int flags, bool is_candidate)
{
	keigo_route_opened(fd, flags, is_candidate);
	return fd;
}

EXPORT int open(const char *path, int flags, ...)
{
	va_list arguments;

	va_start(arguments, flags);
	mode_t mode = mode_of(flags, arguments);
	va_end(arguments);
	bool is_candidate = keigo_route_opening(AT_FDCWD, path, flags);
	return opened(NEXT(open)(path, flags, mode), flags, is_candidate);
}
TWIN(open, open64);

EXPORT int openat(int directory_fd, const char *path, int flags, ...)
{
	va_list arguments;

	va_start(arguments, flags);
	mode_t mode = mode_of(flags, arguments);
	va_end(arguments);
	bool is_candidate = keigo_route_opening(directory_fd, path, flags);
	return opened(NEXT(openat)(directory_fd, path, flags, mode), flags, is_candidate);
}
TWIN(openat, openat64);

EXPORT int __open_2(const char *path, int flags);
int __open_2(const char *path, int flags)
{
	bool is_candidate = keigo_route_opening(AT_FDCWD, path, flags);

	return opened(NEXT(__open_2)(path, flags), flags, is_candidate);
}
TWIN(__open_2, __open64_2);

EXPORT int __openat_2(int directory_fd, const char *path, int flags);
int __openat_2(int directory_fd, const char *path, int flags)
{
	bool is_candidate = keigo_route_opening(directory_fd, path, flags);

	return opened(NEXT(__openat_2)(directory_fd, path, flags), flags, is_candidate);
}
TWIN(__openat_2, __openat64_2);

EXPORT int creat(const char *path, mode_t mode)
{
	return open(path, O_WRONLY | O_CREAT | O_TRUNC, mode);
}
TWIN(creat, creat64);

/* To the application, the library's own descriptors are not open. */
EXPORT int close(int fd)
{
	return keigo_route_closing(fd) ? NEXT(close)(fd) : fail(EBADF);
}

static long next_syscall(long number, const long arguments[6])
{
	return NEXT(syscall)(number, arguments[0], arguments[1], arguments[2], arguments[3], arguments[4],
			     arguments[5]);
}

static int close_span(unsigned first, unsigned last, int flags)
{
	return first > last ? 0 : (int)next_syscall(SYS_close_range, (long[6]){first, last, flags});
}

EXPORT int close_range(unsigned first, unsigned last, int flags)
{
	if (flags & ~CLOSE_RANGE_UNSHARE || first > last)
		return (int)next_syscall(SYS_close_range, (long[6]){first, last, flags});
	for (unsigned fd = first; fd <= last && fd < (unsigned)keigo_route_end(); fd++) {
		if (keigo_route_closing((int)fd))
			continue;
		if (fd > first && close_span(first, fd - 1, flags) < 0)
			return -1;
		first = fd + 1;
	}
	return close_span(first, last, flags);
}

EXPORT void closefrom(int first)
{
	int fd = first < 0 ? 0 : first;

	for (; fd < keigo_route_end(); fd++)
		close(fd);
	NEXT(closefrom)(fd);
}

static int duplicated(int from, int to)
{
	keigo_route_duplicated(from, to);
	return to;
}

EXPORT int dup(int fd)
{
	return duplicated(fd, NEXT(dup)(fd));
}

EXPORT int dup2(int from, int to)
{
	return from == to || keigo_route_closing(to) ? duplicated(from, NEXT(dup2)(from, to)) : fail(EBUSY);
}

EXPORT int dup3(int from, int to, int flags)
{
	return from == to || keigo_route_closing(to) ? duplicated(from, NEXT(dup3)(from, to, flags)) : fail(EBUSY);
}

EXPORT int fcntl(int fd, int command, ...)
{
	va_list arguments;

	va_start(arguments, command);
	void *argument = va_arg(arguments, void *);
	va_end(arguments);
	if (command == F_SETFL)
		keigo_route_leave(fd);
	int result = NEXT(fcntl)(fd, command, argument);
	return command == F_DUPFD || command == F_DUPFD_CLOEXEC ? duplicated(fd, result) : result;
}
TWIN(fcntl, fcntl64);

/* Some runtimes close this way, to avoid a cancellation point. Like the C library's, it passes on six arguments however
 * many there are. */
EXPORT __attribute__((no_sanitize("address"))) long syscall(long number, ...)
{
	long arguments[6];
	va_list list;

	va_start(list, number);
	for (int i = 0; i < 6; i++)
		arguments[i] = va_arg(list, long);
	va_end(list);
	int first = (int)arguments[0], second = (int)arguments[1];
	switch (number) {
	case SYS_close:
		return keigo_route_closing(first) ? next_syscall(number, arguments) : fail(EBADF);
	case SYS_close_range:
		return close_range(first, second, (int)arguments[2]);
	case SYS_lseek:
		return lseek(first, arguments[1], (int)arguments[2]);
	case SYS_execve:
	case SYS_execveat:
		keigo_route_spawning();
		return next_syscall(number, arguments);
	case SYS_dup:
		return dup(first);
#ifdef SYS_dup2
	case SYS_dup2:
		return dup2(first, second);
#endif
	case SYS_dup3:
		return dup3(first, second, (int)arguments[2]);
	default:
		return next_syscall(number, arguments);
	}
}
