/* The calls that move bytes. Any that is not here goes to the mount, and is correct there. */
#include "client/preload/next.h"

#include "client/direct/route.h"

#include <fcntl.h>
#include <unistd.h>

EXPORT ssize_t pread(int fd, void *buffer, size_t size, off_t offset)
{
	ssize_t result;

	return keigo_route_pread(fd, buffer, size, offset, &result) ? result : NEXT(pread)(fd, buffer, size, offset);
}
TWIN(pread, pread64);

EXPORT ssize_t __pread_chk(int fd, void *buffer, size_t size, off_t offset, size_t room);
ssize_t __pread_chk(int fd, void *buffer, size_t size, off_t offset, size_t room)
{
	return size <= room ? pread(fd, buffer, size, offset) : NEXT(__pread_chk)(fd, buffer, size, offset, room);
}
TWIN(__pread_chk, __pread64_chk);

EXPORT ssize_t preadv(int fd, const struct iovec *parts, int count, off_t offset)
{
	ssize_t result;

	if (count == 1 && parts && keigo_route_pread(fd, parts->iov_base, parts->iov_len, offset, &result))
		return result;
	return NEXT(preadv)(fd, parts, count, offset);
}
TWIN(preadv, preadv64);

EXPORT ssize_t write(int fd, const void *buffer, size_t size)
{
	struct iovec part = {(void *)buffer, size};
	ssize_t result;

	return keigo_route_writev(fd, &part, 1, &result) ? result : NEXT(write)(fd, buffer, size);
}

EXPORT ssize_t writev(int fd, const struct iovec *parts, int count)
{
	ssize_t result;

	return keigo_route_writev(fd, parts, count, &result) ? result : NEXT(writev)(fd, parts, count);
}

EXPORT int fdatasync(int fd)
{
	int result;

	return keigo_route_sync(fd, true, &result) ? result : NEXT(fdatasync)(fd);
}

EXPORT int fsync(int fd)
{
	int result;

	return keigo_route_sync(fd, false, &result) ? result : NEXT(fsync)(fd);
}

EXPORT off_t lseek(int fd, off_t offset, int whence)
{
	int64_t result;

	return keigo_route_seek(fd, offset, whence, &result) ? result : NEXT(lseek)(fd, offset, whence);
}
TWIN(lseek, lseek64);

EXPORT int posix_fadvise(int fd, off_t offset, off_t length, int advice)
{
	return keigo_route_advise(fd, offset, length, advice) ? 0 : NEXT(posix_fadvise)(fd, offset, length, advice);
}
TWIN(posix_fadvise, posix_fadvise64);

EXPORT ssize_t readahead(int fd, off64_t offset, size_t size)
{
	return keigo_route_advise(fd, offset, (int64_t)size, POSIX_FADV_WILLNEED) ? 0
										  : NEXT(readahead)(fd, offset, size);
}

EXPORT int fallocate(int fd, int mode, off_t offset, off_t length)
{
	return keigo_route_allocate(fd, mode, offset, length) ? 0 : NEXT(fallocate)(fd, mode, offset, length);
}
TWIN(fallocate, fallocate64);
