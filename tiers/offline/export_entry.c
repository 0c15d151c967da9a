/* Exporting one name of the tree: its bytes, xattrs and attributes. A file that cannot be read is reported and left
 * out, so that the rest still come out. */
#include "tiers/offline/export.h"

#include "tiers/acl.h"
#include "tiers/copy.h"
#include "tiers/files.h"
#include "tiers/sys.h"

#include <fcntl.h>
#include <sys/xattr.h>
#include <unistd.h>

/* Sets an xattr on `fd`. If that is negative, sets it by path: a special file must not be opened. */
static int write_xattr(const struct exporter *exporter, const struct step *step, int fd, const char *name,
		       const char *value, size_t size)
{
	char path[PATH_MAX + 32];

	if (fd >= 0)
		return sys_set_xattr(fd, name, value, size);
	snprintf(path, sizeof(path), "/proc/self/fd/%d/%s", exporter->stage, step->path);
	return lsetxattr(path, name, value, size, 0) < 0 ? -errno : 0;
}

/* Reports an xattr that could not be set. If it is the access ACL, also narrows the group's bits: they were the ACL's
 * mask, and would now apply to the owning group. */
static void lose_xattr(struct exporter *exporter, const struct step *step, const char *name, const char *value,
		       size_t size, int cause)
{
	job_report(exporter->job, FINDING_REMAINS, "%s loses its xattr %s: %s", step->path, name, strerror(-cause));
	if (!strcmp(name, ACL_ACCESS_XATTR))
		export_outcome(exporter, step->item)->withheld = ~acl_narrow(value, size, ~(mode_t)0);
}

int export_copy_xattrs(struct exporter *exporter, const struct step *step, int fd)
{
	struct map *map = exporter->inventory.store->map;
	AUTO_FREE char *list = malloc(XATTR_LIST_MAX + XATTR_SIZE_MAX);
	ssize_t length = list ? map_xattr_list(map, step->item->record.id, list, XATTR_LIST_MAX) : -ENOMEM;

	/* In reverse, as ACLs sort first and may take away the permission to set the others. */
	for (const char *name = list + MAX(length, 0); name > list;) {
		char *value = list + XATTR_LIST_MAX;

		for (name--; name > list && name[-1];)
			name--;
		ssize_t size = acl_xattr_get(map, &step->item->record, name, value, XATTR_SIZE_MAX);
		int result = size < 0 ? (int)size : write_xattr(exporter, step, fd, name, value, size);
		if (result < 0)
			lose_xattr(exporter, step, name, value, MAX(size, 0), result);
	}
	return (int)MIN(length, 0);
}

/* Replaces the bytes of `to` with those of `source`, which may be NULL. -EBADMSG if they are not the record's.
 * With a `to` of -1 it only checks them. */
static int copy_from(struct flow *flow, const struct record *record, const struct found_object *source, int to)
{
	struct flow_source from = {-1};
	uint64_t checksum = record->checksum;
	int result = source ? object_open(source->device, &source->name, source->device->bucket ? OBJECT_UNCACHED : 0,
					  &from.object)
			    : -ENOENT;

	flow->unreadable = result < 0;
	if (result == 0 && to >= 0)
		result = sys_truncate(to, 0);
	if (result == 0)
		result = flow_copy(flow, from, to, record->size, &checksum);
	object_unref(from.object);
	return result == 0 && record->has_checksum && checksum != record->checksum ? -EBADMSG : result;
}

/* A cached copy that matches the file's checksum, or NULL. */
static const struct found_object *find_sound_copy(const struct item *item)
{
	for (const struct found_object *copy = item->objects; copy < item->objects + item->object_count; copy++) {
		struct object *object;
		uint64_t checksum;

		if (copy->name.kind != OBJECT_COPY || !item_has_copy(item, copy) ||
		    object_open(copy->device, &copy->name, 0, &object) < 0)
			continue;
		int result = copy_checksum(object, item->record.size, (struct pace){0}, &checksum);
		object_unref(object);
		if (result == 0 && checksum == item->record.checksum)
			return copy;
	}
	return NULL;
}

static int copy_bytes(struct exporter *exporter, const struct step *step, int to)
{
	const struct item *item = step->item;
	int result = copy_from(&exporter->flow, &item->record, item_object(item, OBJECT_HOME, item->record.device), to);
	const struct found_object *copy =
		result == -EBADMSG || exporter->flow.unreadable ? find_sound_copy(item) : NULL;

	if (!copy)
		return result;
	job_report(exporter->job, FINDING_NOTE, "%s is bad on its own tier, and comes from its copy on \"%s\"",
		   step->path, copy->device->tier_name);
	return copy_from(&exporter->flow, &item->record, copy, to);
}

static void report_damage(struct exporter *exporter, const struct step *step)
{
	job_report(exporter->job, FINDING_REMAINS, "%s is damaged: its bytes are not those that were written",
		   step->path);
}

/* Returns 1 if the file could not be read, and is left out. */
static int copy_out(struct exporter *exporter, const struct step *step)
{
	const struct record *record = &step->item->record;
	AUTO_CLOSE int to = sys_open(exporter->stage, step->path, O_WRONLY | O_CREAT | O_EXCL, 0600);

	if (to < 0)
		return to;
	int result = record->device ? copy_bytes(exporter, step, to) : sys_truncate(to, record->size);
	if (record->device && exporter->flow.unreadable) {
		job_report(exporter->job, FINDING_REMAINS, "%s is left out: %s", step->path,
			   result == -ENOENT ? "it is missing from its tier" : strerror(-result));
		return sys_unlink(exporter->stage, step->path) ?: 1;
	}
	if (result == -EBADMSG)
		report_damage(exporter, step);
	else if (result < 0)
		return result;
	return export_copy_xattrs(exporter, step, to);
}

/* An object that was imported in place may still have xattrs that the file has since lost. Its label stays. */
static int strip_xattrs(int fd)
{
	AUTO_FREE char *list = malloc(XATTR_LIST_MAX);

	if (!list)
		return -ENOMEM;
	ssize_t length = flistxattr(fd, list, XATTR_LIST_MAX);
	if (length < 0)
		return errno == ENOTSUP ? 0 : -errno;
	for (const char *name = list; name < list + length; name += strlen(name) + 1)
		if (xattr_is_carried(name) && fremovexattr(fd, name) < 0)
			return -errno;
	return 0;
}

/* Verifies a file that will be linked, not copied. This is the last chance, since the volume is about to drop its
 * checksum and any cached bytes. Returns 1 if it is damaged or unreadable. */
static int verify_in_place(struct exporter *exporter, const struct step *step)
{
	const struct record *record = &step->item->record;

	if (!record->has_checksum) {
		exporter->flow.total -= record->size;
		return 0;
	}
	int result = copy_from(&exporter->flow, record, item_object(step->item, OBJECT_HOME, record->device), -1);
	if (exporter->flow.unreadable)
		job_report(exporter->job, FINDING_REMAINS, "%s cannot be read: %s", step->path, strerror(-result));
	else if (result == -EBADMSG)
		report_damage(exporter, step);
	else
		return result;
	return 1;
}

/* Returns 1 if the file has to be copied instead. */
static int link_out(struct exporter *exporter, const struct step *step)
{
	const struct item *item = step->item;
	const struct found_object *home = item_object(item, OBJECT_HOME, item->record.device);
	char name[OBJECT_NAME_SIZE];

	if (linkat(home->device->objects_fd, object_name_format(name, &home->name), exporter->stage, step->path, 0) <
	    0) {
		exporter->flow.total += item->record.size;
		return 1;
	}
	exporter->job->adopted_bytes += item->record.size;
	AUTO_CLOSE int fd = sys_open(exporter->stage, step->path, O_RDONLY | O_NOFOLLOW, 0);
	int result = fd < 0 ? fd : strip_xattrs(fd);
	if (result == 0)
		result = export_copy_xattrs(exporter, step, fd);
	if (result == 0 && !exporter->job->progress(exporter->job->context, "Copying", true, exporter->flow.done,
						    exporter->flow.total))
		result = -ECANCELED;
	return result;
}

/* Returns 1 if it is left out. */
static int make_file(struct exporter *exporter, const struct step *step)
{
	if (item_object(step->item, OBJECT_JOURNAL, step->item->record.device)) {
		job_report(exporter->job, FINDING_REMAINS, "%s is left out: its journal could not be replayed",
			   step->path);
		return 1;
	}
	if (export_can_link(exporter, step->item)) {
		int result = verify_in_place(exporter, step);

		if (result != 0 || (result = link_out(exporter, step)) <= 0)
			return result;
	}
	/* Another program may have taken the room since the start. */
	return export_check_room_for(exporter, step->item) ?: copy_out(exporter, step);
}

/* The owner goes first, since a change of owner clears set-id bits. */
int export_set_attributes(struct exporter *exporter, int at, const char *path, const struct record *record)
{
	mode_t withheld = export_outcome(exporter, inventory_find(&exporter->inventory, record->id))->withheld;

	if (fchownat(at, path, record->uid, record->gid, AT_SYMLINK_NOFOLLOW) < 0) {
		if (errno != EPERM && errno != EINVAL)
			return -errno;
		exporter->owners_lost = true;
	}
	if (!S_ISLNK(record->mode) && fchmodat(at, path, record->mode & ALLPERMS & ~withheld, 0) < 0)
		return -errno;
	return utimensat(at, path, (struct timespec[]){record->atime, record->mtime}, AT_SYMLINK_NOFOLLOW) < 0 ? -errno
													       : 0;
}

static int make_special(struct exporter *exporter, const struct step *step)
{
	const struct record *record = &step->item->record;
	char target[PATH_MAX];

	if (!S_ISLNK(record->mode))
		return mknodat(exporter->stage, step->path, (record->mode & S_IFMT) | 0600, record->rdev) < 0
			       ? -errno
			       : export_copy_xattrs(exporter, step, -1);
	int result = map_node_target(exporter->inventory.store->map, record->id, target);
	return result == 0 && symlinkat(target, exporter->stage, step->path) < 0 ? -errno : result;
}

int export_make_entry(struct exporter *exporter, const struct step *step)
{
	const struct record *record = &step->item->record;
	const char **first = &export_outcome(exporter, step->item)->first_path;

	if (*first)
		return linkat(exporter->stage, *first, exporter->stage, step->path, 0) < 0 ? -errno : 0;
	if (S_ISDIR(record->mode))
		return sys_mkdir(exporter->stage, step->path, 0700);
	int result = S_ISREG(record->mode) ? make_file(exporter, step) : make_special(exporter, step);
	if (result != 0)
		return MIN(result, 0);
	*first = step->path;
	return export_set_attributes(exporter, exporter->stage, step->path, record);
}
