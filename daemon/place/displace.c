#include "daemon/place/displace.h"

#include "daemon/core/space.h"
#include "daemon/core/tuning.h"
#include "daemon/place/relocate.h"
#include "daemon/place/room.h"
#include "daemon/place/view.h"
#include "policy/placement.h"
#include "policy/wal.h"

#include <errno.h>

enum { MOST_CANDIDATES = 4096 };

struct displacement {
	struct volume *volume;
	const struct layout *layout;
	struct drive *drive;
	uint64_t wanted, moved;
	int64_t deadline;

	/* The files that may move, in order. Those that have a mover's job come last, and are not `movable`. */
	struct file_view *files;
	size_t count;
	uint64_t total;
};

/* How much of `wanted` the drive still lacks, if its whole cache were evicted. */
static uint64_t lacking(const struct displacement *work)
{
	if (!work->drive->device->is_remote)
		space_measure(work->drive);
	return less_or_zero(work->wanted, space_within_reach(work->volume, work->drive));
}

static int by_displacement_order(const void *left, const void *right)
{
	const struct file_view *a = left, *b = right;

	return a->movable != b->movable ? b->movable - a->movable : wal_compare_displaced(a, b);
}

static void consider(struct displacement *work, struct node *node, int64_t now)
{
	pthread_mutex_lock(&node->lock);
	bool is_closed_here = node->home == work->drive && !node->open.writers, has_job = node->place.has_job;
	pthread_mutex_unlock(&node->lock);
	if (!is_closed_here)
		return;

	/* A file that a mover has already is a candidate too: that move may be paced, and this one cannot wait. */
	struct file_view file = view_of_file(work->volume, work->layout, node, now), if_idle = file;
	if_idle.movable |= has_job;
	if (!wal_may_displace(&if_idle))
		return;
	work->files[work->count++] = file;
	work->total += file.size;
}

static int consider_object(void *context, UNUSED const char *entry, const struct object_name *name)
{
	struct displacement *work = context;
	AUTO_NODE struct node *node = name && name->kind == OBJECT_HOME ? node_get(work->volume, name->id) : NULL;

	if (node)
		consider(work, node, clock_now());
	return work->count == MOST_CANDIDATES;
}

/* A write is waiting, so this lists only the drive's own files, and at most MOST_CANDIDATES. */
static void list_files(struct displacement *work)
{
	work->files = calloc(MOST_CANDIDATES, sizeof(*work->files));
	if (!work->files)
		return;
	int result = object_scan(work->drive->device, consider_object, work);
	if (result < 0 && result != -EMFILE && result != -ENFILE && result != -ENOMEM)
		drive_note_trouble(work->drive, result, "list its files");
	qsort(work->files, work->count, sizeof(*work->files), by_displacement_order);
}

static struct drive *choose_target(const struct displacement *work, const struct file_view *file)
{
	struct view view;

	view_of_volume(work->volume, work->layout, &view);
	struct placement placement = placement_choose(&view, file);
	if (placement.tier == NO_TIER || !placement.fits)
		return NULL;
	return view_choose_drive(work->volume, work->layout->tiers[placement.tier], file->size, 0);
}

static int64_t until_deadline(void *context, UNUSED uint64_t done)
{
	const struct displacement *work = context;

	return clock_now() < work->deadline ? INT64_MAX : -ECANCELED;
}

static void move_away(struct displacement *work, const struct file_view *file)
{
	AUTO_NODE struct node *node = node_get(work->volume, file->id);
	struct relocation relocation = {
		.node = node,
		.target = choose_target(work, file),
		.reason = REASON_CAPACITY,
		.taken = file->size,
		.pace = {until_deadline, work},
	};

	if (node && relocation.target && room_take(work->volume, relocation.target, file->size, CLAIM_MOVE) == 0 &&
	    relocate_move(work->volume, &relocation) == 0)
		work->moved += file->size;
}

/* A moved file keeps its room while someone has it open. So that this does not lead to moving everything, no more is
 * moved than is lacking and wanted together. */
static bool run(struct displacement *work)
{
	if (!lacking(work))
		return true;
	list_files(work);
	uint64_t at_first = lacking(work);
	for (size_t i = 0; i < work->count && work->total >= at_first && work->moved < at_first + work->wanted; i++) {
		if (!lacking(work) || clock_now() >= work->deadline)
			break;
		move_away(work, &work->files[i]);
	}
	free(work->files);
	return work->moved || !lacking(work);
}

bool displace_for_file(struct volume *volume, struct drive *drive, uint64_t bytes)
{
	struct displacement work = {
		.volume = volume,
		.layout = volume->layout,
		.drive = drive,
		.wanted = bytes,
		.deadline = clock_now() + NEEDED_WORK_WAIT,
	};
	struct statvfs status;

	space_statfs(volume, &status);
	return layout_index(work.layout, drive->tier) >= 0 && status.f_bavail * status.f_frsize >= bytes && run(&work);
}
