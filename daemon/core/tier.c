#include "daemon/core/tier.h"

#include "tiers/bucket/bucket.h"
#include "tiers/health.h"

#include <errno.h>
#include <string.h>

#define UNREACHABLE_AFTER (2 * SECOND)
#define FIRST_BACK_OFF (250 * MILLISECOND)
#define LONGEST_BACK_OFF (8 * SECOND)

int layout_index(const struct layout *layout, const struct tier *tier)
{
	for (unsigned i = 0; i < layout->count; i++)
		if (layout->tiers[i] == tier)
			return (int)i;
	return -1;
}

int layout_find(const struct layout *layout, const char *name)
{
	for (unsigned i = 0; i < layout->count; i++)
		if (strcmp(layout->tiers[i]->name, name) == 0)
			return (int)i;
	return -1;
}

static _Thread_local int64_t thread_io_time;

int64_t drive_thread_io_time(void)
{
	return thread_io_time;
}

void drive_note_io(struct drive *drive, enum latency_kind kind, int64_t start)
{
	int64_t duration = clock_now() - start;

	thread_io_time += duration;
	histogram_add(&drive->tier->latency[kind], duration);
	counter_add(&drive->busy_time, duration);
}

void drive_note_trouble(struct drive *drive, int error, const char *what)
{
	int64_t back_off = MIN(MAX(2 * drive->back_off, FIRST_BACK_OFF), LONGEST_BACK_OFF);

	tier_count(drive->tier, TIER_ERRORS, 1);
	drive->back_off = back_off;
	drive->retry_at = clock_now() + back_off;
	if (atomic_exchange(&drive->trouble, error) != error)
		log_warning("tier \"%s\": cannot %s in %s: %s", drive->tier->name, what, drive->device->path,
			    strerror(-error));
}

void drive_note_success(struct drive *drive)
{
	if (!drive->trouble || !atomic_exchange(&drive->trouble, 0))
		return;
	drive->back_off = 0;
	drive->retry_at = 0;
	log_info("tier \"%s\": %s works again", drive->tier->name, drive->device->path);
}

bool drive_is_unreachable(const struct drive *drive, int64_t now)
{
	int64_t since = drive->probing_since;

	if (drive->device->bucket)
		return bucket_is_down(drive->device->bucket);
	return health_has_hung(drive->device->health) ||
	       (drive->device->is_remote && since && now - since > UNREACHABLE_AFTER);
}

bool drive_is_available(const struct drive *drive, int64_t now)
{
	return !drive->read_only && now >= drive->retry_at && !drive_is_unreachable(drive, now) &&
	       health_is_fit(drive->device->health) && !device_entries_failure(drive->device);
}

int drive_recent_error(const struct drive *drive, int64_t now)
{
	return now < drive->retry_at + LONGEST_BACK_OFF ? drive->trouble : 0;
}

const char *drive_trouble(const struct drive *drive, int64_t now)
{
	const char *ailment = health_trouble(drive->device->health);
	int trouble = drive_recent_error(drive, now);
	struct bucket *bucket = drive->device->bucket;

	if (bucket && (trouble == -EREMOTEIO || bucket_is_down(bucket)))
		return bucket_trouble(bucket) ?: bucket_last_failure(bucket);
	if (drive_is_unreachable(drive, now))
		return "it does not answer";
	if (device_entries_failure(drive->device))
		return "a sync of its directory has failed; mend it, then mount again";
	if (ailment)
		return ailment;
	if (drive->device->flaw[0])
		return drive->device->flaw;
	if (drive->read_only)
		return strerror(EROFS);
	if (drive->lacks_inodes)
		return "its file system has no inodes left; remove files from it";
	return trouble ? strerror(-trouble) : NULL;
}
