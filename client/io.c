/* The I/O calls of keigo.h: the direct route, or else the system call. */
#include "client/keigo.h"

#include "client/direct/route.h"

#include <errno.h>
#include <fcntl.h>
#include <unistd.h>

int keigo_openat(int directory_fd, const char *path, int flags, mode_t mode)
{
	bool is_candidate = keigo_route_opening(directory_fd, path, flags);
	int fd = openat(directory_fd, path, flags, mode);

	keigo_route_opened(fd, flags, is_candidate);
	return fd;
}

int keigo_open(const char *path, int flags, mode_t mode)
{
	return keigo_openat(AT_FDCWD, path, flags, mode);
}

ssize_t keigo_pread(int fd, void *buffer, size_t size, int64_t offset)
{
	ssize_t result;

	return keigo_route_pread(fd, buffer, size, offset, &result) ? result : pread(fd, buffer, size, offset);
}

ssize_t keigo_write(int fd, const void *buffer, size_t size)
{
	struct iovec part = {(void *)buffer, size};
	ssize_t result;

	return keigo_route_writev(fd, &part, 1, &result) ? result : write(fd, buffer, size);
}

int keigo_fdatasync(int fd)
{
	int result;

	return keigo_route_sync(fd, true, &result) ? result : fdatasync(fd);
}

int keigo_fsync(int fd)
{
	int result;

	return keigo_route_sync(fd, false, &result) ? result : fsync(fd);
}

int keigo_close(int fd)
{
	if (keigo_route_closing(fd))
		return close(fd);
	errno = EBADF;
	return -1;
}

void keigo_leave(int fd)
{
	keigo_route_leave(fd);
}
