/* Putting a new configuration in force, or a late device into use, while the volume is mounted. */
#pragma once

#include "common/task.h"
#include "daemon/core/volume.h"

/* Applies the configuration as it now reads, or says why not and changes nothing. */
MUST_CHECK int volume_reload(struct volume *volume, struct error *error);

/* Takes the map and the labels off a tier that has begun to drain, if they have somewhere to go. */
MUST_CHECK int volume_resettle(struct volume *volume, struct error *error);

/* If the volume runs without some device, has `task` look for it and add it as a reload would. Never waits, and does
 * nothing while the last look is under way. */
void volume_look_for_arrivals(struct volume *volume, struct task **task);
