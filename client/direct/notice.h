/* Tells the user of "keigoctl run" when the direct route or another feature is off. The library prints nothing else. */
#pragma once

#include <sys/types.h>

/* Reports on an attempt to connect to `mount`, which has ended with `result`: once for each mount.
 * `fd` is open on it. Calls must not overlap. */
void notice_give(dev_t mount, int fd, int result);
