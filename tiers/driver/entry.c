/* Objects by name: the entries of objects/. */
#include "tiers/bucket/private.h"
#include "tiers/driver/driver.h"
#include "tiers/files.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

static const char label_key[] = "user.keigo.label";

/* A bucket's catalog is part of its host, and shares that device's epochs. */
void device_note_change(struct device *device)
{
	(device->bucket ? device->host : device)->private->changed = true;
}

bool device_has_changed(const struct device *device)
{
	return device->private->changed;
}

void device_forget_change(struct device *device)
{
	device->private->changed = false;
}

static int open_entry(struct device *device, const struct object_name *name)
{
	char text[OBJECT_NAME_SIZE];

	return sys_open(device->objects_fd, object_name_format(text, name), O_RDONLY | O_NOFOLLOW, 0);
}

int object_set_label(struct device *device, const struct object_name *name, const void *label, size_t size)
{
	AUTO_CLOSE int fd = open_entry(device, name);

	if (fd < 0)
		return fd;
	int result = sys_set_xattr(fd, label_key, label, size);
	device_note_change(device);
	/* ext4 says ENOSPC of a value that does not fit in a block. */
	return result == -ERANGE || result == -ENOSPC ? -E2BIG : result;
}

ssize_t object_get_label(struct device *device, const struct object_name *name, void *label, size_t size)
{
	AUTO_CLOSE int fd = open_entry(device, name);

	return fd < 0 ? fd : sys_get_xattr(fd, label_key, label, size);
}

int object_stat_name(struct device *device, const struct object_name *name, struct stat *status)
{
	char text[OBJECT_NAME_SIZE];
	struct stub stub;
	int result = sys_stat(device->objects_fd, object_name_format(text, name), status);

	if (result == 0 && device->bucket && (result = stub_load(device->objects_fd, text, &stub)) == 0)
		stub_describe(&stub, status);
	return result;
}

static int rename_entry(struct device *device, const struct object_name *from, const struct object_name *to)
{
	char old_text[OBJECT_NAME_SIZE], new_text[OBJECT_NAME_SIZE];

	object_name_format(old_text, from);
	object_name_format(new_text, to);
	int result = sys_rename(device->objects_fd, old_text, device->objects_fd, new_text, 0);
	device_entries_changed(device);
	if (from->kind == OBJECT_HOME || to->kind == OBJECT_HOME)
		device_note_change(device);
	return result;
}

int object_rename(struct device *device, const struct object_name *from, const struct object_name *to)
{
	if (!device->bucket)
		return rename_entry(device, from, to);
	LOCKED(&device->bucket->catalog_lock);
	return stub_remove(device->bucket, to) ?: rename_entry(device, from, to);
}

static int remove_stub(struct bucket *bucket, const struct object_name *name)
{
	LOCKED(&bucket->catalog_lock);
	return stub_remove(bucket, name);
}

int object_remove(struct device *device, const struct object_name *name)
{
	char text[OBJECT_NAME_SIZE];

	object_name_format(text, name);
	int result = device->bucket ? remove_stub(device->bucket, name) : sys_unlink(device->objects_fd, text);
	if (name->kind == OBJECT_HOME)
		device_note_change(device);
	return result == -ENOENT ? 0 : result;
}

/* The kernel refuses a read lease while the file is open for writing. Network file systems refuse leases for other
 * reasons too, so they are not asked. */
int object_has_writers(struct device *device, const struct object_name *name)
{
	if (device->is_remote)
		return 0;
	AUTO_CLOSE int fd = open_entry(device, name);
	if (fd < 0)
		return fd;
	/* An open during our short lease sends a signal: make it one that is ignored, not the fatal SIGIO. */
	if (fcntl(fd, F_SETSIG, SIGURG) < 0)
		return -errno;
	return fcntl(fd, F_SETLEASE, F_RDLCK) < 0 && errno == EAGAIN;
}

struct scan {
	int (*visit)(void *context, const char *entry, const struct object_name *name);
	void *context;
	const struct bucket *bucket;
};

static int scan_entry(void *context, const struct dirent *entry)
{
	const struct scan *scan = context;
	struct object_name name;
	bool may_be_file = entry->d_type == DT_REG || entry->d_type == DT_UNKNOWN;
	bool is_object = may_be_file && object_name_parse(entry->d_name, &name);

	if (is_object && scan->bucket && bucket_lacks(scan->bucket, &name))
		return 0;
	return scan->visit(scan->context, entry->d_name, is_object ? &name : NULL);
}

int object_scan(struct device *device, int (*visit)(void *context, const char *entry, const struct object_name *name),
		void *context)
{
	int fd = sys_open(device->root_fd, "objects", O_RDONLY | O_DIRECTORY | O_NOFOLLOW, 0);

	return directory_walk(fd, scan_entry, &(struct scan){visit, context, device->bucket});
}

static int set_aside(struct device *device, const char *entry)
{
	AUTO_CLOSE int aside = sys_open(device->root_fd, "lost+found", O_RDONLY | O_DIRECTORY | O_NOFOLLOW, 0);
	char name[NAME_MAX + 1];

	if (aside < 0)
		return aside;
	int result = sys_rename(device->objects_fd, entry, aside, entry, RENAME_NOREPLACE);
	for (unsigned serial = 1; result == -EEXIST; serial++) {
		snprintf(name, sizeof(name), "%.240s~%u", entry, serial);
		result = sys_rename(device->objects_fd, entry, aside, name, RENAME_NOREPLACE);
	}
	device_entries_changed(device);
	device_note_change(device);
	return result ?: sys_sync_dir(aside);
}

int object_set_aside(struct device *device, const char *entry)
{
	if (!device->bucket)
		return set_aside(device, entry);
	LOCKED(&device->bucket->catalog_lock);
	return set_aside(device, entry);
}
