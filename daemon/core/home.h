/* A file's home object, and what it says of the file: its size, its mtime and the space that it takes. */
#pragma once

#include "daemon/core/node.h"

/* Makes `drive` the node's home, and `writer`, which may be NULL, its open object there. Returns the reference to the
 * writer before. Called with both of the node's locks. */
struct object *home_switch(struct node *node, struct drive *drive, struct object *writer);

/* The daemon has just made the file this long. Called with node->change_lock. */
void home_set_size(struct node *node, uint64_t size);

/* Makes a home_observe() that is under way discard its result, which would undo a change made now. Called with
 * node->lock. */
void home_outdate_observations(struct node *node);

/* Learns the size and mtime of a file that passthrough or a direct client is writing. Does nothing for any other.
 * Needs no lock. */
void home_observe(struct volume *volume, struct node *node);

/* Counts `bytes` as written to the node just now. Called with node->lock. */
void home_count_written(struct volume *volume, struct node *node, uint64_t bytes);

/* Charges a file for exactly what its object takes. Called with node->change_lock, while it has a writer. */
void home_recharge(struct node *node);

/* A reference to the home object, which it must have. Called with node->change_lock. */
MUST_CHECK int home_open(struct node *node, struct object **object);

/* Where the engines' writing of such a file is summed up, or NULL. Called with node->lock. */
struct writer_load *home_load_of(struct volume *volume, const struct node *node);
