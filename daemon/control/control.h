/* The control socket, which keigoctl talks to (common/protocol.h). It serves root, the mount's owner and the members
 * of control_group. Each client has a thread, so one that is slow or silent, or waits for a hung tier, delays no other.
 */
#pragma once

#include "common/util.h"

struct control;
struct volume;

/* Call it once the mount exists. */
MUST_CHECK int control_start(struct volume *volume, bool is_new_mount, struct control **started, struct error *error);

/* Ends the requests under way, waits for their threads and removes the socket. Call it before stopping the mover.
 * `control` may be NULL. */
void control_stop(struct control *control);

/* Whether a request that can take long is under way. */
bool control_is_busy(const struct control *control);

/* Good until control_stop(). */
const char *control_path(const struct control *control);
