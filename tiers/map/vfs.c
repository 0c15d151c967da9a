#include "tiers/map/vfs.h"

#include "common/log.h"
#include "tiers/files.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* The bytes on which every SQLite takes its locks. */
enum { LOCK_START = 0x40000000, LOCK_LENGTH = 512 };

struct vfs {
	sqlite3_vfs base;
	char label[32];
	int directory;
	char names[2][NAME_MAX + 1]; /* by enum vfs_file, as are the next two */
	int fds[2];
	uint64_t reserved[2];
	/* A second descriptor of the -wal file, for map_sync(). The kernel reports a write-back error once to each open
	 * file description, so a concurrent checkpoint cannot consume this one's report. */
	int wal_sync_fd;
	struct map_failure *failure;
};

struct file {
	sqlite3_file base;
	struct vfs *vfs;
	enum vfs_file which;
};

static int fd_of(sqlite3_file *base)
{
	const struct file *file = (struct file *)base;

	return file->vfs->fds[file->which];
}

void vfs_share_failure(struct vfs *vfs, struct map_failure *failure)
{
	vfs->failure = failure;
}

int vfs_failure(struct vfs *vfs)
{
	return vfs->failure->error;
}

void vfs_fail(struct vfs *vfs, int failure)
{
	int none = 0;

	if (atomic_compare_exchange_strong(&vfs->failure->error, &none, -EIO))
		log_error("the map cannot be made durable (%s), so it takes no more changes; mend its device, then "
			  "mount again",
			  strerror(-failure));
}

static int sync_or_fail(struct vfs *vfs, int fd)
{
	vfs->failure->syncs++;
	int result = vfs_failure(vfs) ? 0 : sys_sync_map(fd);
	if (result < 0)
		vfs_fail(vfs, result);
	vfs->failure->syncs--;
	return vfs_failure(vfs);
}

/* A worker that died during a sync may have consumed the kernel's one report of a failure. So compare the page cache
 * with the device. */
static int check_interrupted_syncs(struct vfs *vfs)
{
	if (!vfs->failure->syncs)
		return 0;
	int result = file_check_written_back(vfs->fds[VFS_WAL]) ?: file_check_written_back(vfs->fds[VFS_DATABASE]);
	if (result < 0)
		vfs_fail(vfs, result);
	return result;
}

static int file_read(sqlite3_file *base, void *buffer, int size, sqlite3_int64 offset)
{
	ssize_t done = sys_read(fd_of(base), buffer, size, offset);

	if (done < 0)
		return SQLITE_IOERR_READ;
	memset((char *)buffer + done, 0, size - done);
	return done < size ? SQLITE_IOERR_SHORT_READ : SQLITE_OK;
}

static int file_write(sqlite3_file *base, const void *buffer, int size, sqlite3_int64 offset)
{
	int result = vfs_failure(((struct file *)base)->vfs);

	if (result == 0)
		result = sys_step(SYS_MAP_WRITE, fd_of(base), NULL);
	if (result == 0)
		result = sys_write(fd_of(base), buffer, size, offset);
	if (result == -ENOSPC || result == -EDQUOT)
		return SQLITE_FULL;
	return result < 0 ? SQLITE_IOERR_WRITE : SQLITE_OK;
}

static int file_size(sqlite3_file *base, sqlite3_int64 *size)
{
	struct stat status;

	if (sys_stat(fd_of(base), NULL, &status) < 0)
		return SQLITE_IOERR_FSTAT;
	*size = status.st_size;
	return SQLITE_OK;
}

/* Skips a truncation to the present size. Every checkpoint asks for one, and it would free the preallocated space. */
static int file_truncate(sqlite3_file *base, sqlite3_int64 size)
{
	struct file *file = (struct file *)base;
	sqlite3_int64 present;
	int code = file_size(base, &present);

	if (code != SQLITE_OK || size == present)
		return code;
	file->vfs->reserved[file->which] = 0;
	return sys_truncate(fd_of(base), size) < 0 ? SQLITE_IOERR_TRUNCATE : SQLITE_OK;
}

static int file_sync(sqlite3_file *base, UNUSED int flags)
{
	return sync_or_fail(((struct file *)base)->vfs, fd_of(base)) < 0 ? SQLITE_IOERR_FSYNC : SQLITE_OK;
}

/* The descriptors, and the lock, last as long as the VFS. */
static int file_close(UNUSED sqlite3_file *base)
{
	return SQLITE_OK;
}

static int file_lock(UNUSED sqlite3_file *base, UNUSED int level)
{
	return SQLITE_OK;
}

static int file_is_reserved(UNUSED sqlite3_file *base, int *reserved)
{
	*reserved = 0;
	return SQLITE_OK;
}

static int file_control(UNUSED sqlite3_file *base, int operation, void *argument)
{
	if (operation != SQLITE_FCNTL_PERSIST_WAL)
		return SQLITE_NOTFOUND;
	*(int *)argument = 1;
	return SQLITE_OK;
}

static int file_sector_size(UNUSED sqlite3_file *base)
{
	return 4096;
}

static int file_characteristics(UNUSED sqlite3_file *base)
{
	return SQLITE_IOCAP_POWERSAFE_OVERWRITE;
}

static const sqlite3_io_methods file_methods = {
	.iVersion = 1,
	.xClose = file_close,
	.xRead = file_read,
	.xWrite = file_write,
	.xTruncate = file_truncate,
	.xSync = file_sync,
	.xFileSize = file_size,
	.xLock = file_lock,
	.xUnlock = file_lock,
	.xCheckReservedLock = file_is_reserved,
	.xFileControl = file_control,
	.xSectorSize = file_sector_size,
	.xDeviceCharacteristics = file_characteristics,
};

static int open_wal(struct vfs *vfs)
{
	if (vfs->fds[VFS_WAL] < 0)
		vfs->fds[VFS_WAL] = sys_open(vfs->directory, vfs->names[VFS_WAL], O_RDWR | O_CREAT | O_NOFOLLOW, 0600);
	return MIN(vfs->fds[VFS_WAL], 0);
}

static int vfs_open(sqlite3_vfs *base, UNUSED const char *name, sqlite3_file *out, int flags, int *out_flags)
{
	struct vfs *vfs = (struct vfs *)base;
	enum vfs_file which = flags & SQLITE_OPEN_WAL ? VFS_WAL : VFS_DATABASE;

	out->pMethods = NULL;
	if (!(flags & (SQLITE_OPEN_MAIN_DB | SQLITE_OPEN_WAL)) || (which == VFS_WAL && open_wal(vfs) < 0))
		return SQLITE_CANTOPEN;
	*(struct file *)out = (struct file){{&file_methods}, vfs, which};
	if (out_flags)
		*out_flags = flags;
	return SQLITE_OK;
}

/* Deletes nothing. SQLite would delete the -wal file of an empty database, which may be all that is left of the map. */
static int vfs_delete(UNUSED sqlite3_vfs *base, UNUSED const char *name, UNUSED int sync_directory)
{
	return SQLITE_OK;
}

static int vfs_access(sqlite3_vfs *base, const char *name, UNUSED int flags, int *exists)
{
	const struct vfs *vfs = (struct vfs *)base;
	struct stat status;
	int result = sys_stat(vfs->directory, name, &status);

	*exists = result == 0 && status.st_size > 0;
	return result == 0 || result == -ENOENT ? SQLITE_OK : SQLITE_IOERR_ACCESS;
}

static int vfs_full_name(UNUSED sqlite3_vfs *base, const char *name, int size, char *out)
{
	snprintf(out, size, "%s", name);
	return SQLITE_OK;
}

static int open_database(struct vfs *vfs, const char *directory, bool create)
{
	struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET, .l_start = LOCK_START, .l_len = LOCK_LENGTH};

	vfs->directory = directory_open(AT_FDCWD, directory);
	if (vfs->directory < 0)
		return vfs->directory;
	int fd = sys_open(vfs->directory, vfs->names[VFS_DATABASE], O_RDWR | (create ? O_CREAT | O_EXCL : 0), 0600);
	if (fd < 0)
		return fd;
	vfs->fds[VFS_DATABASE] = fd;
	if (fcntl(fd, F_OFD_SETLK, &lock) < 0)
		return errno == EAGAIN || errno == EACCES ? -EBUSY : -errno;
	return 0;
}

int vfs_create(const char *directory, const char *name, bool create, struct vfs **out)
{
	const sqlite3_vfs *standard = sqlite3_vfs_find(NULL);
	struct vfs *vfs = standard ? calloc(1, sizeof(*vfs)) : NULL;

	if (!vfs)
		return -ENOMEM;
	vfs->fds[VFS_DATABASE] = vfs->fds[VFS_WAL] = vfs->wal_sync_fd = -1;
	snprintf(vfs->label, sizeof(vfs->label), "keigofs-%p", (void *)vfs);
	snprintf(vfs->names[VFS_DATABASE], sizeof(vfs->names[0]), "%s", name);
	snprintf(vfs->names[VFS_WAL], sizeof(vfs->names[0]), "%s-wal", name);
	vfs->base = (sqlite3_vfs){
		.iVersion = 1,
		.szOsFile = sizeof(struct file),
		.mxPathname = NAME_MAX,
		.zName = vfs->label,
		.xOpen = vfs_open,
		.xDelete = vfs_delete,
		.xAccess = vfs_access,
		.xFullPathname = vfs_full_name,
		.xRandomness = standard->xRandomness,
		.xSleep = standard->xSleep,
		.xCurrentTime = standard->xCurrentTime,
	};
	int result = open_database(vfs, directory, create);
	if (result == 0 && sqlite3_vfs_register(&vfs->base, 0) != SQLITE_OK)
		result = -ENOMEM;
	if (result < 0)
		vfs_destroy(vfs);
	else
		*out = vfs;
	return result;
}

void vfs_destroy(struct vfs *vfs)
{
	if (!vfs)
		return;
	sqlite3_vfs_unregister(&vfs->base);
	cleanup_close(&vfs->wal_sync_fd);
	cleanup_close(&vfs->fds[VFS_WAL]);
	cleanup_close(&vfs->fds[VFS_DATABASE]);
	cleanup_close(&vfs->directory);
	free(vfs);
}

const char *vfs_name(const struct vfs *vfs)
{
	return vfs->label;
}

int vfs_database_fd(const struct vfs *vfs)
{
	return vfs->fds[VFS_DATABASE];
}

uint64_t vfs_reserve(struct vfs *vfs, enum vfs_file file, uint64_t size)
{
	struct stat status;

	if (size <= vfs->reserved[file])
		return vfs->reserved[file];
	int result = sys_allocate(vfs->fds[file], FALLOC_FL_KEEP_SIZE, 0, size);
	if (result != -ENOSPC && result != -EDQUOT) {
		/* Without fallocate(), assume that there is room. A write reports ENOSPC if there is not. */
		vfs->reserved[file] = result == 0 || result == -EOPNOTSUPP ? size : 0;
		return size;
	}
	return sys_stat(vfs->fds[file], NULL, &status) == 0 ? (uint64_t)status.st_blocks * 512 : 0;
}

int vfs_sync_everything(struct vfs *vfs)
{
	int result = open_wal(vfs);

	if (result == 0 && vfs->wal_sync_fd < 0) {
		vfs->wal_sync_fd = sys_open(vfs->directory, vfs->names[VFS_WAL], O_RDWR, 0);
		result = MIN(vfs->wal_sync_fd, 0);
	}
	if (result == 0)
		result = vfs_sync_wal(vfs);
	if (result == 0)
		result = sync_or_fail(vfs, vfs->fds[VFS_DATABASE]) ?: check_interrupted_syncs(vfs);
	if (result == 0)
		result = sys_sync_dir(vfs->directory);
	return result < 0 ? result : directory_sync_entry(vfs->directory);
}

int vfs_sync_wal(struct vfs *vfs)
{
	return sync_or_fail(vfs, vfs->wal_sync_fd);
}
