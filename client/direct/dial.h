/* Getting a socket to the daemon. Both calls return one of the library's own descriptors, or a negative errno. */
#pragma once

#include "common/util.h"

#include <sys/un.h>

MUST_CHECK int dial(const struct sockaddr_un *address);

/* Asks the daemon to connect to this process, for when its socket's path is out of reach, as in a container. `fd` is
 * anything open on the mount. */
MUST_CHECK int dial_in_reverse(int fd);
