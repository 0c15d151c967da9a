/* The keigofs mounts that this process can see, and where their sockets are. No call here touches a mount,
 * so the daemon may use them on its own, and they work while one hangs. */
#pragma once

#include "common/util.h"

#include <limits.h>
#include <sys/types.h>

struct mount {
	char point[PATH_MAX];
	char root[PATH_MAX]; /* the volume's directory that shows there: "/", but for a bind mount */
	dev_t device;	     /* the same for every view of one daemon, and for each of its workers */
	uid_t owner;
	bool allow_other;
	bool is_sync; /* mounted with "-o sync" */
};

#define OWN_MOUNT_TABLE "/proc/self/mountinfo"

/* Visits each entry of a mountinfo file or an fstab, in order. Returns 0 or a negative errno. */
struct libmnt_fs;
int mount_table_each(const char *file, void (*visit)(void *context, struct libmnt_fs *entry), void *context);

/* Visits each keigofs mount, oldest first. Returns 0 or a negative errno. */
MUST_CHECK int mounts_each(void (*visit)(void *context, const struct mount *mount), void *context);
/* Likewise, as another process sees them. */
MUST_CHECK int mounts_each_of(pid_t process, void (*visit)(void *context, const struct mount *mount), void *context);

/* Finds a process in whose mount namespace the volume on `device` shows, and where. Returns its id, or 0. */
pid_t mounts_find_holder(dev_t device, struct mount *mount);

/* Finds the keigofs mount that holds `path`, which is absolute and has no links. -ENOENT if there is none. */
MUST_CHECK int mounts_find(const char *path, struct mount *mount);

enum { SOCKET_PATH_SIZE = 108 };

/* Writes the `choice`-th directory, best first, that may hold the mount's sockets. False when there is no such. */
bool mount_socket_directory(const struct mount *mount, unsigned choice, char directory[SOCKET_PATH_SIZE]);

/* Writes the path of the mount's socket for `purpose` ("control", "direct") in such a directory. */
void mount_socket_path(const struct mount *mount, const char *directory, const char *purpose,
		       char path[SOCKET_PATH_SIZE]);
