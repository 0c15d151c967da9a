/* Opening and closing files.
 * An open is counted from before its reply until its release, so the count is never too low. */
#pragma once

#include "daemon/core/handle.h"
#include "daemon/core/node.h"

struct opened {
	struct handle *handle;
	bool keep_cache;
	bool reports_close; /* each close() is to wait for a FLUSH request */
};

/* `flags` as for open(2); with O_CREAT the node is new. */
MUST_CHECK int open_file(struct volume *volume, struct node *node, const struct caller *caller, int flags,
			 struct opened *opened);

void open_release(struct volume *volume, struct handle *handle);

/* For a node that recovery has just found. */
void open_load(struct node *node, bool has_journal);

/* Takes over a handle that an earlier worker made. */
MUST_CHECK int open_resume(struct volume *volume, struct handle *handle);
