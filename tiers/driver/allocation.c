#include "tiers/driver/allocation.h"

#include "tiers/driver/driver.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fiemap.h>
#include <linux/fs.h>
#include <linux/magic.h>
#include <sys/ioctl.h>
#include <sys/syscall.h>
#include <sys/vfs.h>
#include <unistd.h>

#ifndef SYS_cachestat
#define SYS_cachestat 451 /* Linux 6.5 */
#endif

#define FILE_SPAN (UINT64_C(1) << 62)

enum { EXTENTS_AT_ONCE = 64 };

struct range {
	uint64_t start, end;
};

/* The first run of data in `within`, which is empty if there is none. When in doubt, it is data. */
static struct range find_data(struct object *object, struct range within)
{
	off_t data = within.start < within.end ? object_seek(object, within.start, SEEK_DATA) : -ENXIO;

	if (data == -ENXIO || data >= (off_t)within.end)
		return (struct range){within.end, within.end};
	data = data < 0 ? (off_t)within.start : data;
	off_t hole = object_seek(object, data, SEEK_HOLE);
	return (struct range){data, hole > data ? MIN((uint64_t)hole, within.end) : within.end};
}

static int write_zeros(struct object *object, struct range range)
{
	static const char zeros[64 * KIB];
	int result = 0;

	for (uint64_t at = range.start; at < range.end && !result; at += sizeof(zeros))
		result = object_write(object, zeros, MIN(range.end - at, sizeof(zeros)), at);
	return result;
}

static int punch(struct object *object, struct range range)
{
	struct stat status;
	int result = object_allocate(object, FALLOC_FL_PUNCH_HOLE | FALLOC_FL_KEEP_SIZE, range.start,
				     range.end - range.start);

	if (result != -ENOTSUP)
		return result;
	result = object_stat(object, &status);
	if (result)
		return result;
	range.end = MIN(range.end, (uint64_t)status.st_size);
	while (!result && range.start < range.end) {
		struct range data = find_data(object, range);

		result = write_zeros(object, data);
		range.start = data.end;
	}
	return result;
}

static int reserve(struct object *object, int keep_size, struct range range)
{
	struct stat status;
	int result = object_allocate(object, keep_size, range.start, range.end - range.start);

	if (result != -ENOTSUP)
		return result;
	if (keep_size)
		return 0;
	result = object_stat(object, &status);
	return result ?: write_zeros(object, (struct range){MAX(range.start, (uint64_t)status.st_size), range.end});
}

/* Where ZERO_RANGE is emulated, space is reserved first, so that a full file system fails before any byte changes. */
static int zero(struct object *object, int keep_size, struct range range)
{
	int result = object_allocate(object, FALLOC_FL_ZERO_RANGE | keep_size, range.start, range.end - range.start);

	if (result != -ENOTSUP)
		return result;
	return reserve(object, FALLOC_FL_KEEP_SIZE, range) ?: punch(object, range) ?: reserve(object, keep_size, range);
}

int allocation_change(struct object *object, int fallocate_mode, uint64_t offset, uint64_t length)
{
	struct range range = {offset, offset + length};
	int keep_size = fallocate_mode & FALLOC_FL_KEEP_SIZE;

	if (fallocate_mode & FALLOC_FL_PUNCH_HOLE)
		return punch(object, range);
	return (fallocate_mode & FALLOC_FL_ZERO_RANGE ? zero : reserve)(object, keep_size, range);
}

bool allocation_can_reserve(const struct object *object)
{
	static const uint32_t zfs = 0x2fc12fc1, bcachefs = 0xca451a4e;
	struct statfs file_system;

	if (fstatfs(object->fd, &file_system) < 0)
		return false;
	uint32_t type = file_system.f_type;
	return type != BTRFS_SUPER_MAGIC && type != zfs && type != bcachefs;
}

int allocation_reserve(struct object *object, uint64_t offset, uint64_t length)
{
	return object_allocate(object, FALLOC_FL_KEEP_SIZE, offset, length);
}

static uint64_t counted_bytes(const struct stat *status)
{
	return (uint64_t)status->st_blocks * 512;
}

int allocation_size(struct object *object, uint64_t *bytes)
{
	struct stat status;
	uint64_t found = 0;
	int result = object_stat(object, &status);

	if (result)
		return result;
	for (struct range rest = {0, status.st_size}; counted_bytes(&status) < rest.end && rest.start < rest.end;) {
		struct range data = find_data(object, rest);

		if (data.start < data.end)
			found += round_up(data.end, OBJECT_ALIGN) - round_down(data.start, OBJECT_ALIGN);
		rest.start = round_up(data.end, OBJECT_ALIGN);
	}
	*bytes = MAX(counted_bytes(&status), found);
	return 0;
}

/* Gathers ranges that touch, to reserve them with one call. */
struct reserver {
	struct object *source, *target;
	struct range slack; /* the rest of the source's last block, which is not a reservation */
	struct range pending;
	bool has_reserved;
};

static int reserve_pending(struct reserver *reserver)
{
	struct range range = reserver->pending;

	if (range.end <= reserver->slack.end)
		range.end = MIN(range.end, reserver->slack.start);
	if (range.start >= range.end)
		return 0;
	reserver->has_reserved = true;
	return reserve(reserver->target, FALLOC_FL_KEEP_SIZE, range);
}

static int add_range(struct reserver *reserver, uint64_t start, uint64_t length)
{
	int result = 0;

	if (start != reserver->pending.end) {
		result = reserve_pending(reserver);
		reserver->pending.start = start;
	}
	reserver->pending.end = start + length;
	return result;
}

/* Whether this is an XFS file without fallocate()d space. XFS preallocates past the end of a growing file by itself,
 * and that must not be copied as a reservation. */
static bool is_never_asked(int fd)
{
	struct statfs file_system;
	struct fsxattr attributes;

	return fstatfs(fd, &file_system) == 0 && file_system.f_type == XFS_SUPER_MAGIC &&
	       ioctl(fd, FS_IOC_FSGETXATTR, &attributes) == 0 && !(attributes.fsx_xflags & FS_XFLAG_PREALLOC);
}

/* Calls `visit` with each extent that touches `range`, until it returns something. A file system that has no FIEMAP
 * has no reservations to find either. */
static int each_extent(int fd, struct range range, int (*visit)(void *context, const struct fiemap_extent *extent),
		       void *context)
{
	AUTO_FREE struct fiemap *map = calloc(1, sizeof(*map) + EXTENTS_AT_ONCE * sizeof(*map->fm_extents));
	int result = map ? 0 : -ENOMEM;

	for (uint64_t at = range.start; at < range.end && !result;) {
		*map = (struct fiemap){.fm_start = at, .fm_length = range.end - at, .fm_extent_count = EXTENTS_AT_ONCE};
		if (ioctl(fd, FS_IOC_FIEMAP, map) < 0)
			return errno == ENOTSUP || errno == ENOTTY || errno == EFBIG ? 0 : -errno;
		for (unsigned i = 0; i < map->fm_mapped_extents && !result; i++) {
			const struct fiemap_extent *extent = &map->fm_extents[i];

			result = visit(context, extent);
			at = extent->fe_logical + extent->fe_length;
		}
		if (map->fm_mapped_extents < EXTENTS_AT_ONCE)
			break;
	}
	return result;
}

static int add_unwritten(void *reserver, const struct fiemap_extent *extent)
{
	return extent->fe_flags & FIEMAP_EXTENT_UNWRITTEN ? add_range(reserver, extent->fe_logical, extent->fe_length)
							  : 0;
}

/* How many bytes of a range have pages in memory, or had until they were evicted or swapped; -1 where the kernel cannot
 * tell. */
static int64_t bytes_in_pages(int fd, uint64_t start, uint64_t length)
{
	uint64_t range[] = {start, length};
	struct {
		uint64_t cached, dirty, writeback, evicted, recently_evicted;
	} pages;

	if (syscall(SYS_cachestat, fd, range, &pages, 0) < 0)
		return -1;
	return (int64_t)(pages.cached + pages.evicted) * getpagesize();
}

bool allocation_may_have_pages(struct object *object, uint64_t length)
{
	return length && bytes_in_pages(object->fd, 0, length) != 0;
}

/* tmpfs reports a reserved page as a hole, so find its pages by bisecting with cachestat(). Without that call, assume
 * that they are contiguous from the start, provided that they cover the file's size. */
static int add_pages(struct reserver *reserver, const struct stat *status)
{
	uint64_t page = getpagesize(), counted = counted_bytes(status), span = FILE_SPAN;
	int result = 0;

	for (uint64_t at = 0; at < FILE_SPAN && !result;) {
		int64_t bytes = bytes_in_pages(reserver->source->fd, at, span);

		if (bytes < 0)
			return at == 0 && counted >= (uint64_t)status->st_size ? add_range(reserver, 0, counted) : 0;
		if (bytes && (uint64_t)bytes < span && span > page) {
			span /= 2;
			continue;
		}
		result = bytes ? add_range(reserver, at, span) : 0;
		at += span;
		span = at & -at;
	}
	return result;
}

static int cover(void *context, const struct fiemap_extent *extent)
{
	uint64_t *covered = context;

	if (extent->fe_logical > *covered)
		return -ENODATA;
	*covered = extent->fe_logical + extent->fe_length;
	return 0;
}

bool allocation_covers(struct object *object, uint64_t offset, uint64_t length)
{
	struct range range = {round_down(offset, getpagesize()), round_up(offset + length, getpagesize())};
	uint64_t covered = offset;

	if (object->device->is_volatile)
		return bytes_in_pages(object->fd, range.start, range.end - range.start) >=
		       (int64_t)(range.end - range.start);
	return each_extent(object->fd, (struct range){offset, offset + length}, cover, &covered) == 0 &&
	       covered >= offset + length;
}

int allocation_copy_reserved(struct object *source, struct object *target)
{
	struct reserver reserver = {.source = source, .target = target};
	struct stat status;
	int result = object_stat(source, &status);

	if (result)
		return result;
	uint64_t size = status.st_size;
	reserver.slack = (struct range){size, round_up(size, MAX(status.st_blksize, OBJECT_ALIGN))};
	struct range data = find_data(source, (struct range){0, size});
	if (data.end - data.start == size && counted_bytes(&status) <= reserver.slack.end)
		return 0;
	if (source->device->is_volatile)
		result = add_pages(&reserver, &status);
	else if (!is_never_asked(source->fd))
		result = each_extent(source->fd, (struct range){0, FILE_SPAN}, add_unwritten, &reserver);
	result = result ?: reserve_pending(&reserver);
	return result || !reserver.has_reserved ? result : object_sync(target);
}
