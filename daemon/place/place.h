/* Giving a file its home, at its first bytes, and another when that one fills. Called with node->change_lock, on a node
 * that has a writer. */
#pragma once

#include "daemon/core/node.h"

/* Creates the file's object on the tier that its role calls for, or the nearest with room. `bytes` are about to be
 * written; `is_estimate` if they are a fallocate, and so tell the file's size. Never waits for the map. */
MUST_CHECK int place_new(struct volume *volume, struct node *node, uint64_t bytes, bool is_estimate);

/* Creates it on `drive` instead of on `own`, which counts as a spill. */
MUST_CHECK int place_aside(struct volume *volume, struct node *node, struct drive *drive, struct tier *own);

/* Moves the file, under its writers, to a drive with room for `bytes` that is not among `shunned`. */
MUST_CHECK int place_spill(struct volume *volume, struct node *node, uint64_t bytes, uint32_t shunned);

/* The same as a last resort: onto any drive that keeps files, even one that has lately failed, and into the room that
 * is kept for the WAL. */
MUST_CHECK int place_spill_anywhere(struct volume *volume, struct node *node, uint64_t bytes, uint32_t shunned);

/* The index of the tier that the file belongs on, as far as is known now, or -1. */
int place_own_tier(struct volume *volume, struct node *node);

/* Counts, once, whether a table began on the tier that its MANIFEST's level calls for. Needs no lock or writer. */
void place_judge(struct volume *volume, struct node *table);
