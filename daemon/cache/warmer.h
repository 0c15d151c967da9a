/* Has new and newly opened tables prefilled (prefill.h), in the background. What fails costs hits and nothing else.
 * Unless it says otherwise, a call is made with node->change_lock and without node->lock. */
#pragma once

#include "daemon/core/node.h"

/* Between the two, a thread does whatever may wait for the cache's device. Stop it before the cache, and once no
 * request is running. */
MUST_CHECK int warmer_start(struct volume *volume);
void warmer_stop(struct volume *volume);

/* Whether the table's bytes should stay in its tier's page cache as it is written, to be cached from there. */
bool warmer_wants_pages(const struct volume *volume, struct node *node);

/* The file's last writer has left. Its pages are dropped afterwards, unless a reader is going to use them. */
void warmer_written(struct volume *volume, struct node *node);

/* The file, which nothing had open, has been opened for reading with these flags. `is_exact`: reads arrive as the
 * program makes them, not as pages. Called with no lock. */
void warmer_opened(struct volume *volume, struct node *node, int flags, bool by_client, bool is_exact);

/* Whether the engine in `directory` reads with O_DIRECT, in larger sectors than it would on a disk. Needs no lock. */
bool warmer_reads_are_padded(const struct node *directory);

/* The file is about to move down. Returns a reference to what prefill_moved() can read once it has, or NULL. Called
 * with no lock. */
struct object *warmer_leaving(struct volume *volume, struct node *node, uint64_t *version);
