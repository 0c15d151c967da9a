#include "daemon/control/listen.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/un.h>
#include <unistd.h>

/* Makes `path` a directory that everyone can enter and only we can change, or refuses the one that is there. */
static int prepare_directory(const char *path)
{
	struct stat status;

	if (mkdir(path, 0755) < 0 && errno != EEXIST)
		return -errno;
	if (lstat(path, &status) < 0)
		return -errno;
	if (!S_ISDIR(status.st_mode) || status.st_uid != geteuid() || (status.st_mode & 022))
		return -EPERM;
	return (status.st_mode & 0755) == 0755 || chmod(path, 0755) == 0 ? 0 : -errno;
}

static bool is_served(const struct sockaddr_un *address, int type)
{
	AUTO_CLOSE int fd = socket(AF_UNIX, type | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);

	return connect(fd, (const struct sockaddr *)address, sizeof(*address)) == 0 || errno == EAGAIN;
}

static int listen_at(struct listener *listener, int type, bool takes_over)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	struct stat status;

	memcpy(address.sun_path, listener->path, sizeof(address.sun_path));
	if (!takes_over && is_served(&address, type))
		return -EADDRINUSE;
	if (unlink(listener->path) < 0 && errno != ENOENT)
		return -errno;

	AUTO_CLOSE int fd = socket(AF_UNIX, type | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	if (fd < 0 || bind(fd, (const struct sockaddr *)&address, sizeof(address)) < 0)
		return -errno;
	if (chmod(listener->path, 0666) < 0 || stat(listener->path, &status) < 0 || listen(fd, SOMAXCONN) < 0) {
		int result = -errno;

		unlink(listener->path);
		return result;
	}
	listener->inode = status.st_ino;
	listener->fd = fd;
	fd = -1;
	return 0;
}

static int listen_in(struct listener *listener, const struct mount *mount, const char *directory, const char *purpose,
		     int type, bool is_new_mount)
{
	int result = prepare_directory(directory);

	if (result < 0)
		return result;
	if (mount->device) {
		mount_socket_path(mount, directory, purpose, listener->path);
		result = listen_at(listener, type, is_new_mount);
		if (result != -EADDRINUSE)
			return result;
	}
	/* The mount was moved or detached, and another may have taken its place.
	 * Name the socket after the supervisor; clients learn that from the mount's xattr. */
	snprintf(listener->path, sizeof(listener->path), "%.60s/pid%d.%.16s", directory, getppid(), purpose);
	return listen_at(listener, type, false);
}

int listener_open(struct listener *listener, const char *mountpoint, const char *purpose, int type, bool is_new_mount,
		  struct error *error)
{
	char directory[SOCKET_PATH_SIZE];
	struct mount mount;
	int result = 0;

	*listener = (struct listener){.fd = -1};
	if (mounts_find(mountpoint, &mount) < 0 || strcmp(mount.point, mountpoint) != 0)
		mount = (struct mount){.allow_other = true};
	mount.owner = geteuid();

	for (unsigned choice = 0; mount_socket_directory(&mount, choice, directory); choice++) {
		result = listen_in(listener, &mount, directory, purpose, type, is_new_mount);
		if (result == 0)
			return 0;
	}
	return error_set(error, result,
			 "cannot make the %s socket: %s; one of /run/keigofs, /run/user/%u/keigofs and /tmp/keigofs-%u "
			 "must be a directory that only this user can change",
			 purpose, strerror(-result), mount.owner, mount.owner);
}

void listener_close(struct listener *listener)
{
	struct stat status;

	if (listener->fd < 0)
		return;
	if (lstat(listener->path, &status) == 0 && status.st_ino == listener->inode)
		unlink(listener->path);
	close(listener->fd);
	listener->fd = -1;
}
