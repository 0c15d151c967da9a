/* What the rest of the daemon tells the cache of a file's life, and the descriptors from which its misses are read.
 * extents.h has lookups and admission. Unless it says otherwise, a call is made without node->lock, and needs no other.
 */
#pragma once

#include "daemon/core/node.h"

/* A reference to the file's home, opened for that kind of read, or NULL if the file has no bytes. While the file is
 * open, so is each kind that it has needed. While it has a writer, every kind is that writer's object. */
MUST_CHECK int cache_open_home(struct node *node, enum home_access access, struct object **home);

/* Makes served and direct readers look again at where the file is. `shrinks`: its bytes are about to change. */
void cache_switch_readers(struct volume *volume, struct node *node, bool shrinks);

/* The file has a new home: switches its readers, and stops using extents on tiers that are no faster than it. Called
 * with node->change_lock. */
void cache_follow_move(struct volume *volume, struct node *node);

/* The file is about to go. Its cached bytes are no longer served, and stay on the device until their room is reused. */
void cache_invalidate(struct volume *volume, struct node *node);

/* The file is about to be overwritten. Its cached bytes are no longer served, and are erased from the device. */
void cache_overwrite(struct volume *volume, struct node *node);

/* A direct client is about to read the file. Called with node->lock. */
void cache_note_grant(struct node *node);

/* The file's last open has ended. Fills `homes` with references to drop. Called with node->lock. */
void cache_close(struct node *node, struct object *homes[HOME_ACCESSES]);
