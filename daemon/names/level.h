/* A table's level: as its MANIFEST lists it, or until then a guess (guess.h). */
#pragma once

#include "daemon/core/node.h"
#include "policy/lsm/manifest.h"

/* Relabels a table. Called with node->lock. */
void level_set(struct volume *volume, struct node *node, int level);

/* A table is leaving its level for good. Called with node->lock. */
void level_note_departure(struct volume *volume, const struct node *node);

/* Restarts the table's age on its level, at its last close. Called with node->lock. */
void level_note_written(struct node *node);

/* Gives `table` its place in the tree, as a MANIFEST has it. */
void level_set_listed(struct volume *volume, struct node *table, struct table_place place);

/* Gives a table the level that its engine's MANIFEST lists it at. Returns false if there is none. */
bool level_find(struct volume *volume, struct node *node);

int level_rank(struct volume *volume, struct node *node);

/* Events for the forecast: a file, which may be a WAL, was created; a file that was open is opened again for
 * reading. */
void level_note_wal(struct volume *volume, struct node *node);
void level_note_reopened(struct volume *volume, struct node *node, pid_t thread);
