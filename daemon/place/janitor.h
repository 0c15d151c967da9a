/* Janitors: one thread for each drive, doing the chores that no request should wait for. It removes the objects of
 * deleted files, writes labels, and asks how full the file system is. A drive that hangs blocks only its janitor. */
#pragma once

#include "daemon/core/node.h"

/* Starts the janitors that are not running. */
MUST_CHECK int janitors_start(struct volume *volume);

/* Stops them, and with `finish` does what they have left. */
void janitors_stop(struct volume *volume, bool finish);

/* After they have stopped: leaves what is still queued to the next worker. */
void janitors_forget(struct volume *volume);
