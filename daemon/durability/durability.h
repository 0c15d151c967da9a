/* What of a file would outlive a power cut. This module alone changes that: node->durability, and in the record
 * `device`, `durability` and the checksum.
 *
 * The row makes one of three claims:
 *
 *   DURABLE_NOTHING --- sync --> DURABLE_ENTRY --- settle, verify, move -> DURABLE_ALL
 *   (a new file)                 (where the object is)  <-- unsettle ---   (size and checksum too)
 *
 * Beside it, the bytes are in one of three states:
 *
 *   synced --- homed, wrote, truncated, lose_track --> unsynced --- sync --> synced
 *   either --- a sync or check that fails, fail --> failed
 *
 * 1. The row durably stops claiming DURABLE_ALL before the file can change.
 * 2. It claims DURABLE_ALL only for bytes that are synced and have no writer.
 * 3. With a writer that the daemon does not see, the bytes stay unsynced whatever syncs succeed.
 * 4. Failed is for good, whichever worker serves the file: the kernel may have dropped the pages by then.
 * 5. Bytes are synced where they are before they are copied: after a failed write-back the kernel serves the old ones,
 *    and only a sync of that object tells.
 * 6. A running checksum covers every byte of the file, or there is none.
 *
 * Every call is made with node->change_lock, and without node->lock. */
#pragma once

#include "daemon/core/node.h"

/* For a node that recovery has just found. */
void durability_load(struct volume *volume, struct node *node, bool sync_failed);

/* Once all nodes are loaded: finds the syncs in which an earlier worker died. The kernel may have told that worker of a
 * failure, so the next sync of such a file looks for other signs of one. */
void durability_resume(struct volume *volume);

/* The file has got its first home, an empty object. */
void durability_homed(struct node *node);

/* Before the first writer: makes the row durably stop claiming DURABLE_ALL. */
MUST_CHECK int durability_unsettle(struct volume *volume, struct node *node);

/* The daemon has written these bytes, and has yet to change the record's size. */
void durability_wrote(struct node *node, const void *bytes, size_t size, uint64_t offset);

/* The daemon has cut or stretched the object, and has yet to change the record's size. */
void durability_truncated(struct node *node, uint64_t size);

/* The bytes change, or may, in a way that the running checksum cannot follow. Drops it, and marks the file unsynced. */
void durability_lose_track(struct node *node);

/* Takes over a checksum of every byte, made once no unseen writer was left. */
void durability_regain_track(struct node *node, struct digest *digest);

/* On 0, the bytes, their object's entry on its tier and the rows that name them are durable. */
MUST_CHECK int durability_sync(struct volume *volume, struct node *node);

/* Its first steps: the bytes alone, and all but the map's sync. */
MUST_CHECK int durability_sync_bytes(struct volume *volume, struct node *node);
MUST_CHECK int durability_sync_object(struct volume *volume, struct node *node);

/* Its last step, which needs no lock. For a file on a volatile tier it waits for nothing: a power cut takes the bytes
 * whatever the row says, and the map is then on a slower device. */
MUST_CHECK int durability_sync_row(struct volume *volume, struct node *node);

/* For a file with a writer. Syncs nothing, but records a failed write-back, which the kernel reports only to a
 * descriptor that is still open. `closing`: see object_check(). Returns the file's failure, new or old, or 0. */
int durability_check(struct volume *volume, struct node *node, bool closing);

/* Fails every later sync of the file. Returns `error`. */
int durability_fail(struct volume *volume, struct node *node, int error);

/* At the last writer's close: records the running checksum, and DURABLE_ALL if all is synced. The caller saves the
 * row. */
void durability_settle(struct node *node);

/* Syncs a file that no one is writing, and records `checksum` as that of its bytes. */
MUST_CHECK int durability_mark_verified(struct volume *volume, struct node *node, uint64_t checksum);

/* The whole of its device has been synced since the file was closed, so a checksum that only memory has may go into
 * the row. The caller saves that. */
void durability_device_synced(struct node *node);

/* A synced copy of the file, with a durable entry, that is to be its home. */
struct new_home {
	struct drive *drive;
	bool has_checksum;
	uint64_t checksum;
	bool demoted; /* committed with it */
};

/* Commits the row and syncs it. After a failure the file stays where it was, and `sure` says whether the map durably
 * agrees. */
MUST_CHECK int durability_move(struct volume *volume, struct node *node, struct new_home home, bool *sure);

/* Whether the checksum of the bytes as they are now is known, and if so what it is. */
bool durability_checksum(struct node *node, uint64_t *checksum);

static inline bool durability_is_verified(const struct record *record)
{
	return record->durability == DURABLE_ALL && record->has_checksum;
}
