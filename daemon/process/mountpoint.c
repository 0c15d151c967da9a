#include "daemon/process/mountpoint.h"

#include "common/mounts.h"
#include "daemon/fuse/wire.h"
#include "daemon/process/block_device.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <fuse.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <sys/wait.h>
#include <unistd.h>

#ifdef __SANITIZE_ADDRESS__
#include <sanitizer/lsan_interface.h>
#endif

#ifndef MOVE_MOUNT_BENEATH
#define MOVE_MOUNT_BENEATH 0x200 /* Linux 6.5 */
#endif

#define PROBE_PATIENCE (3 * SECOND)

dev_t mountpoint_device(const char *point)
{
	struct statx status;

	if (statx(AT_FDCWD, point, AT_STATX_DONT_SYNC, 0, &status) < 0)
		return 0;
	return makedev(status.stx_dev_major, status.stx_dev_minor);
}

pid_t mountpoint_probe(const char *point)
{
	struct statx status;
	pid_t pid = fork();

	if (pid != 0)
		return pid;
	closefrom(0);
	_exit(statx(AT_FDCWD, point, AT_STATX_FORCE_SYNC, STATX_MODE, &status) < 0 ? errno : 0);
}

static bool has_keigofs(const char *point)
{
	struct mount mount;

	return mounts_find(point, &mount) == 0 && strcmp(mount.point, point) == 0 &&
	       mount.device == mountpoint_device(point);
}

static bool is_dead(const char *point)
{
	int64_t deadline = clock_now() + PROBE_PATIENCE;
	pid_t probe = mountpoint_probe(point);
	int status = 0;

	while (probe > 0 && waitpid(probe, &status, WNOHANG) == 0) {
		if (clock_now() > deadline) {
			kill(probe, SIGKILL);
			return false;
		}
		clock_sleep(MILLISECOND);
	}
	return WEXITSTATUS(status) == ENOTCONN || WEXITSTATUS(status) == ECONNABORTED;
}

static int refuse_live(const char *point, struct error *error)
{
	return error_set(error, -EBUSY, "%s is already mounted by a running keigofs; unmount it first", point);
}

static void warn_if_occupied(DIR *directory, const char *point)
{
	for (const struct dirent *entry; (entry = readdir(directory));) {
		if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0) {
			log_warning(
				"%s is not empty: the mount hides \"%s\"; \"keigoctl import\" adopts existing files",
				point, entry->d_name);
			return;
		}
	}
}

int mountpoint_resolve(const char *path, char point[PATH_MAX], struct error *error)
{
	/* With a trailing slash, realpath() would look inside a dead mount. */
	AUTO_FREE char *tidy = config_absolute_path(NULL, path);

	if (!tidy || !realpath(tidy, point))
		return error_set(error, -errno, "mount point %s: %m", path);
	if (has_keigofs(point))
		return is_dead(point) ? 0 : refuse_live(point, error);
	DIR *directory = opendir(point);
	if (!directory)
		return error_set(error, -errno, "mount point %s: %m", path);
	warn_if_occupied(directory, point);
	closedir(directory);
	return 0;
}

/* Follows links as far as `path` exists. */
static bool leads_below(const char *path, const char *point)
{
	char existing[PATH_MAX], real[PATH_MAX];

	if (path_below(path, point))
		return true;
	snprintf(existing, sizeof(existing), "%s", path);
	for (char *slash; !realpath(existing, real); *slash = '\0')
		if (!(slash = strrchr(existing, '/')))
			return false;
	return path_below(real, point);
}

int mountpoint_check_apart(const char *point, const struct config *config, struct error *error)
{
	char real[PATH_MAX];

	for (unsigned tier = 0; tier < config->tier_count; tier++) {
		for (unsigned i = 0; i < config->tiers[tier].path_count; i++) {
			const char *path = config->tiers[tier].paths[i];

			if (leads_below(path, point) || path_below(point, realpath(path, real) ? real : path))
				return config_tier_error(config, tier, i, error, -EINVAL,
							 "%s overlaps the mount point %s; mount somewhere else", path,
							 point);
		}
	}
	const char *own[] = {config->state, config->file};
	for (size_t i = 0; i < ARRAY_SIZE(own); i++)
		if (own[i] && leads_below(own[i], point))
			return error_set(error, -EINVAL, "the mount point %s would hide %s; mount somewhere else",
					 point, own[i]);
	return 0;
}

/* fusermount3 does not say why it failed, and being in use is the likely cause. */
static int unmount(const char *point, bool lazily)
{
	const char *words[] = {"fusermount3", lazily ? "-uqz" : "-uq", "--", point, NULL};
	pid_t helper;
	int status;

	if (umount2(point, UMOUNT_NOFOLLOW | (lazily ? MNT_DETACH : 0)) == 0)
		return 0;
	if (errno != EPERM)
		return -errno;
	int result = posix_spawnp(&helper, words[0], NULL, NULL, (char *const *)words, environ);
	if (result != 0)
		return -result;
	return waitpid(helper, &status, 0) == helper && status == 0 ? 0 : -EBUSY;
}

/* Returns the MOUNT_ATTR_ flags among `options`, having given the rest to the file system, or -1. */
static int configure(int context, char *options)
{
	int attributes = MOUNT_ATTR_NOSUID | MOUNT_ATTR_NODEV;

	while (options) {
		char *value = strsep(&options, ",");
		const char *key = strsep(&value, "=");

		if (strcmp(key, "exec") == 0)
			attributes &= ~MOUNT_ATTR_NOEXEC;
		else if (strcmp(key, "noexec") == 0)
			attributes |= MOUNT_ATTR_NOEXEC;
		else if (strcmp(key, "noatime") == 0)
			attributes |= MOUNT_ATTR_NOATIME;
		else if (fsconfig(context, value ? FSCONFIG_SET_STRING : FSCONFIG_SET_FLAG, key, value, 0) < 0)
			return -1;
	}
	return attributes;
}

/* Slides a new mount under the one at `point`. Returns its /dev/fuse, or -1 without root or on an older kernel. */
static int mount_beneath(const char *point, const char *type, const char *source, const char *options)
{
	AUTO_CLOSE int device = open("/dev/fuse", O_RDWR | O_CLOEXEC);
	AUTO_CLOSE int context = fsopen(type, FSOPEN_CLOEXEC);
	AUTO_FREE char *all = NULL;

	if (device < 0 || context < 0 ||
	    asprintf(&all, "fd=%d,rootmode=%o,user_id=%u,group_id=%u,%s", device, S_IFDIR, getuid(), getgid(),
		     options) < 0)
		return -1;
	int attributes = configure(context, all);
	if (attributes < 0 || fsconfig(context, FSCONFIG_SET_STRING, "source", source, 0) < 0 ||
	    fsconfig(context, FSCONFIG_CMD_CREATE, NULL, NULL, 0) < 0)
		return -1;
	AUTO_CLOSE int mount = fsmount(context, FSMOUNT_CLOEXEC, attributes);
	if (mount < 0 || move_mount(mount, "", AT_FDCWD, point, MOVE_MOUNT_F_EMPTY_PATH | MOVE_MOUNT_BENEATH) < 0)
		return -1;
	return fcntl(device, F_DUPFD_CLOEXEC, 0);
}

/* libfuse 3.14 leaks its copy of the options here, once. */
static int open_channel(const char *mountpoint, const char *options)
{
#ifdef __SANITIZE_ADDRESS__
	__lsan_disable();
#endif
	int fd = fuse_open_channel(mountpoint, options);
#ifdef __SANITIZE_ADDRESS__
	__lsan_enable();
#endif
	return fd;
}

/* libfuse mounts by itself or through fusermount3, and has printed the cause of a failure. */
static int mount_on_top(const char *point, bool is_block, const char *source, const char *options, struct error *error)
{
	AUTO_FREE char *name = NULL;
	AUTO_FREE char *all = NULL;

	if (asprintf(&name, "fsname=%s", source) < 0 ||
	    fuse_opt_add_opt(&all, is_block ? "nosuid,nodev,blkdev" : "nosuid,nodev") < 0 ||
	    fuse_opt_add_opt(&all, options) < 0 || fuse_opt_add_opt_escaped(&all, name) < 0)
		return error_set(error, -ENOMEM, "out of memory");
	int device = open_channel(point, all);
	if (device < 0)
		return error_set(error, -EPERM,
				 "cannot mount on %s; that takes root, or fusermount3 and access to /dev/fuse", point);
	fcntl(device, F_SETFD, FD_CLOEXEC);
	return device;
}

/* With `block` NULL, or if the kernel refuses it, the mount is a plain one. */
static int attach(const char *point, const char *block, const char *source, const char *options, struct error *error)
{
	int device = -1;

	if (has_keigofs(point)) {
		if (!is_dead(point))
			return refuse_live(point, error);
		log_info("replacing the dead mount on %s", point);
		if (block)
			device = mount_beneath(point, "fuseblk", block, options);
		if (device < 0)
			device = mount_beneath(point, "fuse", source, options);
		int result = unmount(point, true);
		if (result < 0) {
			cleanup_close(&device);
			return error_set(error, result, "cannot clear the dead mount on %s: %s", point,
					 strerror(-result));
		}
	}
	if (device < 0 && block)
		device = mount_on_top(point, true, block, options, error);
	return device >= 0 ? device : mount_on_top(point, false, source, options, error);
}

int mountpoint_attach(const char *point, const char *source, bool as_block, const char *options, struct error *error)
{
	char block[BLOCK_DEVICE_PATH_SIZE];
	AUTO_FREE char *all = NULL;

	if (asprintf(&all, "subtype=keigofs,default_permissions%s%s", geteuid() == 0 ? ",allow_other" : "", options) <
	    0)
		return error_set(error, -ENOMEM, "out of memory");
	AUTO_CLOSE int loop = as_block ? block_device_create(block) : -1;
	if (as_block && loop < 0 && geteuid() == 0)
		log_info("mounting without a block device, as no loop device can be had: %s", strerror(-loop));
	return attach(point, loop >= 0 ? block : NULL, source, all, error);
}

pid_t mountpoint_detach(const char *point, dev_t device)
{
	pid_t pid = fork();

	if (pid != 0)
		return pid;
	closefrom(STDERR_FILENO + 1);
	_exit(mountpoint_device(point) == device && unmount(point, false) < 0);
}

void mountpoint_abort(const char *point, dev_t device)
{
	/* A forced unmount aborts the connection first, and then fails because of this descriptor. */
	AUTO_CLOSE int pin = open(point, O_PATH | O_CLOEXEC);

	if (pin >= 0 && mountpoint_device(point) == device)
		umount2(point, MNT_FORCE | UMOUNT_NOFOLLOW);
}
