/* The two files of a map, as an SQLite VFS. With SQLite's own, a checkpoint would give back the room set aside, a
 * failed sync inside a checkpoint would go unreported, and no fault could be injected. */
#pragma once

#include "common/util.h"
#include "tiers/failures.h"

#include <sqlite3.h>
#include <stdatomic.h>

struct vfs;

enum vfs_file { VFS_DATABASE, VFS_WAL };

/* Opens the main file and locks it against every other user of SQLite, or fails with -EBUSY. */
MUST_CHECK int vfs_create(const char *directory, const char *name, bool create, struct vfs **vfs);
void vfs_destroy(struct vfs *vfs); /* NULL is fine */
const char *vfs_name(const struct vfs *vfs);
/* The main file, for reading. */
int vfs_database_fd(const struct vfs *vfs);

/* Tries to allocate the first `size` bytes of a file without changing its length. Returns how many are allocated. */
uint64_t vfs_reserve(struct vfs *vfs, enum vfs_file file, uint64_t size);

/* Syncs both files, their directory and its entry. Call it once before vfs_sync_wal(). */
MUST_CHECK int vfs_sync_everything(struct vfs *vfs);

/* Keeps the failure in `failure` from now on. Call it before anything else. */
void vfs_share_failure(struct vfs *vfs, struct map_failure *failure);

/* These three are safe from any thread. Once a sync has failed, so does every write and sync. */
MUST_CHECK int vfs_sync_wal(struct vfs *vfs);
int vfs_failure(struct vfs *vfs);
void vfs_fail(struct vfs *vfs, int failure);
