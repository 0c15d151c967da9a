#include "tiers/device.h"

#include "common/guard.h"
#include "tiers/bucket/bucket.h"
#include "tiers/driver/driver.h"
#include "tiers/health.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/sysmacros.h>
#include <sys/vfs.h>
#include <sys/xattr.h>
#include <unistd.h>

static bool is_remote_type(uint32_t type)
{
	enum { LUSTRE_MAGIC = 0x0bd00bd0, GPFS_MAGIC = 0x47504653 };
	static const uint32_t remote[] = {
		NFS_SUPER_MAGIC, SMB_SUPER_MAGIC, CIFS_SUPER_MAGIC, SMB2_SUPER_MAGIC, CEPH_SUPER_MAGIC, V9FS_MAGIC,
		AFS_SUPER_MAGIC, AFS_FS_MAGIC,	  FUSE_SUPER_MAGIC, LUSTRE_MAGIC,     GPFS_MAGIC,
	};

	for (size_t i = 0; i < ARRAY_SIZE(remote); i++)
		if (type == remote[i])
			return true;
	return false;
}

static int open_objects(struct device *device)
{
	int fd = sys_open(device->root_fd, "objects", O_RDONLY | O_DIRECTORY | O_NOFOLLOW, 0);

	if (fd < 0)
		return fd;
	device->objects_fd = fd;
	return 0;
}

bool disk_has_one_arm(const char *sysfs_directory)
{
	AUTO_CLOSE int part = open(sysfs_directory, O_PATH | O_CLOEXEC);
	AUTO_CLOSE int disk = openat(part, faccessat(part, "partition", F_OK, 0) == 0 ? ".." : ".", O_PATH | O_CLOEXEC);
	AUTO_CLOSE int fd = openat(disk, "queue/rotational", O_RDONLY | O_CLOEXEC);
	char rotational;

	return fd >= 0 && read(fd, &rotational, 1) == 1 && rotational == '1' &&
	       faccessat(disk, "device/scsi_disk", F_OK, 0) == 0;
}

/* Each further writer makes a hard disk seek between them. */
unsigned device_writer_limit(const struct device *device, unsigned configured)
{
	enum { ON_HARD_DISK = 2, ON_OTHERS = 4 };

	if (configured != WRITERS_AUTO)
		return configured;
	return device->is_hard_disk ? ON_HARD_DISK : ON_OTHERS;
}

static int inspect(struct device *device)
{
	struct stat status;
	struct statfs file_system;

	device->root_fd = sys_open(AT_FDCWD, device->path, O_RDONLY | O_DIRECTORY, 0);
	if (device->root_fd < 0)
		return device->root_fd;
	if (fstat(device->root_fd, &status) < 0 || fstatfs(device->root_fd, &file_system) < 0)
		return -errno;

	uint32_t type = file_system.f_type;
	char sysfs_directory[64];
	snprintf(sysfs_directory, sizeof(sysfs_directory), "/sys/dev/block/%u:%u", major(status.st_dev),
		 minor(status.st_dev));
	device->is_hard_disk = disk_has_one_arm(sysfs_directory);
	device->file_system = status.st_dev;
	device->is_volatile = type == TMPFS_MAGIC || type == RAMFS_MAGIC;
	device->is_remote = is_remote_type(type);
	device->health = health_create(device->root_fd, "keigofs.tier");
	if (!device->health)
		return -ENOMEM;

	int result = open_objects(device);
	return result == -ENOENT ? 0 : result;
}

int device_open(const char *path, struct device **out)
{
	struct device *device = calloc(1, sizeof(*device));
	struct device_private *private = calloc(1, sizeof(*private));

	if (!device || !private) {
		free(device);
		free(private);
		return -ENOMEM;
	}
	pthread_mutex_init(&private->entries_lock, NULL);
	private->failures = &private->own_failures;
	private->entries_changed = 1; /* a killed predecessor may have left some unsynced */
	device->private = private;
	device->root_fd = device->objects_fd = -1;
	device->driver = &posix_driver;
	device->sector = OBJECT_ALIGN;
	device->use_uring = true;
	device->path = strdup(path);

	int result = device->path ? inspect(device) : -ENOMEM;
	if (result < 0) {
		device_close(device);
		return result;
	}
	*out = device;
	return 0;
}

static int make_directories(struct device *device)
{
	static const char *const names[] = {"objects", "labels", "lost+found"};
	bool made = false;

	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		int result = sys_mkdir(device->root_fd, names[i], 0700);

		if (result < 0 && result != -EEXIST)
			return result;
		made |= result == 0;
	}
	return made ? sys_sync_dir(device->root_fd) : 0;
}

/* Opens a file on which to probe the file system's features, an O_TMPFILE if possible. A full or read-only device must
 * still open, so the marker is the fallback. */
static int open_probe(struct device *device)
{
	int fd = sys_open(device->objects_fd, ".", O_RDWR | O_TMPFILE, 0600);

	if (fd < 0)
		fd = sys_open(device->root_fd, "keigofs.tier", O_RDONLY, 0);
	if (fd >= 0)
		return fd;
	fd = sys_open(device->objects_fd, "part.0.0", O_RDWR | O_CREAT, 0600);
	if (fd >= 0)
		unlinkat(device->objects_fd, "part.0.0", 0); /* else recovery does, as with any part */
	return fd;
}

/* Only EINVAL means that O_DIRECT is unsupported. Other errors may come from a read-only file or a full device. */
static bool probe_direct_io(int fd)
{
	_Alignas(OBJECT_ALIGN) char block[OBJECT_ALIGN] = {0};

	return fcntl(fd, F_SETFL, O_DIRECT) == 0 && sys_write(fd, block, sizeof(block), OBJECT_ALIGN) != -EINVAL &&
	       sys_read_direct(fd, block, sizeof(block), 0) != -EINVAL;
}

/* Reads inside the block that probe_direct_io() wrote, since the kernel does not check alignment past the end of a
 * file. btrfs accepts any alignment, but falls back to the page cache below its block size. */
static unsigned probe_sector(int fd)
{
	_Alignas(OBJECT_ALIGN) char block[2 * SECTOR_SIZE];
	struct statfs file_system;

	if (fstatfs(fd, &file_system) < 0 || (uint32_t)file_system.f_type == BTRFS_SUPER_MAGIC)
		return OBJECT_ALIGN;
	ssize_t got = sys_read_direct(fd, block + SECTOR_SIZE, SECTOR_SIZE, OBJECT_ALIGN + SECTOR_SIZE);
	return got == SECTOR_SIZE ? SECTOR_SIZE : OBJECT_ALIGN;
}

static bool probe_dax(int fd)
{
	void *bytes = mmap(NULL, OBJECT_ALIGN, PROT_READ, MAP_SHARED_VALIDATE | MAP_SYNC, fd, 0);

	if (bytes == MAP_FAILED)
		return false;
	munmap(bytes, OBJECT_ALIGN);
	return true;
}

static int probe(struct device *device)
{
	AUTO_CLOSE int fd = open_probe(device);

	if (fd < 0)
		return fd;
	device->is_dax = probe_dax(fd);
	device->has_xattrs = sys_get_xattr(fd, "user.keigo.label", NULL, 0) != -ENOTSUP;
	device->has_direct_io = probe_direct_io(fd);
	if (device->has_direct_io)
		device->sector = device->is_volatile ? SECTOR_SIZE : probe_sector(fd);
	return 0;
}

int device_prepare(struct device *device, enum driver_choice choice)
{
	int result = make_directories(device);

	if (result == 0 && device->objects_fd < 0)
		result = open_objects(device);
	if (result == 0)
		result = probe(device);
	if (result < 0)
		return result;

	bool pmem = choice == DRIVER_PMEM || (choice == DRIVER_AUTO && !device_has_page_cache(device));
	device->driver = pmem ? &pmem_driver : &posix_driver;
	if (pmem)
		guard_install();
	return 0;
}

void device_close(struct device *device)
{
	if (!device)
		return;
	bucket_destroy(device->bucket);
	health_destroy(device->health);
	cleanup_close(&device->objects_fd);
	cleanup_close(&device->root_fd);
	pthread_mutex_destroy(&device->private->entries_lock);
	free(device->private);
	free(device->path);
	free(device);
}

const char *device_driver_name(const struct device *device)
{
	return device->driver->name;
}

bool device_is_memory(const struct device *device)
{
	return device->driver == &pmem_driver && !device_has_page_cache(device);
}

int device_statvfs(struct device *device, struct statvfs *status)
{
	const uint64_t unlimited = (GIB << 20) / OBJECT_ALIGN; /* a PiB */

	if (device->bucket) {
		*status = (struct statvfs){.f_frsize = OBJECT_ALIGN, .f_blocks = unlimited, .f_bavail = unlimited};
		return 0;
	}
	return TEMP_FAILURE_RETRY(fstatvfs(device->root_fd, status)) < 0 ? -errno : 0;
}

void device_entries_changed(struct device *device)
{
	device->private->entries_changed++;
}

/* All syncs of objects/ go through here. The kernel reports a failure only once, so a sync elsewhere would lose it. */
static int sync_entries_past(struct device *device, uint64_t wanted)
{
	struct device_private *private = device->private;

	LOCKED(&private->entries_lock);
	if (!private->failures->entries && private->entries_synced < wanted) {
		uint64_t covered = private->entries_changed;

		private->failures->entries = sys_sync_dir(device->objects_fd);
		if (!private->failures->entries)
		private->entries_synced = covered;
	}
	return private->failures->entries;
}

int device_sync_entries(struct device *device)
{
	uint64_t wanted = device->private->entries_changed;

	return device->private->entries_synced >= wanted ? device_entries_failure(device)
							 : sync_entries_past(device, wanted);
}

int device_sync_removals(struct device *device)
{
	return sync_entries_past(device, UINT64_MAX);
}

int device_entries_failure(const struct device *device)
{
	return device->private->failures->entries;
}

int device_sync_all(struct device *device)
{
	int result = sys_sync_all(device->root_fd);

	if (result)
		device->private->sync_all_failure = result;
	return result ?: device_sync_entries(device);
}

int device_sync_all_failure(const struct device *device)
{
	return device->private->sync_all_failure;
}

int device_share_failures(struct device *device, struct failures *failures)
{
	struct device_failures *slot = failures_of_device(failures, device->id);

	if (!slot)
		return -ENOBUFS;
	device->private->failures = slot;
	return 0;
}
