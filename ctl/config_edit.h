/* Adding and removing a tier in the text of a configuration, with the rest left as the user wrote it. */
#pragma once

#include "common/config.h"

struct tier_edit {
	/* A tier to add; with `name` NULL, none. */
	const char *name, *path;
	const char *size; /* or NULL */
	bool is_cache, is_bucket;
	const char *before; /* NULL: after the last tier */
	bool succeeds;	    /* it inherits the rules of `before`, and its settings other than the device's */

	const char *remove; /* or NULL */
};

struct config_file {
	const char *path;
	char *text; /* free() it */
	size_t length;
};

MUST_CHECK int config_file_read(const char *path, struct config_file *file, struct error *error);
/* Fails, with the cause, unless the result is a valid configuration. */
MUST_CHECK int config_file_edit(const struct config_file *file, const struct tier_edit *edit,
				struct config_file *edited, struct error *error);
/* Locks out other commands that change the file. Returns a descriptor whose close unlocks it, or a negative errno. */
int config_file_lock(const char *path);
/* Whether config_file_write() has the permission that it needs. */
MUST_CHECK int config_file_check_writable(const char *path, struct error *error);
/* Atomically and durably, with the owner and mode that the file has, and through a symbolic link. */
MUST_CHECK int config_file_write(const struct config_file *file, struct error *error);
