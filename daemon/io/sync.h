/* fsync. When one of these returns 0, the bytes, their object's entry on its tier and the rows that name them are
 * durable. A file whose sync has failed fails every later one: the kernel may have dropped the pages by then. */
#pragma once

#include "daemon/names/names.h"
#include "tiers/copy.h"

MUST_CHECK int sync_file(struct volume *volume, struct node *node);

/* The same for a program's own fsync of the file, which may go to a journal (wal_sync.h). */
MUST_CHECK int sync_requested(struct volume *volume, struct node *node);

/* Before a plain rename. Programs replace a file by renaming a new one over it, often with no sync. The old bytes go
 * for good, so the new must be durable first. An engine has synced already, and pays nothing here. */
MUST_CHECK int sync_replacement(struct volume *volume, struct place old, struct place new);

/* Makes every name durable. An object's entry on its tier is left to its file's own sync: until then a power cut may
 * leave the file empty, as on any file system. */
MUST_CHECK int sync_directory(struct volume *volume, struct node *directory);

/* Follows a change other than a write: one of `node`'s bytes, or with NULL one of names or attributes. It makes that
 * durable on a mount with "-o sync", and on any other only where the file's next sync would not reach the daemon. */
MUST_CHECK int sync_change(struct volume *volume, struct node *node);

/* For a writer's close(). Syncs nothing, and returns what the tier says to a close, or an earlier failure. */
MUST_CHECK int sync_at_close(struct volume *volume, struct node *node);

struct sync_outcome {
	uint64_t total; /* the nodes to visit; `pace` gets the progress towards this */
	uint64_t files, failures;
	struct node *failed; /* a reference to the first such, or NULL */
};

/* Every file and every name. A file that fails does not keep the others from being synced. `pace` is optional. */
MUST_CHECK int sync_volume(struct volume *volume, struct pace pace, struct sync_outcome *outcome);

/* Likewise, with one sync for each local device in place of one for each file. That is quicker, but does not tell which
 * file has failed, so it is for a volume that is about to be closed. */
MUST_CHECK int sync_devices(struct volume *volume);
