/* Appending to a WAL on its tier. Each call is made under a watch, on a lease whose grant reference held a moment ago.
 *
 * 1. While the WAL is attached, its true offset is the shared page's position, and the kernel's offset is parked far
 *    away. A write that the library never sees arrives there, and the daemon applies it at the position.
 * 2. Such a write and an append here take turns (common/wal_page.h).
 * 3. A mapped WAL's length is raised only over bytes that are in place, and on DAX drained.
 * 4. The kernel's offset is only ever moved by a relative seek, which is atomic with respect to those unseen writes.
 * 5. A WAL is written through the mount only after it is detached. */
#pragma once

#include "client/direct/file.h"

#include <sys/uio.h>

extern const struct file_kind wal_kind;

/* writev() of `size` bytes in all, which is not 0. With OUTCOME_RENEW, `needed` is the offset it has to reach. */
enum outcome wal_append(struct thread *thread, struct file *file, struct lease *lease, const struct iovec *parts,
			int count, size_t size, uint64_t *needed);

/* fsync() or fdatasync(). Returns 0 or a negative errno. */
int wal_sync(struct lease *lease, bool data_only);

bool wal_is_mapped(struct lease *lease);
uint64_t wal_position(struct lease *lease); /* UINT64_MAX if its page has failed */
