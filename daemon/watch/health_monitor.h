/* Judges the health of every disk that the volume uses, and logs each one that stops or starts answering. Its thread
 * waits for no disk, and for no lock that is held across I/O. */
#pragma once

#include "daemon/core/volume.h"

struct health_monitor;

MUST_CHECK int health_monitor_start(struct volume *volume, struct health_monitor **monitor);
void health_monitor_stop(struct health_monitor *monitor); /* NULL is fine */
