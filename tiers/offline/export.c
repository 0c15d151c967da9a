/* Exporting a tree as a plain directory. It is built in a hidden directory and moved up when it is whole and durable,
 * so that no engine opens half a database. */
#include "tiers/offline/export.h"

#include "tiers/acl.h"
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

int export_stage(struct exporter *exporter)
{
	int result = open_stage(exporter);

	if (result == 0)
		result =
			job_fail(exporter->job, export_check_room(exporter), "cannot write to %s", exporter->directory);
	for (size_t i = 1; result == 0 && i < exporter->count; i++)
		result = job_fail(exporter->job, export_make_entry(exporter, &exporter->steps[i]), "cannot export %s",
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
	int result = fd < 0 ? fd : export_copy_xattrs(exporter, step, fd);
	return result < 0 ? result : export_set_attributes(exporter, fd, ".", &step->item->record);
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
	int result = drop_acls(exporter->target) ?: export_copy_xattrs(exporter, exporter->steps, exporter->target);
	if (result == 0)
		result = export_set_attributes(exporter, exporter->target, ".", &writable);
	if (result == 0 && unlinkat(exporter->target, exporter->stage_name, AT_REMOVEDIR) < 0)
		result = -errno;
	if (result == 0)
		result = export_set_attributes(exporter, exporter->target, ".", &top);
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
