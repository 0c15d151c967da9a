#include "daemon/watch/health_monitor.h"

#include "common/bounded.h"
#include "tiers/bucket/bucket.h"
#include "tiers/health.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/eventfd.h>

#define ROUND (250 * MILLISECOND)

struct health_monitor {
	struct volume *volume;
	pthread_t thread;
	int stop_fd;

	/* The thread's own. */
	uint32_t unfit; /* by device index, as last acted on */
	const char *map_path;
	struct health *map_health; /* the map need not be on a tier */
};

static void look_at(struct health_monitor *monitor, const struct drive *drive)
{
	struct device *device = drive->device;

	if (!device->bucket)
		health_examine(device->health, clock_now());
	const char *trouble = device->bucket ? bucket_trouble(device->bucket) : health_trouble(device->health);
	if (!trouble == !(monitor->unfit & drive_bit(drive)))
		return;
	monitor->unfit ^= drive_bit(drive);
	if (trouble) {
		tier_count(drive->tier, TIER_ERRORS, 1);
		log_warning("tier \"%s\": %s is in trouble: %s%s", drive->tier->name, device->path, trouble,
			    device->cache_only ? "; what it caches is read from the other tiers" : "");
	} else {
		log_info("tier \"%s\": %s answers again", drive->tier->name, device->path);
	}
	volume_request_plan(monitor->volume);
}

static void look_at_map(struct health_monitor *monitor)
{
	struct volume *volume = monitor->volume;
	const char *path = volume->store->state_path;

	if (path != monitor->map_path) {
		AUTO_CLOSE int directory = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

		health_destroy(monitor->map_health);
		monitor->map_health = health_create(directory, ".");
		monitor->map_path = path;
	}
	if (!monitor->map_health)
		return;
	health_examine(monitor->map_health, clock_now());
	bool has_hung = health_has_hung(monitor->map_health);
	if (atomic_exchange(&volume->map_has_hung, has_hung) != has_hung)
		log_line(has_hung ? LEVEL_WARNING : LEVEL_INFO, "the disk of the map in %s %s", path,
			 has_hung ? "does not answer" : "answers again");
}

/* Goes by the layout, since volume->drives also keeps drives that a reload has removed. */
static void look_at_drives(struct health_monitor *monitor)
{
	const struct layout *layout = monitor->volume->layout;

	bounded_allow_uring(layout->config->io_uring);
	for (unsigned i = 0; i < layout->count; i++)
		for (uint32_t rest = layout->tiers[i]->devices; rest; rest &= rest - 1)
			look_at(monitor, volume_first_drive(monitor->volume, rest));
}

static void *run(void *argument)
{
	struct health_monitor *monitor = argument;

	do {
		look_at_drives(monitor);
		look_at_map(monitor);
	} while (poll(&(struct pollfd){monitor->stop_fd, POLLIN}, 1, ROUND / MILLISECOND) <= 0);
	health_destroy(monitor->map_health);
	return NULL;
}

int health_monitor_start(struct volume *volume, struct health_monitor **started)
{
	struct health_monitor *monitor = malloc(sizeof(*monitor));

	if (!monitor)
		return -ENOMEM;
	*monitor = (struct health_monitor){.volume = volume, .stop_fd = eventfd(0, EFD_CLOEXEC)};
	look_at_drives(monitor);
	int result = monitor->stop_fd < 0 ? -errno : thread_start(&monitor->thread, "keigo-health", run, monitor);
	if (result) {
		cleanup_close(&monitor->stop_fd);
		free(monitor);
		return result;
	}
	*started = monitor;
	return 0;
}

void health_monitor_stop(struct health_monitor *monitor)
{
	if (!monitor)
		return;
	eventfd_write(monitor->stop_fd, 1);
	pthread_join(monitor->thread, NULL);
	cleanup_close(&monitor->stop_fd);
	free(monitor);
}
