/* What /proc tells of the threads that use the mount. A thread in a pid namespace that the daemon cannot see into has
 * the id 0, and nothing is known of it. */
#pragma once

#include "common/util.h"

#include <sys/types.h>

/* On a mount that can be id-mapped, the kernel sends this as user and group, except in requests that create a file. */
#define UNTOLD_ID ((id_t)-1)

/* How long a thread's name or a memory limit is believed before it is read again. */
#define PROCFS_FACT_LASTS (2 * SECOND)

/* Whether /proc is that of the daemon's pid namespace. If not, its ids mean other processes, and it is not read. */
bool procfs_is_ours(void);

/* Whether every thread of the machine can be looked up. */
bool procfs_sees_all(void);

/* The start of one of the thread's files, or "". */
const char *procfs_read(pid_t thread, const char *file, char *text, size_t size);

/* Returns a descriptor of one of the thread's files, or a negative errno. */
MUST_CHECK int procfs_open(pid_t thread, const char *file, int flags);

/* Returns `told`, or if that is UNTOLD_ID the thread's file system id from /proc. If that cannot be read either,
 * returns UNTOLD_ID, which has no privilege. */
uid_t procfs_user(pid_t thread, uid_t told);
gid_t procfs_group(pid_t thread, gid_t told);

/* Says for which thread the calling one is serving a request. */
void procfs_set_requester(pid_t thread);

/* Whether anybody wants the calling thread to go on waiting: it serves a request, and the requester has not been
 * killed. The kernel cannot end a process before its request has been answered. */
bool procfs_requester_waits(void);
