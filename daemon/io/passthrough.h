/* What WALs and tables have in common when they take passthrough. */
#pragma once

#include "common/ioctl.h"
#include "daemon/core/handle.h"
#include "daemon/core/tier.h"
#include "daemon/names/engine.h"

#include <fcntl.h>

/* Passthrough hands O_DIRECT to the tier, which must take transfers as fine as the mount does. */
static inline bool drive_can_pass(const struct drive *drive, const struct handle *handle)
{
	const struct device *device = drive->device;

	return device->has_direct_io && !device->is_remote &&
	       !(handle->flags & O_DIRECT && device->sector > KEIGO_SECTOR);
}

/* The most that the engine's memtables hold, or 0 if it has no OPTIONS file. Waits for the watcher if a new OPTIONS
 * file is unread, and returns UINT64_MAX if it still is. */
static inline uint64_t passthrough_memtables(struct volume *volume, const struct engine *engine)
{
	if (engine->renamed || engine->is_rereading)
		engines_catch_up(volume);
	return engine->renamed || engine->is_rereading ? UINT64_MAX : engine->wal_span;
}
