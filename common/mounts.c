#include "common/mounts.h"

#include <dirent.h>
#include <errno.h>
#include <libmount.h>
#include <stdio.h>
#include <string.h>
#include <sys/sysmacros.h>

int mount_table_each(const char *file, void (*visit)(void *context, struct libmnt_fs *entry), void *context)
{
	struct libmnt_table *table = mnt_new_table();
	struct libmnt_iter *position = mnt_new_iter(MNT_ITER_FORWARD);
	int result = table && position ? mnt_table_parse_file(table, file) : -ENOMEM;

	for (struct libmnt_fs *entry; result == 0 && mnt_table_next_fs(table, position, &entry) == 0;)
		if (mnt_fs_get_target(entry))
			visit(context, entry);
	mnt_free_iter(position);
	mnt_unref_table(table);
	return result > 0 ? -EINVAL : result;
}

struct visitor {
	void (*visit)(void *context, const struct mount *mount);
	void *context;
};

static bool copy_path(char out[PATH_MAX], const char *path)
{
	return path && snprintf(out, PATH_MAX, "%s", path) < PATH_MAX;
}

static void visit_if_ours(void *context, struct libmnt_fs *entry)
{
	const struct visitor *visitor = context;
	char *owner = NULL;

	if (!mnt_fs_match_fstype(entry, "fuse.keigofs,fuseblk.keigofs"))
		return;
	struct mount mount = {
		.device = mnt_fs_get_devno(entry),
		.allow_other = mnt_fs_get_option(entry, "allow_other", NULL, NULL) == 0,
		.is_sync = mnt_fs_get_option(entry, "sync", NULL, NULL) == 0,
	};
	if (mnt_fs_get_option(entry, "user_id", &owner, NULL) == 0 && owner)
		mount.owner = strtoul(owner, NULL, 10);
	if (copy_path(mount.root, mnt_fs_get_root(entry)) && copy_path(mount.point, mnt_fs_get_target(entry)))
		visitor->visit(visitor->context, &mount);
}

int mounts_each(void (*visit)(void *context, const struct mount *mount), void *context)
{
	return mount_table_each(OWN_MOUNT_TABLE, visit_if_ours, &(struct visitor){visit, context});
}

int mounts_each_of(pid_t process, void (*visit)(void *context, const struct mount *mount), void *context)
{
	char path[48];

	snprintf(path, sizeof(path), "/proc/%d/mountinfo", process);
	return mount_table_each(path, visit_if_ours, &(struct visitor){visit, context});
}

static void keep_same_device(void *context, const struct mount *mount)
{
	struct mount *wanted = context;

	if (mount->device == wanted->device)
		*wanted = *mount;
}

pid_t mounts_find_holder(dev_t device, struct mount *mount)
{
	DIR *processes = opendir("/proc");
	pid_t holder = 0;

	*mount = (struct mount){.device = device};
	if (!processes)
		return 0;
	for (const struct dirent *entry; !holder && (entry = readdir(processes));) {
		pid_t process = (pid_t)strtol(entry->d_name, NULL, 10);

		if (process > 0 && mounts_each_of(process, keep_same_device, mount) == 0 && mount->point[0])
			holder = process;
	}
	closedir(processes);
	return holder;
}

struct search {
	const char *path;
	struct mount *best;
};

static void keep_deepest(void *context, const struct mount *mount)
{
	struct search *search = context;

	if (path_below(search->path, mount->point) && strlen(mount->point) >= strlen(search->best->point))
		*search->best = *mount;
}

int mounts_find(const char *path, struct mount *mount)
{
	struct search search = {path, mount};

	mount->point[0] = '\0';
	int result = mounts_each(keep_deepest, &search);
	return result == 0 && !mount->point[0] ? -ENOENT : result;
}

bool mount_socket_directory(const struct mount *mount, unsigned choice, char directory[SOCKET_PATH_SIZE])
{
	/* Only its owner can enter a user's runtime directory, so it suits only a mount that no one else can use. */
	unsigned runtime = mount->allow_other ? 2 : 1;

	if (choice == 0)
		snprintf(directory, SOCKET_PATH_SIZE, "/run/keigofs");
	else if (choice == runtime)
		snprintf(directory, SOCKET_PATH_SIZE, "/run/user/%u/keigofs", mount->owner);
	else
		snprintf(directory, SOCKET_PATH_SIZE, "/tmp/keigofs-%u", mount->owner);
	return choice <= 2;
}

void mount_socket_path(const struct mount *mount, const char *directory, const char *purpose,
		       char path[SOCKET_PATH_SIZE])
{
	snprintf(path, SOCKET_PATH_SIZE, "%.60s/%u-%u.%.16s", directory, major(mount->device), minor(mount->device),
		 purpose);
}
