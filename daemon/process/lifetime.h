/* Opening and closing the volume in a worker. */
#pragma once

#include "daemon/core/volume.h"

/* Opens and recovers the store, and loads every node and every handle that an earlier worker left. */
MUST_CHECK int volume_create(const struct service_options *options, struct volume **volume, struct error *error);

/* With nothing else running. `unmounted`: closes every file and records a clean stop. Returns 0 or what failed. */
MUST_CHECK int volume_destroy(struct volume *volume, bool unmounted);
