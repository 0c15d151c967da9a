/* The direct route, call by call, for keigo.h and for the preload library. libkeigo exports these only to keigofs's
 * other libraries, so that a process has one set of files. None changes errno, except to report a result. */
#pragma once

#include <stdbool.h>
#include <stdint.h>
#include <sys/types.h>
#include <sys/uio.h>

/* Descriptors (client/direct/track.c). */

/* Call before an open. If the file could take the direct route, this connects to its mount first, because the daemon
 * chooses other routes for a connected process. Returns `is_candidate` for keigo_route_opened(). */
bool keigo_route_opening(int directory_fd, const char *path, int flags);
void keigo_route_opened(int fd, int flags, bool is_candidate);

/* Before `fd` is closed or replaced. Returns false if it is the library's own, and must be left alone. */
bool keigo_route_closing(int fd);
void keigo_route_duplicated(int from, int to);

/* Before a call that the direct route cannot follow. */
void keigo_route_leave(int fd);

/* Before a seek. A WAL that was not written yet may still take the route afterwards. */
void keigo_route_unpark(int fd);

/* Before another process gets one descriptor, all of them, or those that are not close-on-exec. A WAL among them goes
 * back to the mount. */
void keigo_route_sharing(int fd);
void keigo_route_forking(void);
void keigo_route_spawning(void);

/* An upper bound on the descriptor numbers that the library tracks or owns. */
int keigo_route_end(void);

/* I/O (client/direct/route.c). Each returns false if the call belongs on the mount, or true with its result. */

bool keigo_route_pread(int fd, void *buffer, size_t size, int64_t offset, ssize_t *result);
bool keigo_route_writev(int fd, const struct iovec *parts, int count, ssize_t *result);
bool keigo_route_sync(int fd, bool data_only, int *result);
bool keigo_route_seek(int fd, int64_t offset, int whence, int64_t *result);
bool keigo_route_advise(int fd, int64_t offset, int64_t length, int advice);
bool keigo_route_allocate(int fd, int mode, int64_t offset, int64_t length);

/* Whether syncs of `fd` go to a journal at this moment, where several can be in flight at once. */
bool keigo_route_has_journal(int fd);
