/* Open objects. */
#include "common/guard.h"
#include "tiers/bucket/private.h"
#include "tiers/driver/driver.h"
#include "tiers/files.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

static int open_flags_for(unsigned flags)
{
	if (flags & OBJECT_CREATE)
		return O_NOFOLLOW | O_RDWR | O_CREAT | O_EXCL;
	return O_NOFOLLOW | (flags & OBJECT_WRITE ? O_RDWR : O_RDONLY);
}

/* A read-only object sets O_DIRECT on its one descriptor, to save opening a second. */
static void choose_read_path(struct object *object)
{
	const struct device *device = object->device;
	bool wanted = object->flags & OBJECT_UNCACHED && device->has_direct_io && device_has_page_cache(device);

	object->direct_fd = -1;
	if (wanted && !(object->flags & OBJECT_WRITE)) {
		wanted = fcntl(object->fd, F_SETFL, O_DIRECT) == 0;
		object->direct_fd = object->fd;
	}
	object->avoid_direct = !wanted;
	if (object->flags & (OBJECT_RANDOM | OBJECT_SEQUENTIAL))
		posix_fadvise(object->fd, 0, 0,
			      object->flags & OBJECT_RANDOM ? POSIX_FADV_RANDOM : POSIX_FADV_SEQUENTIAL);
}

static int open_entry(struct device *device, const char *entry, unsigned flags)
{
	if (device->bucket && flags & (OBJECT_WRITE | OBJECT_CREATE))
		return -EROFS;
	int fd = sys_open(device->objects_fd, entry, open_flags_for(flags), 0600);
	/* The catalog may have moved in the middle of the call. */
	return fd == -ENOENT && device->bucket ? sys_open(device->objects_fd, entry, open_flags_for(flags), 0) : fd;
}

int object_open(struct device *device, const struct object_name *name, unsigned flags, struct object **out)
{
	char text[OBJECT_NAME_SIZE];
	struct object *object = calloc(1, sizeof(*object));

	if (!object)
		return -ENOMEM;
	int fd = open_entry(device, object_name_format(text, name), flags);
	if (fd < 0) {
		free(object);
		return fd;
	}
	if (flags & OBJECT_CREATE) {
		flags |= OBJECT_WRITE;
		device_entries_changed(device);
		failures_forget_file(device->private->failures, fd); /* inode numbers are reused */
	}
	if (flags & OBJECT_WRITE && name->kind == OBJECT_HOME)
		device_note_change(device);
	object->device = device;
	object->kind = name->kind;
	object->flags = flags;
	object->fd = fd;
	object->mappable = name->kind != OBJECT_BLOCKS && name->kind != OBJECT_LENGTH && name->kind != OBJECT_CURSOR;
	object->references = 1;
	object->kernel_dirty = true;
	object->window.last_write_end = UINT64_MAX;
	pthread_mutex_init(&object->sync_lock, NULL);
	pthread_mutex_init(&object->window.lock, NULL);
	choose_read_path(object);
	int result = device->bucket ? bucket_open_object(object) : 0;
	if (result < 0)
		object_unref(object);
	else
		*out = object;
	return result;
}

struct object *object_ref(struct object *object)
{
	object->references++;
	return object;
}

static void settle_mtime(struct object *object)
{
	if (object->mtime_stale && atomic_exchange(&object->mtime_stale, false))
		futimens(object->fd, (struct timespec[]){{.tv_nsec = UTIME_OMIT}, {.tv_nsec = UTIME_NOW}});
}

void object_unref(struct object *object)
{
	if (!object || --object->references > 0)
		return;
	settle_mtime(object);
	if (object->device->driver->close)
		object->device->driver->close(object);
	if (object->direct_fd >= 0 && object->direct_fd != object->fd)
		close(object->direct_fd);
	close(object->fd);
	pthread_mutex_destroy(&object->sync_lock);
	pthread_mutex_destroy(&object->window.lock);
	free(object);
}

struct device *object_device(const struct object *object)
{
	return object->device;
}

int object_share_fd(struct object *object)
{
	object->shared = true;
	return object->fd;
}

int object_open_again(struct object *object, int open_flags)
{
	char link[32];

	if (object->remote)
		return -ENOTSUP;
	snprintf(link, sizeof(link), "/proc/self/fd/%d", object->fd);
	return sys_open(AT_FDCWD, link, open_flags, 0);
}

int object_reopen(struct object *object, int open_flags)
{
	if ((open_flags & O_ACCMODE) != O_RDONLY)
		object->shared = true;
	return object_open_again(object, open_flags);
}

static bool is_valid_range(uint64_t offset, uint64_t length)
{
	return offset <= INT64_MAX && length <= INT64_MAX - offset;
}

ssize_t object_read(struct object *object, void *buffer, size_t size, uint64_t offset)
{
	if (!is_valid_range(offset, size))
		return -EINVAL;
	return size ? object->device->driver->read(object, buffer, size, offset) : 0;
}

int object_write(struct object *object, const void *buffer, size_t size, uint64_t offset)
{
	if (!(object->flags & OBJECT_WRITE))
		return -EBADF;
	if (!is_valid_range(offset, size))
		return -EFBIG;
	return size ? object->device->driver->write(object, buffer, size, offset) : 0;
}

int object_write_direct(struct object *object, const void *buffer, size_t size, uint64_t offset)
{
	const struct driver *driver = object->device->driver;
	bool may = driver->write_direct && object->flags & OBJECT_WRITE && size && is_valid_range(offset, size);
	int result = may ? driver->write_direct(object, buffer, size, offset) : -EINVAL;

	return result == -EINVAL ? object_write(object, buffer, size, offset) : result;
}

static void *or_word(void *word, const void *bits, UNUSED size_t size)
{
	atomic_fetch_or((_Atomic uint64_t *)word, *(const uint64_t *)bits);
	return word;
}

int object_set_bits(struct object *object, size_t offset, uint64_t bits)
{
	guard_install();
	char *page = mmap(NULL, OBJECT_ALIGN, PROT_READ | PROT_WRITE, MAP_SHARED, object->fd, 0);
	if (page == MAP_FAILED)
		return -errno;
	int result = guard_copy(or_word, page + offset, &bits, sizeof(bits), page + offset) ? 0 : -EIO;
	munmap(page, OBJECT_ALIGN);
	return result;
}

/* Even a call that failed may have done part of its work. */
static int after_reshaping(struct object *object, int result)
{
	object->kernel_dirty = true;
	if (object->device->driver->reshaped)
		object->device->driver->reshaped(object);
	return result;
}

int object_truncate(struct object *object, uint64_t size)
{
	return after_reshaping(object, sys_truncate(object->fd, size));
}

int object_allocate(struct object *object, int fallocate_mode, uint64_t offset, uint64_t length)
{
	int result = after_reshaping(object, sys_allocate(object->fd, fallocate_mode, offset, length));

	return result == -ENOSYS ? -ENOTSUP : result;
}

int object_stat(struct object *object, struct stat *status)
{
	settle_mtime(object);
	int result = sys_stat(object->fd, NULL, status);
	if (result == 0 && object->remote)
		stub_describe(&object->remote->stub, status);
	return result;
}

int object_set_mtime(struct object *object, struct timespec mtime)
{
	object->mtime_stale = false;
	return futimens(object->fd, (struct timespec[]){{.tv_nsec = UTIME_OMIT}, mtime}) < 0 ? -errno : 0;
}

off_t object_seek(struct object *object, uint64_t offset, int data_or_hole)
{
	if (object->remote && offset >= object->remote->stub.size)
		return -ENXIO;
	if (object->remote)
		return (off_t)(data_or_hole == SEEK_DATA ? offset : object->remote->stub.size);
	off_t found = lseek(object->fd, (off_t)offset, data_or_hole);
	return found < 0 ? -errno : found;
}

bool object_has_failed(const struct object *object)
{
	return failures_have_file(object->device->private->failures, object->fd);
}

int object_sync(struct object *object)
{
	LOCKED(&object->sync_lock);
	if (object->sync_error)
		return object->sync_error;
	if (object_has_failed(object))
		return -EIO;
	object->sync_error = object->device->driver->sync(object);
	if (object->sync_error)
		failures_note_file(object->device->private->failures, object->fd);
	return object->sync_error;
}

int object_confirm_sync(struct object *object)
{
	struct device *device = object->device;

	if (!device_has_page_cache(device))
		return 0;
	int result = file_check_written_back(object->fd) ?: device_sync_all(device) ?: device_sync_all_failure(device);
	if (result)
		failures_note_file(device->private->failures, object->fd);
	return result;
}

int object_sync_anew(struct object *object)
{
	return object->device->driver->sync(object);
}

/* Returns the file's unreported write-back error without waiting, by "waiting" for a range that is never written. */
static int write_back_error(const struct object *object)
{
	if (sync_file_range(object->fd, INT64_MAX / 2, 1, SYNC_FILE_RANGE_WAIT_BEFORE) == 0)
		return 0;
	return errno == ENOSYS || errno == EINVAL || errno == EPERM ? 0 : -errno;
}

/* Returns what close() would, by closing a duplicate: every close flushes, not only the last. If no descriptor is free,
 * a sync reports the same errors. */
static int close_error(const struct object *object)
{
	int duplicate = fcntl(object->fd, F_DUPFD_CLOEXEC, 0);

	if (duplicate < 0)
		return sys_sync(object->fd);
	return close(duplicate) == 0 || errno == EINTR ? 0 : -errno;
}

int object_check(struct object *object, bool closing)
{
	LOCKED(&object->sync_lock);
	if (object->sync_error)
		return object->sync_error;
	object->sync_error = (closing ? close_error(object) : 0) ?: write_back_error(object);
	if (object->sync_error)
		failures_note_file(object->device->private->failures, object->fd);
	return object->sync_error;
}

/* Neither hint waits for writeback, so neither can use up an error that the next sync has to report. */
void object_start_writeback(struct object *object, uint64_t offset, uint64_t length)
{
	if (device_has_page_cache(object->device))
		sync_file_range(object->fd, (off_t)offset, (off_t)length, SYNC_FILE_RANGE_WRITE);
}

void object_drop_range(struct object *object, uint64_t offset, uint64_t length)
{
	if (device_has_page_cache(object->device))
		posix_fadvise(object->fd, (off_t)offset, (off_t)length, POSIX_FADV_DONTNEED);
}

void object_drop_pages(struct object *object)
{
	object_drop_range(object, 0, 0);
}

void object_prefetch(struct object *object, uint64_t offset, uint64_t length)
{
	if (object->remote)
		prefetch_expect_scan(object, offset);
	else if (device_has_page_cache(object->device))
		posix_fadvise(object->fd, (off_t)offset, (off_t)length, POSIX_FADV_WILLNEED);
}

bool object_is_resident(struct object *object, uint64_t size)
{
	enum { SAMPLES = 32, MOST_MISSING = SAMPLES / 8 };
	uint64_t page = getpagesize();
	unsigned missing = 0;

	if (!device_has_page_cache(object->device))
		return true;
	if (object->remote)
		return false;
	char *bytes = mmap(NULL, size, PROT_NONE, MAP_SHARED, object->fd, 0);
	if (bytes == MAP_FAILED)
		return false;
	for (uint64_t i = 0; i < SAMPLES; i++) {
		unsigned char state = 0;

		missing += mincore(bytes + round_down(size / SAMPLES * i, page), 1, &state) < 0 || !(state & 1);
	}
	munmap(bytes, size);
	return missing <= MOST_MISSING;
}
