/* What /proc tells of the threads that use the mount. A thread in a pid namespace that the daemon cannot see into has
 * the id 0, and nothing is known of it. */
#pragma once

#include "common/util.h"

#include <sys/types.h>

/* The user and group of all but the requests that create a file, once the mount can be id-mapped. */
#define UNTOLD_ID ((id_t)-1)

/* Whether /proc is that of the daemon's pid namespace. If not, its ids mean other processes, and it is not read. */
bool procfs_is_ours(void);

/* Whether every thread of the machine can be looked up. */
bool procfs_sees_all(void);

/* The start of one of the thread's files, or "". */
const char *procfs_read(pid_t thread, const char *file, char *text, size_t size);

/* Returns a descriptor of one of the thread's files, or a negative errno. */
MUST_CHECK int procfs_open(pid_t thread, const char *file, int flags);

/* `told`, or if that is UNTOLD_ID the id that the thread acts as. One that stays untold has no privilege. */
uid_t procfs_user(pid_t thread, uid_t told);
gid_t procfs_group(pid_t thread, gid_t told);
