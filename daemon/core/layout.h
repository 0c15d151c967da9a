/* Setting up the tiers and drives that a configuration names. */
#pragma once

#include "daemon/core/volume.h"

/* Makes `config` the volume's layout, with a tier and a drive for whatever is new in it and in the store.
 * Takes `config` over on success; it may be the one in force. Called with volume->lock. */
MUST_CHECK int layout_install(struct volume *volume, struct config *config);

/* Frees every layout, tier and drive. */
void layout_destroy(struct volume *volume);

/* A drive that shares its device with the map, or NULL if the map has a device to itself. */
static inline struct drive *layout_map_drive(const struct volume *volume)
{
	uint32_t devices = volume->store->map_devices;

	return devices ? volume_first_drive(volume, devices) : NULL;
}
