/* Auxiliary directories: directories in which an engine keeps WALs, tables or blob files away from its MANIFEST. No
 * file names them all, and "000001.log" may be anyone's, so a directory becomes one only on evidence: an engine has
 * created such a file there, or a running engine's MANIFEST lists one. The roles that the map keeps are that evidence
 * in a later mount.
 *
 * A stray is a file that is named like a WAL, a table or a blob file, in a directory that has no MANIFEST. The
 * directories that have strays are listed, as the candidates. */
#pragma once

#include "daemon/core/node.h"

/* Lists `directory` as a candidate, because it has the stray `file`. Called with volume->lock. */
void aux_dir_note_name(struct volume *volume, struct node *directory, struct node *file);

/* Whether the creator of a new file reveals that its directory is an auxiliary directory, or which database owns it.
 * Returns false if that was known. `*owner` is the database's directory, or 0 if unknown. Called with no lock. */
bool aux_dir_detect(struct volume *volume, struct node *directory, struct node *file, pid_t thread, node_id *owner);

/* Makes it an auxiliary directory of the database in `owner`, or of an unknown one for 0. Called with volume->lock. */
void aux_dir_adopt(struct node *directory, node_id owner);

/* The directories in which to look for tables that the database in `directory` lacks: its auxiliary directories and
 * then, while an engine has it open, that user's other directories with such names. Called with no lock. */
void aux_dir_list(struct volume *volume, const struct node *directory, struct node_list *list);

/* Whether a table in one of that user's other directories is the one that the MANIFEST lists, which makes its directory
 * an auxiliary directory. */
bool aux_dir_has_listed_table(struct volume *volume, struct node *table, uint64_t listed_size);
