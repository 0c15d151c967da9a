/* Exporting a tree as a plain directory. It is built in a hidden directory and moved up when it is whole and durable,
 * so that no engine opens half a database. A file that cannot be read is reported, and the rest still come out. */
#include "tiers/offline/export.h"

#include "tiers/acl.h"
#include "tiers/copy.h"
#include "tiers/files.h"
#include "tiers/sys.h"

#include <fcntl.h>
#include <ftw.h>
#include <sys/xattr.h>
#include <unistd.h>

static int add_step(struct exporter *exporter, struct item *item, char *path)
{
	struct step *steps =
		path ? array_grow(exporter->steps, &exporter->capacity, exporter->count, sizeof(*steps)) : NULL;

	if (!steps) {
		free(path);
		return -ENOMEM;
	}
	exporter->steps = steps;
	steps[exporter->count++] = (struct step){item, exporter->listing, path};
	if (!export_outcome(exporter, item)->names++)
		job_count(exporter->job, &item->record);
	return 0;
}

static int add_child(void *context, const struct map_name *name)
{
	struct exporter *exporter = context;
	struct item *item = inventory_find(&exporter->inventory, name->node);
	char *path;

	if (!item || (S_ISDIR(item->record.mode) && export_outcome(exporter, item)->names) || strchr(name->name, '/'))
		return error_set(&exporter->job->error, -EBADMSG,
				 "the map is inconsistent; run keigoctl fsck --repair");
	return asprintf(&path, "%s/%s", exporter->steps[exporter->listing].path, name->name) < 0
		       ? -ENOMEM
		       : add_step(exporter, item, path);
}

static int plan(struct exporter *exporter, const char *path)
{
	struct map *map = exporter->inventory.store->map;
	struct record top;
	char inside[PATH_MAX];
	const char *rest;
	/* For a move, the mount point always means the whole volume, since the user may delete the tiers afterwards. */
	int result = job_locate(exporter->job, map, path, !exporter->moves, inside)
			     ?: tree_resolve(map, inside, &top, &rest);

	if (result == 0 && (*rest || !S_ISDIR(top.mode)))
		result = *rest ? -ENOENT : -ENOTDIR;
	if (result == 0)
		result = add_step(exporter, inventory_find(&exporter->inventory, top.id), strdup("."));
	for (; result == 0 && exporter->listing < exporter->count; exporter->listing++)
		if (S_ISDIR(exporter->steps[exporter->listing].item->record.mode))
			result = map_names_in(map, exporter->steps[exporter->listing].item->record.id, 0, add_child,
					      exporter);
	exporter->flow.total = exporter->job->bytes;
	return job_fail(exporter->job, result, "cannot export %s", path);
}

static int is_not_stage(UNUSED void *context, const char *entry)
{
	return strcmp(entry, STAGE) != 0 && strcmp(entry, "lost+found") != 0;
}

static int remove_one(const char *path, UNUSED const struct stat *status, UNUSED int type, UNUSED struct FTW *walk)
{
	return remove(path);
}

int export_discard(struct exporter *exporter, const char *name)
{
	char path[PATH_MAX + NAME_MAX + 2];

	snprintf(path, sizeof(path), "%s/%s", exporter->directory, name);
	return nftw(path, remove_one, 16, FTW_DEPTH | FTW_PHYS | FTW_MOUNT) < 0 && errno != ENOENT ? -errno : 0;
}

void export_abandon(struct exporter *exporter)
{
	int result = exporter->stage < 0 ? 0 : export_discard(exporter, STAGE);

	if (result < 0)
		job_report(exporter->job, FINDING_NOTE, "cannot remove %s/" STAGE ", which is of no use: %s",
			   exporter->directory, strerror(-result));
	else if (exporter->made_target)
		rmdir(exporter->directory);
}

/* Removes ACLs inherited from the target's parent, which would change who has access to the exported files. */
static int drop_acls(int fd)
{
	static const char *const names[] = {ACL_ACCESS_XATTR, ACL_DEFAULT_XATTR};

	for (size_t i = 0; i < ARRAY_SIZE(names); i++)
		if (fgetxattr(fd, names[i], NULL, 0) > 0 && fremovexattr(fd, names[i]) < 0)
			return -errno;
	return 0;
}

static int open_stage(struct exporter *exporter)
{
	int result = directory_each(exporter->target, ".", is_not_stage, NULL);

	if (result > 0)
		return error_set(&exporter->job->error, -ENOTEMPTY,
				 "%s is not empty; export to a new or empty directory", exporter->directory);
	if (result == 0)
		result = export_discard(exporter, STAGE);
	if (result == 0)
		result = sys_mkdir(exporter->target, STAGE, 0700);
	if (result == 0)
		result = exporter->stage = sys_open(exporter->target, STAGE, O_RDONLY | O_DIRECTORY | O_NOFOLLOW, 0);
	return job_fail(exporter->job, result < 0 ? result : drop_acls(exporter->stage), "cannot write to %s",
			exporter->directory);
}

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

static int copy_xattrs(struct exporter *exporter, const struct step *step, int fd)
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

/* Returns a descriptor. */
static int open_source(const struct found_object *source)
{
	struct object *object;
	int result = source ? object_open(source->device, &source->name, 0, &object) : -ENOENT;

	if (result < 0)
		return result;
	result = object_reopen(object, O_RDONLY);
	object_unref(object);
	return result;
}

/* Replaces the bytes of `to` with those of `source`, which may be NULL. -EBADMSG if they are not the record's.
 * With a `to` of -1 it only checks them. */
static int copy_from(struct flow *flow, const struct record *record, const struct found_object *source, int to)
{
	AUTO_CLOSE int from = open_source(source);
	uint64_t checksum = record->checksum;

	flow->unreadable = from < 0;
	int result = MIN(from, 0);
	if (result == 0 && to >= 0)
		result = sys_truncate(to, 0);
	if (result == 0)
		result = flow_copy(flow, from, to, record->size, &checksum);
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
	return copy_xattrs(exporter, step, to);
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
		result = copy_xattrs(exporter, step, fd);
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
static int set_attributes(struct exporter *exporter, int at, const char *path, const struct record *record)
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
			       : copy_xattrs(exporter, step, -1);
	int result = map_node_target(exporter->inventory.store->map, record->id, target);
	return result == 0 && symlinkat(target, exporter->stage, step->path) < 0 ? -errno : result;
}

static int make_entry(struct exporter *exporter, const struct step *step)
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
	return set_attributes(exporter, exporter->stage, step->path, record);
}

int export_stage(struct exporter *exporter)
{
	int result = open_stage(exporter);

	if (result == 0)
		result =
			job_fail(exporter->job, export_check_room(exporter), "cannot write to %s", exporter->directory);
	for (size_t i = 1; result == 0 && i < exporter->count; i++)
		result = job_fail(exporter->job, make_entry(exporter, &exporter->steps[i]), "cannot export %s",
				  exporter->steps[i].path);
	return result < 0
		       ? result
		       : job_fail(exporter->job, sys_sync_all(exporter->target), "cannot sync %s", exporter->directory);
}

static int finish_directory(struct exporter *exporter, const struct step *step)
{
	AUTO_CLOSE int fd = sys_open(exporter->target, step->path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW, 0);

	/* The directory was created in the volume after the interrupted move that this run is finishing. */
	if (fd == -ENOENT && exporter->moves)
		return 0;
	int result = fd < 0 ? fd : copy_xattrs(exporter, step, fd);
	return result < 0 ? result : set_attributes(exporter, fd, ".", &step->item->record);
}

static int move_up(void *context, const char *entry)
{
	const struct exporter *exporter = context;

	return sys_rename(exporter->stage, entry, exporter->target, entry,
			  strcmp(entry, "lost+found") ? RENAME_NOREPLACE : 0);
}

int export_publish(struct exporter *exporter)
{
	int result = directory_each(exporter->stage, ".", move_up, exporter);

	for (size_t i = exporter->count; result == 0 && i-- > 1;)
		if (S_ISDIR(exporter->steps[i].item->record.mode))
			result = finish_directory(exporter, &exporter->steps[i]);
	return job_fail(exporter->job, result ?: sys_sync_all(exporter->target), "cannot finish %s",
			exporter->directory);
}

/* Once the stage is removed, no later run can resume. So set the target's attributes first, keeping it writable, and
 * again afterwards. */
int export_finish(struct exporter *exporter)
{
	struct record top = exporter->steps->item->record, writable = top;

	writable.mode |= S_IRWXU;
	int result = drop_acls(exporter->target) ?: copy_xattrs(exporter, exporter->steps, exporter->target);
	if (result == 0)
		result = set_attributes(exporter, exporter->target, ".", &writable);
	if (result == 0 && unlinkat(exporter->target, exporter->stage_name, AT_REMOVEDIR) < 0)
		result = -errno;
	if (result == 0)
		result = set_attributes(exporter, exporter->target, ".", &top);
	if (exporter->owners_lost)
		job_report(exporter->job, FINDING_NOTE,
			   "only root can keep other users' ownership; those files are yours");
	return job_fail(exporter->job, result ?: sys_sync_all(exporter->target), "cannot finish %s",
			exporter->directory);
}

int export_begin(struct exporter *exporter, struct job *job, const char *path, const char *directory, bool moves)
{
	struct store_options options = job_options(job, true);
	struct inventory *inventory = &exporter->inventory;
	int result = job_check_outside(job, directory);

	*exporter = (struct exporter){.job = job,
				      .directory = directory,
				      .moves = moves,
				      .target = -1,
				      .stage = -1,
				      .stage_name = STAGE,
				      .flow.job = job};
	if (result == 0)
		result = store_open(job->config, &options, &inventory->store, &job->error);
	if (result == 0)
		result = store_recover(inventory->store, &(struct recovery){.keeps_copies = true}, &job->error);
	if (result == 0)
		result = job_fail(job, store_mark_clean(inventory->store), "cannot sync the volume");
	if (result == 0)
		result = inventory_take(inventory, &job->error);
	if (result < 0)
		return result;
	exporter->outcomes = calloc(inventory->item_count + 1, sizeof(*exporter->outcomes));
	result = exporter->outcomes ? plan(exporter, path) : -ENOMEM;
	if (result < 0)
		return result;
	exporter->made_target = !file_exists(AT_FDCWD, directory);
	exporter->target = directory_make(AT_FDCWD, directory);
	return job_fail(job, MIN(exporter->target, 0), "cannot write to %s", directory);
}

void export_end(struct exporter *exporter)
{
	for (size_t i = 0; i < exporter->count; i++)
		free(exporter->steps[i].path);
	free(exporter->steps);
	free(exporter->outcomes);
	cleanup_close(&exporter->stage);
	cleanup_close(&exporter->target);
	inventory_release(&exporter->inventory);
	store_close(exporter->inventory.store);
}

/* Removes what has been moved up from the stage, so that no engine opens half a database and a second run can start. */
static void unpublish(struct exporter *exporter)
{
	for (size_t i = 1; i < exporter->count && exporter->steps[i].parent == 0; i++) {
		const char *path = exporter->steps[i].path;
		int result = file_exists(exporter->stage, path) ? 0 : export_discard(exporter, path);

		if (result < 0)
			job_report(exporter->job, FINDING_NOTE, "cannot remove %s/%s, which may be incomplete: %s",
				   exporter->directory, path, strerror(-result));
	}
}

int offline_export(struct job *job, const char *path, const char *directory)
{
	struct exporter exporter;
	int result = export_begin(&exporter, job, path, directory, false) ?: export_stage(&exporter);

	if (result == 0) {
		result = export_publish(&exporter) ?: export_finish(&exporter);
		if (result < 0)
			unpublish(&exporter);
	}
	if (result < 0)
		export_abandon(&exporter);
	export_end(&exporter);
	return result;
}
