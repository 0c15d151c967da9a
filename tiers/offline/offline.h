/* Work on a volume that is not mounted. Each call opens the store, and closes it again. */
#pragma once

#include "common/config.h"

enum finding {
	FINDING_NOTE,	 /* nothing is wrong */
	FINDING_PROBLEM, /* found before any repair */
	FINDING_REMAINS, /* still wrong at the end of a repair, a rebuild or an export */
	FINDING_KINDS,
};

struct job {
	const struct config *config;
	char *const *lost; /* see struct store_options */
	unsigned lost_count;
	bool ignore_mismatch;
	const char *mountpoint; /* where the user says that the volume is mounted at other times, or NULL */

	/* `text` may hold any bytes of a file name. */
	void (*report)(void *context, enum finding kind, const char *text);
	/* Returns false to give up, which makes the call fail with -ECANCELED. */
	bool (*progress)(void *context, const char *stage, bool in_bytes, uint64_t done, uint64_t total);
	void *context;

	/* Results. */
	struct error error;
	uint64_t findings[FINDING_KINDS];
	uint64_t files, directories, bytes;
	uint64_t adopted_bytes; /* by an import or a move, without copying */
	bool source_emptied;
	bool source_has_tier; /* or the map: the source is the root of a disk that the volume uses too */
	bool was_imported;    /* an earlier run had done it */
	bool was_moved;	      /* an earlier run had taken the files out of the volume */
};

/* Checks the map against itself and the tiers, and writes nothing. Findings are no failure. */
MUST_CHECK int offline_check(struct job *job);
/* Also mends what it can, without deleting a file's bytes. */
MUST_CHECK int offline_repair(struct job *job);
/* Makes a new map from the labels, keeps the old one beside it, and repairs. */
MUST_CHECK int offline_rebuild(struct job *job);

/* In what follows, `path` is as on the mount, or else from the root of the volume. */

/* Makes the tree at `directory` appear at `path`, which is new or an empty directory: all of it, or nothing.
 * A file is hard-linked into its tier where that can be, unless `copy` is set. If any was, `directory` is emptied,
 * but only once the volume holds everything durably; else it is left as it was. A second run finishes the first. */
MUST_CHECK int offline_import(struct job *job, const char *directory, const char *path, bool copy);
/* Copies the tree at `path` into `directory`, which is new or empty. */
MUST_CHECK int offline_export(struct job *job, const char *path, const char *directory);
/* The same, and leaves `path` empty. A file on the file system of `directory` is not copied. If any file cannot come
 * out whole, nothing moves. A second run finishes the first. */
MUST_CHECK int offline_move_out(struct job *job, const char *path, const char *directory);
