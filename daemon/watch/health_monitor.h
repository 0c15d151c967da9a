/* Keeps an eye on every disk that the volume uses, from a thread that waits for none of them and for no lock that is
 * held across I/O. It logs each one that stops or starts answering, and turns readers away from its copies, and back.
 */
#pragma once

#include "daemon/core/volume.h"

struct health_monitor;

MUST_CHECK int health_monitor_start(struct volume *volume, struct health_monitor **monitor);
void health_monitor_stop(struct health_monitor *monitor); /* NULL is fine */
