/* What a file is: its role, and the rule and pin that apply to it. These follow from one of its names, the chosen one,
 * and from its tag. A name counts only in an engine's directory, in an auxiliary directory (aux_dir.h) or under a path
 * rule. Levels are in level.h. */
#pragma once

#include "daemon/core/node.h"

/* The node has a new name, or has lost one. Both are called with volume->lock. */
void classify_named(struct volume *volume, struct node *node, struct node *directory, const char *name);
void classify_unnamed(struct volume *volume, struct node *node);

/* Looks again at the node and everything below it. Called with volume->lock. */
void classify_tree(struct volume *volume, struct node *node);

/* After loading, or a change of rules. Called with volume->lock. */
MUST_CHECK int classify_all(struct volume *volume);

/* Makes `directory` an auxiliary directory of the database in `owner`, or with 0 of an unknown one. Called with no
 * lock. */
void classify_aux_dir(struct volume *volume, struct node *directory, node_id owner);

/* Chooses again which of a file's hard links decides its role. Called with no lock. */
void classify_shared(struct volume *volume, struct node *node);

/* Notes which thread created the file, and gives it that thread's tag. */
void classify_creator(struct volume *volume, struct node *node, pid_t thread);

void classify_tag(struct volume *volume, struct node *node, struct context tag);

/* Puts the name of a tier, or "", into the record as the node's own pin. Called with volume->lock. */
void classify_write_pin(struct volume *volume, struct node *node, const char *tier);
