/* Moving a whole file between drives. This is the one place where that is done.
 *
 * 1. The bytes are copied to a part, synced, read back and compared, all with the file unlocked.
 * 2. If the file's version has changed by then, the part is dropped.
 * 3. The part gets its name, and that entry is synced.
 * 4. The row is committed and synced. Only then do readers switch, and only then is the source unlinked.
 * 5. Where it is unsure what the map holds, nothing is deleted: recovery removes the spare copy. */
#pragma once

#include "daemon/core/node.h"
#include "policy/view.h"
#include "tiers/copy.h"

struct relocation {
	struct node *node;
	struct drive *target;
	enum reason reason;
	uint64_t taken;	  /* on the target, by the caller; kept or given back here */
	struct pace pace; /* optional */
};

/* Returns 0; -ECANCELED if the file changed or went meanwhile; -EBUSY if someone can write to it unseen; or what
 * failed, which has been logged. A file with served writers is moved with them held up. */
MUST_CHECK int relocate_move(struct volume *volume, struct relocation *relocation);

/* Whether a file is small enough to hold its writers up for a move that no user has asked for. */
bool relocate_may_pause(const struct record *record);

/* Whether an object store may take the file: it has no writer, and few holes, which would be stored as zeros. Called
 * with node->lock. */
bool relocate_may_upload(const struct node *node);

/* For a caller that holds node->change_lock. */
MUST_CHECK int relocate_move_locked(struct volume *volume, struct relocation *relocation);

/* Gives a file that has writers a new home object on the same drive, which descriptors of the old one cannot reach.
 * Called with node->change_lock. */
MUST_CHECK int relocate_rewrite(struct volume *volume, struct node *node);

/* Makes a file that no one is writing durable and checksummed. It is refused for a file with large holes:
 * for now with -EAGAIN, or for good with -EFBIG. */
MUST_CHECK int relocate_settle(struct volume *volume, struct node *node, struct pace pace);

/* Keeps a file whose own bytes are bad where it is; an `error` of 0 lets it move again. Called with node->lock. */
void relocate_note_damage(struct node *node, int error);
