/* A WAL with a direct writer (grant.h), as the daemon keeps it. All are called with node->change_lock.
 *
 * 1. The true length is durable in the page before the object is padded, and the padding durably gone before the page
 *    stops counting. So recovery can always cut the padding off, and never cuts off anything else.
 * 2. While the writer is attached the object never shrinks and gets no holes, so its mapping cannot fault.
 * 3. The client can write anything into the page, or cut it short. It is read by system call, and bounded by the
 *    object's size, so that can harm only the file that the client may write anyway.
 * 4. An attached WAL cannot move. So a change through the mount that finds no room *recalls* the writer: the file is
 *    served from then on, and spills like any other.
 * 5. A writer that is stopped in an append is recalled too. Its bytes may land at any time, so the file gets a new home
 *    object before it changes again, and the writer repeats the append through the mount. */
#pragma once

#include "daemon/core/handle.h"
#include "daemon/core/node.h"

/* A result: the writer has been recalled. Start the change again, from wal_prepare_change(). */
enum { WAL_RETRY = 1 };

MUST_CHECK int wal_attach(struct volume *volume, struct handle *handle, bool padded, uint64_t position);
MUST_CHECK int wal_resume(struct volume *volume, struct handle *handle);
MUST_CHECK int wal_detach(struct volume *volume, struct handle *handle);

/* For a detach that failed and cannot be tried again. The file fails every sync, and if its padding is still there
 * all I/O, until the next mount cuts it back. */
void wal_abandon(struct volume *volume, struct node *node);

MUST_CHECK int wal_grow(struct volume *volume, struct node *node, uint64_t needed, uint64_t *capacity);

/* Comes before any change of a file's bytes through the mount, whether or not a writer is attached. */
MUST_CHECK int wal_prepare_change(struct volume *volume, struct node *node);

/* Turns the parked offset of a recalled handle's write into the true one. */
MUST_CHECK int wal_unpark(struct handle *handle, uint64_t *offset);

/* Returns WAL_RETRY or an error. The calls below may return WAL_RETRY too. */
MUST_CHECK int wal_recall(struct volume *volume, struct node *node);

/* Both are for the wal_write() that follows: the client cannot append in between. */
MUST_CHECK int wal_read_end(struct volume *volume, struct node *node, uint64_t *length);
MUST_CHECK int wal_read_position(struct volume *volume, struct node *node, uint64_t *position);

/* A write through the mount while a direct writer is attached. `advances`: it was made at the shared position. */
MUST_CHECK int wal_write(struct volume *volume, struct node *node, const void *bytes, size_t size, uint64_t offset,
			 bool advances);
/* These two are for a padded file. */
MUST_CHECK int wal_truncate(struct volume *volume, struct node *node, uint64_t size);
MUST_CHECK int wal_zero(struct node *node, uint64_t from, uint64_t to);
