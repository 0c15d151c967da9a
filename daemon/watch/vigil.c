#include "daemon/watch/vigil.h"

#include "common/bounded.h"
#include "tiers/health.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <sys/eventfd.h>

#define ROUND (250 * MILLISECOND)

struct vigil {
	struct volume *volume;
	pthread_t thread;
	int stop_fd;

	/* The thread's own. */
	uint32_t unfit; /* by device index, as last acted on */
	const char *map_path;
	struct health *map_health; /* the map need not be on a tier */
};

static void look_at(struct vigil *vigil, const struct drive *drive)
{
	struct device *device = drive->device;

	health_examine(device->health, clock_now());
	const char *trouble = health_trouble(device->health);
	if (!trouble == !(vigil->unfit & drive_bit(drive)))
		return;
	vigil->unfit ^= drive_bit(drive);
	if (trouble) {
		tier_count(drive->tier, TIER_ERRORS, 1);
		log_warning("tier \"%s\": %s is in trouble: %s%s", drive->tier->name, device->path, trouble,
			    device->cache_only ? "; what it caches is read from the other tiers" : "");
	} else {
		log_info("tier \"%s\": %s answers again", drive->tier->name, device->path);
	}
	volume_stir(vigil->volume);
}

static void look_at_map(struct vigil *vigil)
{
	struct volume *volume = vigil->volume;
	const char *path = volume->store->state_path;

	if (path != vigil->map_path) {
		AUTO_CLOSE int directory = open(path, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

		health_destroy(vigil->map_health);
		vigil->map_health = health_create(directory, ".");
		vigil->map_path = path;
	}
	if (!vigil->map_health)
		return;
	health_examine(vigil->map_health, clock_now());
	bool has_hung = health_has_hung(vigil->map_health);
	if (atomic_exchange(&volume->map_has_hung, has_hung) != has_hung)
		log_line(has_hung ? LEVEL_WARNING : LEVEL_INFO, "the disk of the map in %s %s", path,
			 has_hung ? "does not answer" : "answers again");
}

/* A drive outlasts its place in the volume. */
static void look_at_drives(struct vigil *vigil)
{
	const struct layout *layout = vigil->volume->layout;

	bounded_allow_uring(layout->config->io_uring);
	for (unsigned i = 0; i < layout->count; i++)
		for (uint32_t rest = layout->tiers[i]->devices; rest; rest &= rest - 1)
			look_at(vigil, volume_first_drive(vigil->volume, rest));
}

static void *run(void *argument)
{
	struct vigil *vigil = argument;

	do {
		look_at_drives(vigil);
		look_at_map(vigil);
	} while (poll(&(struct pollfd){vigil->stop_fd, POLLIN}, 1, ROUND / MILLISECOND) <= 0);
	health_destroy(vigil->map_health);
	return NULL;
}

int vigil_start(struct volume *volume, struct vigil **started)
{
	struct vigil *vigil = malloc(sizeof(*vigil));

	if (!vigil)
		return -ENOMEM;
	*vigil = (struct vigil){.volume = volume, .stop_fd = eventfd(0, EFD_CLOEXEC)};
	look_at_drives(vigil);
	int result = vigil->stop_fd < 0 ? -errno : thread_start(&vigil->thread, "keigo-vigil", run, vigil);
	if (result) {
		cleanup_close(&vigil->stop_fd);
		free(vigil);
		return result;
	}
	*started = vigil;
	return 0;
}

void vigil_stop(struct vigil *vigil)
{
	if (!vigil)
		return;
	eventfd_write(vigil->stop_fd, 1);
	pthread_join(vigil->thread, NULL);
	cleanup_close(&vigil->stop_fd);
	free(vigil);
}
