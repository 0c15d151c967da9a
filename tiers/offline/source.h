/* The plain directory that an import reads. No symbolic link below it is ever followed. */
#pragma once

#include "tiers/offline/private.h"

struct entry {
	char *name;
	size_t parent; /* an index, lower than its own */
	size_t first;  /* the index of the first name of its inode */
	struct stat status;

	/* Of a first name only. */
	uint32_t names; /* of the inode, in this tree */
	struct record record;
	bool adopted; /* its inode is the volume's object */
};

struct source {
	struct job *job;
	const char *path;
	int fd;
	bool is_remote;
	bool is_disk_root;     /* so its lost+found, and any directory of the volume in it, are not imported */
	struct entry *entries; /* the directory itself comes first */
	size_t count, capacity;
};

MUST_CHECK int source_open(struct source *source, struct job *job, const char *path);
MUST_CHECK int source_scan(struct source *source);
void source_close(struct source *source);

/* The entry's path below the source, behind `prefix`. Returns `out`. */
char *source_path(const struct source *source, size_t index, const char *prefix, char out[PATH_MAX]);
/* Like job_fail(), with "cannot VERB PATH". */
int source_fail(const struct source *source, size_t index, int code, const char *verb);

/* Opens a file or a directory for reading. -ESTALE if the name leads to another inode by now. */
MUST_CHECK int source_open_entry(const struct source *source, size_t index);
MUST_CHECK int source_read_link(const struct source *source, size_t index, char target[PATH_MAX]);

/* Refuses if a process has a file open, or if anything changed since the scan. */
MUST_CHECK int source_check_idle(const struct source *source);

/* Removes every entry but the directory itself. Adopted files go last, so that after an interruption a second run can
 * still tell that it must empty the source. */
MUST_CHECK int source_empty(const struct source *source);
