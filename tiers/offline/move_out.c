/* Moving a tree out of the volume. Where possible a file is a hard link to its object, so the two must never be in use
 * together: the tree stays hidden until the volume has dropped its names.
 *
 *  1. The tree is staged as for a copy, and synced. Every file that has a checksum is verified.
 *  2. The map records a random token as pending, and the stage is renamed to include that token.
 *  3. One commit removes every name but the directories' from the volume, and clears the token.
 *  4. The caches are emptied. The objects are unlinked from the tiers and their labels removed. The tree is moved up
 *     into the target.
 *  5. The directories, whose rows were kept for their attributes, are removed from the volume. Then the stage is
 *     removed.
 *
 * A stage with a token may be the only copy. It is discarded only if the map says that the token is pending. */
#include "tiers/extents/extent_log.h"
#include "tiers/files.h"
#include "tiers/offline/export.h"
#include "tiers/sys.h"

#include <fcntl.h>
#include <ftw.h>
#include <sys/xattr.h>

#define WHOLE_STAGE ".keigofs-moved-"

static struct map *map_of(const struct exporter *exporter)
{
	return exporter->inventory.store->map;
}

/* Without the dot, the stage's name is its key in the map. */
static const char *token_of(const struct exporter *exporter)
{
	return exporter->stage_name + 1;
}

static int find_whole_stage(void *context, const char *entry)
{
	struct exporter *exporter = context;

	if (strncmp(entry, WHOLE_STAGE, strlen(WHOLE_STAGE)) != 0)
		return 0;
	snprintf(exporter->stage_name, sizeof(exporter->stage_name), "%s", entry);
	return 1;
}

/* Returns 1, with the stage open, if an earlier run got past step 3. */
static int find_earlier_run(struct exporter *exporter)
{
	int64_t pending;
	int result = directory_each(exporter->target, ".", find_whole_stage, exporter);

	if (result <= 0)
		return result;
	result = map_value_get(map_of(exporter), token_of(exporter), &pending);
	if (result < 0)
		return result;
	if (pending)
		return export_discard(exporter, exporter->stage_name);
	exporter->stage = sys_open(exporter->target, exporter->stage_name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW, 0);
	return exporter->stage < 0 ? exporter->stage : 1;
}

static int seal_stage(struct exporter *exporter)
{
	struct map *map = map_of(exporter);
	char token[VOLUME_ID_SIZE];
	int result = marker_new_volume_id(token) ?: map_begin(map);

	if (result < 0)
		return result;
	snprintf(exporter->stage_name, sizeof(exporter->stage_name), WHOLE_STAGE "%s", token);
	result = map_end_durably(map, map_value_set(map, token_of(exporter), 1));
	if (result == 0)
		result = sys_rename(exporter->target, STAGE, exporter->target, exporter->stage_name, 0);
	return result ?: sys_sync_dir(exporter->target);
}

static int remove_name(struct exporter *exporter, const struct step *step)
{
	struct record *record = &step->item->record, *parent = &exporter->steps[step->parent].item->record;
	int result = map_name_remove(map_of(exporter), parent->id, strrchr(step->path, '/') + 1);

	record->links = S_ISDIR(record->mode) ? 0 : record->links - 1;
	record->label_stale = true;
	if (result == 0)
		result = map_node_update(map_of(exporter), record);
	if (result < 0 || !S_ISDIR(record->mode))
		return result;
	parent->links--;
	return map_node_update(map_of(exporter), parent);
}

static int let_go_of_files(struct exporter *exporter)
{
	struct map *map = map_of(exporter);
	int result = map_begin(map);

	for (size_t i = 1; result == 0 && i < exporter->count; i++)
		if (!S_ISDIR(exporter->steps[i].item->record.mode))
			result = remove_name(exporter, &exporter->steps[i]);
	return map_end_durably(map, result ?: map_value_set(map, token_of(exporter), 0));
}

static int note_name(void *context, UNUSED const struct map_name *name)
{
	*(bool *)context = true;
	return 1;
}

/* Removes the tree's directories from the volume, except any that has gained files since an interrupted run. */
static int let_go_of_directories(struct exporter *exporter)
{
	struct map *map = map_of(exporter);
	int result = map_begin(map);

	for (size_t i = exporter->count; result == 0 && i-- > 1;) {
		const struct record *record = &exporter->steps[i].item->record;
		bool stays = !S_ISDIR(record->mode);

		if (!stays)
			result = map_names_in(map, record->id, 0, note_name, &stays);
		if (result == 0 && !stays)
			result = remove_name(exporter, &exporter->steps[i]);
	}
	return map_end_durably(map, result);
}

/* Removes the objects and rows of the files that no longer have a name. */
static int tidy_volume(struct exporter *exporter)
{
	struct store *store = exporter->inventory.store;
	int result = store_recover(store, &(struct recovery){.keeps_copies = true}, &exporter->job->error);

	if (result == 0)
		result = job_write_labels(exporter->job, store);
	return result ?: store_mark_clean(store);
}

/* A failure is ignored: a leftover label does no harm. */
static int remove_label(const char *path, const struct stat *status, UNUSED int type, UNUSED struct FTW *walk)
{
	if (S_ISREG(status->st_mode))
		lremovexattr(path, OWN_XATTRS "label");
	return 0;
}

/* The extent log mixes the bytes of all files, so remove all of it. A failure is reported, but does not stop the
 * move. */
static void empty_caches(struct exporter *exporter)
{
	struct store *store = exporter->inventory.store;

	for (unsigned i = 0; i < store->device_count; i++) {
		int result = log_folder_remove(store->devices[i]);

		if (result < 0)
			job_report(exporter->job, FINDING_REMAINS,
				   "cannot remove %s/extents, which may still have bytes of the files: %s",
				   store->devices[i]->path, strerror(-result));
		if (store->devices[i]->bucket)
			job_report(exporter->job, FINDING_NOTE,
				   "%s keeps the files' objects until a mount deletes them, or you empty it",
				   store->devices[i]->path);
	}
	for (unsigned i = 0; i < store->absence_count; i++)
		if (store->absences[i].may_arrive)
			job_report(exporter->job, FINDING_NOTE,
				   "the cache \"%s\" is not there to be emptied, and may still have bytes of the files",
				   store->absences[i].tier);
}

static int hand_over(struct exporter *exporter)
{
	char stage[PATH_MAX + NAME_MAX + 2];

	empty_caches(exporter);
	int result = tidy_volume(exporter);
	snprintf(stage, sizeof(stage), "%s/%s", exporter->directory, exporter->stage_name);
	if (result == 0 && nftw(stage, remove_label, 16, FTW_PHYS | FTW_MOUNT) < 0)
		result = -errno;
	if (result == 0)
		result = export_publish(exporter);
	if (result == 0)
		result = let_go_of_directories(exporter) ?: tidy_volume(exporter);
	return result ?: export_finish(exporter);
}

/* Steps 1 and 2. */
static int prepare(struct exporter *exporter)
{
	struct job *job = exporter->job;
	int result = export_stage(exporter);

	if (result == 0 && job->findings[FINDING_REMAINS])
		result =
			error_set(&job->error, -EBADMSG,
				  "not everything can come out whole (restore or remove what is named above, or export "
				  "without --move to save the rest)");
	if (result == 0)
		result = seal_stage(exporter);
	if (result < 0)
		export_abandon(exporter);
	return result;
}

/* Warns of files created since an interrupted move. They stay in the volume, which the user may be about to delete. */
static void report_latecomers(struct job *job)
{
	if (job->was_moved && job->files)
		job_report(job, FINDING_REMAINS,
			   "the volume has been given %" PRIu64
			   " file%s there since the earlier run, and keeps what is new",
			   job->files, job->files == 1 ? "" : "s");
}

static int move_out(struct exporter *exporter)
{
	struct job *job = exporter->job;
	int result = find_earlier_run(exporter);

	if (result < 0)
		return job_fail(job, result, "cannot look for an earlier run in %s", exporter->directory);
	job->was_moved = result;
	report_latecomers(job);
	job_note_set_aside(job, exporter->inventory.store);
	result = job->was_moved ? 0 : prepare(exporter);
	if (job_fail(job, result, "cannot write to %s", exporter->directory) < 0) {
		job_advise(job, "the volume is as it was");
		return result;
	}
	result = (job->was_moved ? 0 : let_go_of_files(exporter)) ?: hand_over(exporter);
	if (job_fail(job, result, "cannot finish %s", exporter->directory) < 0)
		job_advise(job, "nothing is lost; run the same command again before using either side");
	return result;
}

int offline_move_out(struct job *job, const char *path, const char *directory)
{
	struct exporter exporter;
	int result = export_begin(&exporter, job, path, directory, true);

	if (result == 0)
		result = move_out(&exporter);
	export_end(&exporter);
	return result;
}
