/* readahead(2) and POSIX_FADV_WILLNEED on a descriptor that bypasses the mount's page cache. The kernel sends them as
 * reads, into a page cache that the descriptor never looks at, and ignores their failure. */
#pragma once

#include "daemon/core/handle.h"
#include "daemon/core/node.h"

/* Returns true if the read is such a hint, and is to be refused. `fills_pages`: the kernel wants it for its page cache.
 */
bool readahead_intercept(struct volume *volume, struct handle *handle, bool fills_pages, uint64_t offset, size_t size);
