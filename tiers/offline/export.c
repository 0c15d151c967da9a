/* Exporting a tree as a plain directory. It is built in a hidden directory and moved up when it is whole and durable,
 * so that no engine opens half a database. A file that cannot be read is reported, and the rest still come out. */
#include "tiers/copy.h"
#include "tiers/files.h"
#include "tiers/offline/private.h"
#include "tiers/sys.h"

#include <fcntl.h>
#include <ftw.h>
#include <unistd.h>

#define STAGE ".keigofs-export"

/* One name of the tree. */
struct step {
	struct item *item;
	char *path; /* below the target */
};

struct exporter {
	struct job *job;
	struct inventory inventory;
	const char *directory;
	int target, stage;
	struct step *steps; /* parents first */
	size_t count, capacity, listing;
	const char **first_paths; /* by item: where it came out first */
	struct flow flow;
	bool owners_lost;
};

static int add_step(struct exporter *exporter, struct item *item, char *path)
{
	struct step *steps =
		path ? array_grow(exporter->steps, &exporter->capacity, exporter->count, sizeof(*steps)) : NULL;

	if (!steps) {
		free(path);
		return -ENOMEM;
	}
	exporter->steps = steps;
	steps[exporter->count++] = (struct step){item, path};
	if (!item->changed)
		job_count(exporter->job, &item->record);
	item->changed = true;
	return 0;
}

static int add_child(void *context, const struct map_name *name)
{
	struct exporter *exporter = context;
	struct item *item = inventory_find(&exporter->inventory, name->node);
	char *path;

	if (!item || (S_ISDIR(item->record.mode) && item->changed) || strchr(name->name, '/'))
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
	const char *rest;
	int result = tree_resolve(map, path, &top, &rest);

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

static int open_stage(struct exporter *exporter)
{
	char stage[PATH_MAX];

	exporter->target = directory_make(AT_FDCWD, exporter->directory);
	int result =
		exporter->target < 0 ? exporter->target : directory_each(exporter->target, ".", is_not_stage, NULL);
	if (result > 0)
		return error_set(&exporter->job->error, -ENOTEMPTY,
				 "%s is not empty; export to a new or empty directory", exporter->directory);
	snprintf(stage, sizeof(stage), "%s/" STAGE, exporter->directory);
	if (result == 0 && nftw(stage, remove_one, 16, FTW_DEPTH | FTW_PHYS | FTW_MOUNT) < 0 && errno != ENOENT)
		result = -errno;
	if (result == 0)
		result = sys_mkdir(exporter->target, STAGE, 0700);
	if (result == 0)
		result = exporter->stage = sys_open(exporter->target, STAGE, O_RDONLY | O_DIRECTORY | O_NOFOLLOW, 0);
	return job_fail(exporter->job, MIN(result, 0), "cannot write to %s", exporter->directory);
}

static int copy_xattrs(struct exporter *exporter, const struct step *step, int fd)
{
	struct map *map = exporter->inventory.store->map;
	AUTO_FREE char *list = malloc(XATTR_LIST_MAX + XATTR_SIZE_MAX);
	ssize_t length = list ? map_xattr_list(map, step->item->record.id, list, XATTR_LIST_MAX) : -ENOMEM;

	for (ssize_t at = 0; at < length; at += (ssize_t)strlen(list + at) + 1) {
		char *value = list + XATTR_LIST_MAX;
		ssize_t size = map_xattr_get(map, step->item->record.id, list + at, value, XATTR_SIZE_MAX);
		int result = size < 0 ? (int)size : sys_set_xattr(fd, list + at, value, size);

		if (result < 0)
			job_report(exporter->job, FINDING_REMAINS, "%s loses its xattr %s: %s", step->path, list + at,
				   strerror(-result));
	}
	return (int)MIN(length, 0);
}

/* Returns a descriptor. */
static int open_source(const struct sighting *source)
{
	struct object *object;
	int result = source ? object_open(source->device, &source->name, 0, &object) : -ENOENT;

	if (result < 0)
		return result;
	result = object_reopen(object, O_RDONLY);
	object_unref(object);
	return result;
}

/* Replaces the bytes of `to` with those of `source`, which may be NULL. -EBADMSG if they are not the record's. */
static int copy_from(struct flow *flow, const struct record *record, const struct sighting *source, int to)
{
	AUTO_CLOSE int from = open_source(source);
	uint64_t checksum = record->checksum;

	flow->unreadable = from < 0;
	int result = from < 0 ? from : sys_truncate(to, 0);
	if (result == 0)
		result = flow_copy(flow, from, to, record->size, &checksum);
	return result == 0 && record->has_checksum && checksum != record->checksum ? -EBADMSG : result;
}

/* A cached copy that matches the file's checksum, or NULL. */
static const struct sighting *find_sound_copy(const struct item *item)
{
	for (const struct sighting *copy = item->objects; copy < item->objects + item->object_count; copy++) {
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
	const struct sighting *copy = result == -EBADMSG || exporter->flow.unreadable ? find_sound_copy(item) : NULL;

	if (!copy)
		return result;
	job_report(exporter->job, FINDING_NOTE, "%s is bad on its own tier, and comes from its copy on \"%s\"",
		   step->path, copy->device->tier_name);
	return copy_from(&exporter->flow, &item->record, copy, to);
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
		job_report(exporter->job, FINDING_REMAINS, "%s is damaged: its bytes are not those that were written",
			   step->path);
	else if (result < 0)
		return result;
	return copy_xattrs(exporter, step, to);
}

/* The owner goes first, since a change of owner clears set-id bits. */
static int set_attributes(struct exporter *exporter, int at, const char *path, const struct record *record)
{
	if (fchownat(at, path, record->uid, record->gid, AT_SYMLINK_NOFOLLOW) < 0) {
		if (errno != EPERM && errno != EINVAL)
			return -errno;
		exporter->owners_lost = true;
	}
	if (!S_ISLNK(record->mode) && fchmodat(at, path, record->mode & ALLPERMS, 0) < 0)
		return -errno;
	return utimensat(at, path, (struct timespec[]){record->atime, record->mtime}, AT_SYMLINK_NOFOLLOW) < 0 ? -errno
													       : 0;
}

static int make_special(struct exporter *exporter, const struct step *step)
{
	const struct record *record = &step->item->record;
	char target[PATH_MAX];

	if (!S_ISLNK(record->mode))
		return mknodat(exporter->stage, step->path, (record->mode & S_IFMT) | 0600, record->rdev) < 0 ? -errno
													      : 0;
	int result = map_node_target(exporter->inventory.store->map, record->id, target);
	return result == 0 && symlinkat(target, exporter->stage, step->path) < 0 ? -errno : result;
}

static int make_entry(struct exporter *exporter, const struct step *step)
{
	const struct record *record = &step->item->record;
	const char **first = &exporter->first_paths[step->item - exporter->inventory.items];

	if (*first)
		return linkat(exporter->stage, *first, exporter->stage, step->path, 0) < 0 ? -errno : 0;
	if (S_ISDIR(record->mode))
		return sys_mkdir(exporter->stage, step->path, 0700);
	int result = S_ISREG(record->mode) ? copy_out(exporter, step) : make_special(exporter, step);
	if (result != 0)
		return MIN(result, 0);
	*first = step->path;
	return set_attributes(exporter, exporter->stage, step->path, record);
}

static int finish_directory(struct exporter *exporter, const struct step *step)
{
	AUTO_CLOSE int fd = sys_open(exporter->target, step->path, O_RDONLY | O_DIRECTORY | O_NOFOLLOW, 0);
	int result = fd < 0 ? fd : copy_xattrs(exporter, step, fd);

	return result < 0 ? result : set_attributes(exporter, fd, ".", &step->item->record);
}

static int move_up(void *context, const char *entry)
{
	const struct exporter *exporter = context;

	return sys_rename(exporter->stage, entry, exporter->target, entry, 0);
}

static int publish(struct exporter *exporter)
{
	int result = sys_sync_all(exporter->target);

	if (result == 0)
		result = directory_each(exporter->stage, ".", move_up, exporter);
	if (result == 0 && unlinkat(exporter->target, STAGE, AT_REMOVEDIR) < 0)
		result = -errno;
	for (size_t i = exporter->count; result == 0 && i-- > 0;)
		if (S_ISDIR(exporter->steps[i].item->record.mode))
			result = finish_directory(exporter, &exporter->steps[i]);
	if (result == 0)
		result = sys_sync_all(exporter->target);
	if (exporter->owners_lost)
		job_report(exporter->job, FINDING_NOTE,
			   "only root can keep other users' ownership; those files are yours");
	return job_fail(exporter->job, result, "cannot finish %s", exporter->directory);
}

static int run_export(struct exporter *exporter, const char *path)
{
	int result = inventory_take(&exporter->inventory, &exporter->job->error);
	AUTO_FREE const char **first_paths = calloc(exporter->inventory.item_count + 1, sizeof(*first_paths));

	exporter->first_paths = first_paths;
	if (result == 0)
		result = first_paths ? plan(exporter, path) : -ENOMEM;
	if (result == 0)
		result = open_stage(exporter);
	for (size_t i = 1; result == 0 && i < exporter->count; i++)
		result = job_fail(exporter->job, make_entry(exporter, &exporter->steps[i]), "cannot export %s",
				  exporter->steps[i].path);
	return result < 0 ? result : publish(exporter);
}

int offline_export(struct job *job, const char *path, const char *directory)
{
	struct exporter exporter = {.job = job, .directory = directory, .target = -1, .stage = -1, .flow.job = job};
	struct store_options options = job_options(job, true);
	int result = job_check_outside(job, directory);

	if (result == 0)
		result = store_open(job->config, &options, &exporter.inventory.store, &job->error);
	if (result == 0)
		result = store_recover(exporter.inventory.store, &(struct recovery){0}, &job->error);
	if (result == 0)
		result = job_fail(job, store_mark_clean(exporter.inventory.store), "cannot sync the volume");
	if (result == 0)
		result = run_export(&exporter, path);
	for (size_t i = 0; i < exporter.count; i++)
		free(exporter.steps[i].path);
	free(exporter.steps);
	cleanup_close(&exporter.stage);
	cleanup_close(&exporter.target);
	inventory_release(&exporter.inventory);
	store_close(exporter.inventory.store);
	return result;
}
