/* Appending to a WAL directly on its tier. The caller holds a watch, and has just checked that the lease's grant is
 * valid.
 *
 *  1. While the WAL is attached, its true offset is the shared page's position, and the kernel's offset is parked at
 *     WAL_PARKED_OFFSET. A write that bypasses the library arrives there, and the daemon applies it at the position.
 *  2. Such a write and an append here exclude each other (common/wal_page.h).
 *  3. A mapped WAL's length is raised only after the bytes are stored, and on DAX persisted.
 *  4. The kernel's offset is moved only by relative seeks, which are atomic with respect to those writes.
 *  5. The library sends a WAL's writes to the mount only after it has detached the WAL. */
#pragma once

#include "client/direct/file.h"

#include <sys/uio.h>

extern const struct file_kind wal_kind;

/* writev() of `size` bytes in all, which is not 0. With OUTCOME_RENEW, `needed` is the offset it has to reach. */
enum outcome wal_append(struct file *file, struct lease *lease, const struct iovec *parts, int count, size_t size,
			uint64_t *needed);

/* fsync() or fdatasync(). Returns 0 or a negative errno. */
int wal_sync(struct lease *lease, bool data_only);

bool wal_has_journal(struct lease *lease);
bool wal_is_mapped(struct lease *lease);
uint64_t wal_position(struct lease *lease); /* UINT64_MAX if its page has failed */
