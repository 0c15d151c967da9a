/* What the volume hands to the direct route. A grant never carries more rights than the handle it is made for.
 * Every descriptor in a grant is the caller's to close. */
#pragma once

#include "daemon/cache/extents.h"
#include "daemon/core/handle.h"
#include "daemon/core/heat.h"

struct read_grant {
	struct read_source source;
	uint64_t size;
	int fd;		/* its home, read-only */
	bool is_memory; /* map it */
	bool is_direct; /* `fd` has O_DIRECT, as the handle does */

	struct shared_fds shared;
};

/* For a table or blob that no one is writing. Claim the grant's slot in the client table before calling, so that no
 * change is missed. -EBADF for a handle that cannot read, -EBUSY while the file has a writer, -EOPNOTSUPP for any
 * other file. */
MUST_CHECK int grant_read(struct volume *volume, struct handle *handle, struct read_grant *grant);

/* See DIRECT_IOC_ADMIT. */
MUST_CHECK int grant_admit(struct volume *volume, struct handle *handle, uint64_t offset, uint64_t length);

struct wal_grant {
	int fd;		/* the backing file: read-write if `padded`, else write-only */
	int page_fd;	/* common/wal_page.h, read-write */
	int journal_fd; /* common/journal.h, write-only; or negative */
	bool padded;	/* map it; MAP_SYNC if `is_dax`. Otherwise pwrite and fdatasync */
	bool is_dax;
	uint64_t capacity; /* write below this offset only; if `padded`, all of it is allocated */
};

/* Attaches the one direct writer of a WAL at `position`. The handle must be O_WRONLY and opened by a client.
 * Afterwards file, name and row are durable. Asking again for the same handle gives the same file, leaves the
 * page alone and ends its journal. -EBUSY or -EOPNOTSUPP: use the mount. The attachment outlives the worker, and ends
 * at grant_wal_detach(), when the handle is released, or when the daemon recalls it (io/wal.h). While it lasts, reads,
 * writes, truncate, fallocate, fsync and stat through the mount all stay correct. */
MUST_CHECK int grant_wal(struct volume *volume, struct handle *handle, const struct caller *caller, uint64_t position,
			 bool wants_journal, struct wal_grant *grant);

/* Raises the capacity to at least `needed`. On -ENOSPC, detach and write through the mount, which can spill. */
MUST_CHECK int grant_wal_grow(struct volume *volume, struct handle *handle, uint64_t needed, uint64_t *capacity);

/* Trims the padding. The client must have unmapped the file and closed its descriptors. No error if not attached. */
MUST_CHECK int grant_wal_detach(struct volume *volume, struct handle *handle);
