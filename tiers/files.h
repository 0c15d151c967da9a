/* Small files and directories beside the objects: markers, labels, the state directory. Negative errno on failure. */
#pragma once

#include "common/util.h"

#include <dirent.h>
#include <limits.h>

/* Returns a descriptor. */
MUST_CHECK int directory_open(int at, const char *name);
/* Makes the directory, 0700, unless it is there; its entry is durable afterwards. Returns a descriptor. */
MUST_CHECK int directory_make(int at, const char *name);
/* The same for an absolute path, and for each directory above it that is missing. */
MUST_CHECK int directory_make_with_parents(const char *path);
/* Removes the files in a directory, durably. A missing directory is no error. */
MUST_CHECK int directory_empty(int at, const char *name);
/* Makes the directory's own entry durable, if its parent can be read. */
MUST_CHECK int directory_sync_entry(int fd);
/* Calls `visit` with each entry but "." and "..". Stops at a non-zero result and returns it. */
MUST_CHECK int directory_each(int at, const char *name, int (*visit)(void *context, const char *entry), void *context);
/* Likewise in a directory that is open, which it closes. A negative `fd` is returned as the error. */
MUST_CHECK int directory_walk(int fd, int (*visit)(void *context, const struct dirent *entry), void *context);

bool file_exists(int at, const char *name);
/* A missing file is no error. */
MUST_CHECK int file_remove(int at, const char *name);
/* Reads a whole file, with a 0 after it; free() it. Returns its size, or -EFBIG above `limit`. */
MUST_CHECK ssize_t file_load(int at, const char *name, size_t limit, char **text);
/* Writes `draft` and renames it to `name`. Without `durable`, a power cut may leave the file empty or torn. */
MUST_CHECK int file_replace(int directory, const char *draft, const char *name, const void *bytes, size_t size,
			    bool durable);

/* Returns -EIO if the page cache has bytes of the file that its device lacks, as it does after a failed write-back.
 * Others may write to the file meanwhile. Finds nothing on a file system without O_DIRECT. */
MUST_CHECK int file_check_written_back(int fd);

/* Like realpath(), but keeps the last components as they are where they do not exist. Returns how many those are. */
unsigned path_resolve(const char *path, char out[PATH_MAX]);
/* Whether the path is on tmpfs or ramfs, or would be. */
bool path_is_volatile(const char *path);
