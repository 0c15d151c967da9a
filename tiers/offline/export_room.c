/* What an export needs of its target's file system. Other programs use that too, so an export that would not fit is
 * refused instead of filling it. */
#include "common/units.h"
#include "tiers/driver/allocation.h"
#include "tiers/offline/export.h"

#include <fcntl.h>
#include <unistd.h>

/* link() fails across mounts, even of one file system. Before Linux 5.8 only the file systems can be compared. */
static bool is_same_mount(int a, int b)
{
	struct statx first, second;

	if (statx(a, "", AT_EMPTY_PATH, STATX_MNT_ID, &first) < 0 ||
	    statx(b, "", AT_EMPTY_PATH, STATX_MNT_ID, &second) < 0)
		return false;
	if (first.stx_dev_major != second.stx_dev_major || first.stx_dev_minor != second.stx_dev_minor)
		return false;
	return !(first.stx_mask & second.stx_mask & STATX_MNT_ID) || first.stx_mnt_id == second.stx_mnt_id;
}

/* Linking requires that the inode ends up with no name outside the exported tree, and that its new mode still lets the
 * volume read and write it until the move is done. */
bool export_can_link(const struct exporter *exporter, const struct item *item)
{
	const struct found_object *home = item_object(item, OBJECT_HOME, item->record.device);
	mode_t needed = geteuid() ? S_IRUSR | S_IWUSR : 0;
	struct stat object;

	if (!exporter->moves || !home || home->device->bucket ||
	    !is_same_mount(home->device->objects_fd, exporter->target) ||
	    object_stat_name(home->device, &home->name, &object) < 0)
		return false;
	return export_outcome(exporter, item)->names == item->name_count && object.st_nlink == 1 &&
	       (uint64_t)object.st_size == item->record.size && (item->record.mode & needed) == needed;
}

/* A copy keeps the file's holes. */
static uint64_t copy_size(const struct item *item)
{
	const struct found_object *home = item_object(item, OBJECT_HOME, item->record.device);
	struct object *object;
	uint64_t occupied;

	if (!home || object_open(home->device, &home->name, 0, &object) < 0)
		return 0;
	int result = allocation_size(object, &occupied);
	object_unref(object);
	return round_up(result < 0 ? item->record.size : MIN(occupied, item->record.size), OBJECT_ALIGN);
}

/* A file system that has no fixed number of blocks or inodes reports a total of 0. */
static int check_room(struct exporter *exporter, uint64_t bytes, uint64_t inodes)
{
	struct error *error = &exporter->job->error;
	struct statvfs status;

	if (fstatvfs(exporter->target, &status) < 0)
		return -errno;
	uint64_t free_bytes = (uint64_t)status.f_bavail * status.f_frsize;
	if (status.f_blocks && bytes > free_bytes)
		return error_set(error, -ENOSPC,
				 "%s has %s free, and the export needs %s; make room or choose another disk",
				 exporter->directory, SIZE_TEXT(free_bytes), SIZE_TEXT(bytes));
	if (status.f_files && inodes > status.f_favail)
		return error_set(error, -ENOSPC,
				 "%s has %" PRIu64 " inodes free, and the export needs %" PRIu64
				 "; make room or choose another disk",
				 exporter->directory, (uint64_t)status.f_favail, inodes);
	return 0;
}

int export_check_room(struct exporter *exporter)
{
	uint64_t bytes = 0, inodes = 0;

	for (size_t i = 0; i < exporter->inventory.item_count; i++) {
		const struct item *item = &exporter->inventory.items[i];

		if (!export_outcome(exporter, item)->names || export_can_link(exporter, item))
			continue;
		bytes += S_ISDIR(item->record.mode) ? OBJECT_ALIGN : copy_size(item);
		inodes++;
	}
	return check_room(exporter, bytes, inodes);
}

int export_check_room_for(struct exporter *exporter, const struct item *item)
{
	return check_room(exporter, copy_size(item), 1);
}
