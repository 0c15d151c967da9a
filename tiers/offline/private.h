/* What the offline tools share. */
#pragma once

#include "tiers/offline/offline.h"
#include "tiers/store/inventory.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

/* The xattrs that the mount answers itself. */
#define OWN_XATTRS "user.keigo."

/* Whether an import or an export takes the xattr along. */
bool xattr_is_carried(const char *name);

PRINTF(3, 4) void job_report(struct job *job, enum finding kind, const char *format, ...);
/* Returns `code`. If it is an error and the job has none yet, the text and the cause become the job's. */
PRINTF(3, 4) int job_fail(struct job *job, int code, const char *format, ...);
/* Adds to the error what the user can do about it. */
void job_advise(struct job *job, const char *advice);
/* 0 or -ECANCELED. */
MUST_CHECK int job_step(struct job *job, const char *stage, uint64_t done, uint64_t total);
void job_count(struct job *job, const struct record *record);

struct store_options job_options(const struct job *job, bool must_exist);
/* Refuses a directory that is nested with a tier or the map; it need not exist yet. */
MUST_CHECK int job_check_outside(struct job *job, const char *directory);
/* The same for the root of a disk, except that a tier or the map directly inside it is allowed, and sets
 * `source_has_tier`. */
MUST_CHECK int job_check_disk_root(struct job *job, const char *directory);
/* Turns the user's `path` into one from the volume's root, by removing the mount point from its front. With
 * `prefers_spelling`, a path that exists in the volume as written is left as it is. */
MUST_CHECK int job_locate(struct job *job, struct map *map, const char *path, bool prefers_spelling,
			  char inside[PATH_MAX]);
/* Reports each device that has something in lost+found/. */
void job_note_set_aside(struct job *job, const struct store *store);
/* Writes every stale label. */
MUST_CHECK int job_write_labels(struct job *job, struct store *store);

/* The progress of copying, for the progress bar. */
struct flow {
	struct job *job;
	uint64_t done, total;
	bool unreadable; /* the last copy failed at its source */
};

struct flow_source {
	int fd;
	struct object *object; /* if not NULL, this is read instead */
};

/* Copies `size` bytes into an empty file, leaving holes for zeros. -EBADMSG if the source is shorter.
 * With a `to` of -1 it only takes the checksum. */
MUST_CHECK int flow_copy(struct flow *flow, struct flow_source from, int to, uint64_t size, uint64_t *checksum);

/* Follows `path` from the root as far as it exists. Gives the last node, and what is left: "" if nothing. */
MUST_CHECK int tree_resolve(struct map *map, const char *path, struct record *node, const char **rest);
/* Inside a transaction: makes a directory in `parent`, and updates that record and its row. */
MUST_CHECK int tree_make_directory(struct map *map, struct record *parent, const char *name, mode_t permissions,
				   struct record *directory);

/* Checks that every name leads to a node, every node can be reached and link counts are right; reports as `kind`.
 * With `repair`, mends the map; what has no place goes to /lost+found. The inventory is out of date afterwards. */
MUST_CHECK int tree_check(struct job *job, struct inventory *inventory, enum finding kind, bool repair);
