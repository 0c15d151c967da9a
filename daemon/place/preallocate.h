/* Blocks that are allocated past the end of a file which is written by passthrough.
 *
 * The kernel writes such a file straight to its drive, so it cannot spill, and the daemon's own accounts do not stop
 * another program from filling that file system. The room that the file can need is therefore allocated before it takes
 * that route. What it has not used is freed at its last close.
 *
 * All but the first and the last are called with node->change_lock, on a node that has a writer and a home. */
#pragma once

#include "daemon/core/space.h"

/* Whether files can go to another file system when the drive's is full. If not, ENOSPC is the right answer. */
bool preallocate_is_needed(const struct volume *volume, const struct drive *drive);

/* Charges and allocates `bytes` past the file's end, before passthrough begins. Returns -ENOTSUP where the file system
 * cannot promise room. A failure leaves nothing allocated. */
MUST_CHECK int preallocate_take(struct volume *volume, struct node *node, uint64_t bytes, enum claim claim);

/* Allocates more, as far as there is room, if the file is near the end of what it has or its engine's options call for
 * more. Does nothing for a file that passthrough is not writing. */
void preallocate_extend(struct volume *volume, struct node *node);

/* A truncation or a hole has freed the blocks from `offset` on. */
void preallocate_note_freed(struct node *node, uint64_t offset);

/* Takes over what an earlier worker has allocated. */
void preallocate_resume(struct volume *volume, struct node *node);

/* Frees what is unused, but for what the program itself has reserved. Only once nothing else can write to the file. */
void preallocate_release(struct node *node);

/* preallocate_extend() for each file on the drive that needs it. Called with no lock, by the drive's janitor. */
void preallocate_extend_all(struct volume *volume, struct drive *drive);
