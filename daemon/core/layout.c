#include "daemon/core/layout.h"

#include "daemon/core/space.h"

#include <errno.h>
#include <string.h>

static struct tier *known_tier(const struct layout *layout, const char *name)
{
	for (; layout; layout = layout->previous) {
		int index = layout_find(layout, name);

		if (index >= 0)
			return layout->tiers[index];
	}
	return NULL;
}

static int tier_create(struct volume *volume, const char *name, struct tier **created)
{
	int draining = map_tier_is_draining(volume->store->map, name);
	if (draining < 0)
		return draining;
	struct tier *tier = calloc(1, sizeof(*tier));
	if (!tier)
		return -ENOMEM;
	snprintf(tier->name, sizeof(tier->name), "%s", name);
	tier->draining = draining;
	tier->hit_ratio = -1;
	*created = tier;
	return 0;
}

/* Gives each device of the layout a drive in `drives`, where the volume has none for it. */
static int create_drives(struct volume *volume, const struct layout *layout, struct drive **drives)
{
	for (unsigned i = 0; i < volume->store->device_count; i++) {
		struct device *device = volume->store->devices[i];
		int index = layout_find(layout, device->tier_name);

		if (volume->drives[i] || index < 0)
			continue;
		drives[i] = calloc(1, sizeof(*drives[i]));
		if (!drives[i])
			return -ENOMEM;
		drives[i]->device = device;
		drives[i]->tier = layout->tiers[index];
		pthread_mutex_init(&drives[i]->to_label.lock, NULL);
		pthread_mutex_init(&drives[i]->to_reap.lock, NULL);
		pthread_cond_init(&drives[i]->to_reap.changed, NULL);
	}
	return 0;
}

static void drive_destroy(struct drive *drive)
{
	if (!drive)
		return;
	pthread_mutex_destroy(&drive->to_label.lock);
	pthread_mutex_destroy(&drive->to_reap.lock);
	pthread_cond_destroy(&drive->to_reap.changed);
	free(drive);
}

static void free_own_tiers(const struct layout *layout)
{
	for (unsigned i = 0; i < layout->count; i++)
		if (!known_tier(layout->previous, layout->tiers[i]->name))
			free(layout->tiers[i]);
}

static void publish(struct volume *volume, const struct layout *layout, struct drive *const *drives)
{
	for (unsigned i = 0; i < layout->count; i++)
		layout->tiers[i]->rank = i;
	for (unsigned i = 0; i < volume->store->device_count; i++) {
		volume->store->devices[i]->use_uring = layout->config->io_uring;
		if (!drives[i])
			continue;
		space_measure(drives[i]);
		volume->drives[i] = drives[i];
		drives[i]->tier->devices |= drive_bit(drives[i]);
	}
	volume->layout = layout;
	log_set_level(layout->config->log_level);
}

int layout_install(struct volume *volume, struct config *config)
{
	struct drive *drives[MAX_DEVICES] = {0};
	struct layout *layout = calloc(1, sizeof(*layout));
	int result = 0;

	if (!layout)
		return -ENOMEM;
	layout->config = config;
	layout->previous = volume->layout;
	while (!result && layout->count < config->tier_count) {
		const char *name = config->tiers[layout->count].name;
		struct tier *tier = known_tier(layout->previous, name);

		result = tier ? 0 : tier_create(volume, name, &tier);
		if (!result)
			layout->tiers[layout->count++] = tier;
	}
	if (!result)
		result = create_drives(volume, layout, drives);
	if (!result) {
		publish(volume, layout, drives);
		return 0;
	}
	for (unsigned i = 0; i < MAX_DEVICES; i++)
		drive_destroy(drives[i]);
	free_own_tiers(layout);
	free(layout);
	return result;
}

void layout_destroy(struct volume *volume)
{
	for (unsigned i = 0; i < MAX_DEVICES; i++)
		drive_destroy(volume->drives[i]);
	for (const struct layout *layout = volume->layout, *previous; layout; layout = previous) {
		previous = layout->previous;
		free_own_tiers(layout);
		if (!previous || previous->config != layout->config)
			config_destroy(layout->config);
		free((void *)layout);
	}
}
