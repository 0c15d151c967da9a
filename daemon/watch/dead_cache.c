#include "daemon/watch/dead_cache.h"

#include "tiers/health.h"

#include <errno.h>
#include <sys/stat.h>

/* A disk that comes back within this time keeps what it has cached. An emptied one has nothing to lose. */
#define FAILING_GRACE (10 * SECOND)
#define EMPTIED_GRACE SECOND
#define LONGEST_BACK_OFF (600 * SECOND)

/* A new worker finds its devices by their paths, which must still lead to them. */
static bool is_at_its_path(const struct device *device)
{
	struct stat by_path, by_descriptor;

	return device->bucket || (stat(device->path, &by_path) == 0 && fstat(device->root_fd, &by_descriptor) == 0 &&
				  by_path.st_dev == by_descriptor.st_dev && by_path.st_ino == by_descriptor.st_ino);
}

static bool is_dispensable(const struct volume *volume, const struct drive *drive)
{
	return drive->device->cache_only && !drive->used && !(volume->store->map_devices & drive_bit(drive));
}

static uint32_t devices_in_use(const struct volume *volume)
{
	const struct layout *layout = volume->layout;
	uint32_t devices = 0;

	for (unsigned i = 0; i < layout->count; i++)
		devices |= layout->tiers[i]->devices;
	return devices;
}

/* The mount would end if this worker could not stop, or the next could not start. So any other trouble forbids it. */
static bool can_be_replaced(struct volume *volume, int64_t now)
{
	if (freeze_time_left(&volume->freeze) || volume->sync_failed || volume->map_has_hung ||
	    map_failure(volume->store->map))
		return false;
	for (uint32_t rest = devices_in_use(volume); rest; rest &= rest - 1) {
		const struct drive *drive = volume_first_drive(volume, rest);

		if (drive_is_unreachable(drive, now))
			return false;
		if (!is_dispensable(volume, drive) && (drive_trouble(drive, now) || !is_at_its_path(drive->device)))
			return false;
	}
	return true;
}

/* A tier that is being drained is left to the command that removes it. */
static const struct drive *find_dead(const struct volume *volume)
{
	for (uint32_t rest = devices_in_use(volume); rest; rest &= rest - 1) {
		const struct drive *drive = volume_first_drive(volume, rest);

		if (is_dispensable(volume, drive) && !drive->tier->draining &&
		    health_probe_error(drive->device->health))
			return drive;
	}
	return NULL;
}

bool dead_cache_needs_new_worker(struct volume *volume, int64_t *since)
{
	const struct drive *drive = find_dead(volume);
	int64_t now = clock_now(), restarts = MIN(volume->connection.restarts, 100U);

	*since = drive ? (*since ?: now) : 0;
	if (!drive)
		return false;
	int64_t grace = health_probe_error(drive->device->health) == -ENOENT ? EMPTIED_GRACE : FAILING_GRACE;
	/* A disk that fails again and again ends workers ever more seldom. */
	int64_t shortest_life = MIN(restarts * restarts * SECOND, LONGEST_BACK_OFF);
	if (now - *since < grace || now - volume->started < shortest_life || !can_be_replaced(volume, now))
		return false;
	log_info("tier \"%s\": a new worker takes over, so that %s can be unmounted or used afresh", drive->tier->name,
		 drive->device->path);
	return true;
}
