/* The posix driver: system calls, buffered or with O_DIRECT. The two can be mixed on one file, since the kernel writes
 * dirty pages back before direct I/O, and drops cached pages on a direct write. */
#include "tiers/driver/driver.h"
#include "tiers/health.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

enum { STACK_BOUNCE = 4 * OBJECT_ALIGN };

/* The object's O_DIRECT descriptor, opened on first use, or a negative errno. */
static int direct_descriptor(struct object *object)
{
	int known = object->direct_fd;

	if (known >= 0)
		return known;
	int fd = object_open_again(object, (object->flags & OBJECT_WRITE ? O_RDWR : O_RDONLY) | O_DIRECT);
	if (fd < 0 || atomic_compare_exchange_strong(&object->direct_fd, &known, fd))
		return fd;
	close(fd);
	return known;
}

static bool is_aligned(const struct device *device, const void *buffer, size_t size, uint64_t offset)
{
	return ((uintptr_t)buffer | size | offset) % device->sector == 0;
}

static ssize_t read_bounced(struct device *device, int fd, void *buffer, size_t size, uint64_t offset)
{
	_Alignas(OBJECT_ALIGN) char small[STACK_BOUNCE];
	size_t lead = offset % device->sector;
	size_t span = round_up(lead + size, device->sector);
	AUTO_FREE char *large =
		span > sizeof(small) ? allocate_aligned(OBJECT_ALIGN, round_up(span, OBJECT_ALIGN)) : NULL;
	char *bounce = span > sizeof(small) ? large : small;

	if (!bounce)
		return -ENOMEM;
	ssize_t count = sys_read_direct(fd, bounce, span, offset - lead);
	if (count < 0)
		return count;
	size = MIN(size, less_or_zero(count, lead));
	memcpy(buffer, bounce + lead, size);
	return (ssize_t)size;
}

static ssize_t read_buffered(struct object *object, void *buffer, size_t size, uint64_t offset)
{
	ssize_t count = sys_read(object->fd, buffer, size, offset);

	if (count > 0 && object->flags & OBJECT_UNCACHED && device_has_page_cache(object->device)) {
		/* From further back, since only folios wholly inside the range are dropped. */
		uint64_t start = round_down(offset, 2 * MIB);

		posix_fadvise(object->fd, (off_t)start, (off_t)(round_up(offset + count, OBJECT_ALIGN) - start),
			      POSIX_FADV_DONTNEED);
	}
	return count;
}

static ssize_t read_direct(struct object *object, int fd, void *buffer, size_t size, uint64_t offset)
{
	struct device *device = object->device;

	if (is_aligned(device, buffer, size, offset))
		return sys_read_direct(fd, buffer, size, offset);
	return read_bounced(device, fd, buffer, size, offset);
}

static ssize_t posix_read(struct object *object, void *buffer, size_t size, uint64_t offset)
{
	WAITING(object->device->health, WAIT_READ);
	int fd = object->avoid_direct ? -1 : direct_descriptor(object);

	if (fd < 0)
		return read_buffered(object, buffer, size, offset);

	ssize_t count = read_direct(object, fd, buffer, size, offset);
	if (count != -EINVAL)
		return count;

	/* This file wants a larger alignment than the probe did, or no O_DIRECT at all. */
	if (fcntl(object->fd, F_SETFL, 0) < 0)
		return -errno;
	object->avoid_direct = true;
	return read_buffered(object, buffer, size, offset);
}

static int posix_write(struct object *object, const void *buffer, size_t size, uint64_t offset)
{
	WAITING(object->device->health, WAIT_WRITE);
	return sys_write(object->fd, buffer, size, offset);
}

static int posix_write_direct(struct object *object, const void *buffer, size_t size, uint64_t offset)
{
	const struct device *device = object->device;
	bool can = device->has_direct_io && device_has_page_cache(device) && !device->is_remote;
	int fd = can && is_aligned(device, buffer, size, offset) ? direct_descriptor(object) : -1;

	WAITING(device->health, WAIT_WRITE);
	return fd < 0 ? -EINVAL : sys_write(fd, buffer, size, offset);
}

static int posix_sync(struct object *object)
{
	WAITING(object->device->health, WAIT_WRITE);
	return sys_sync(object->fd);
}

const struct driver posix_driver = {
	.name = "posix",
	.read = posix_read,
	.write = posix_write,
	.sync = posix_sync,
	.write_direct = posix_write_direct,
};
