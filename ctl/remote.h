/* Finding a mount, and asking its daemon. */
#pragma once

#include "common/mounts.h"
#include "common/protocol.h"
#include "ctl/progress.h"

/* Finds the mount that holds `mountpoint`, or has it as its configuration; if that is NULL, the one that holds `path`;
 * if that is NULL too, the only one there is or else the one that holds the working directory. */
MUST_CHECK int remote_find(const char *mountpoint, const char *path, struct mount *mount, struct error *error);

/* Resolves a path of the user's to one inside the volume, to be freed. Fails if it is not on `mount`. */
MUST_CHECK int remote_resolve(const struct mount *mount, const char *path, char **inside, struct error *error);

/* The reverse, to be freed: where the volume's file `inside` shows on this mount. */
char *remote_outside(const struct mount *mount, const char *inside);

struct call {
	const char *command;
	const char *tier;   /* or NULL */
	const char *former; /* or NULL */
	char *const *paths; /* as the user gave them */
	size_t path_count;
	int64_t duration; /* or 0 */

	void (*item)(void *context, json_t *item); /* for each item of the reply; may be NULL */
	void *context;
	struct progress *progress; /* may be NULL */
	int64_t patience;	   /* the longest silence to put up with; 0: any, but say what is being waited for */
};

/* Sends the request and waits for its end. `result`, if not NULL, receives a reference to release.
 * Fails with the daemon's own code and words, or with -ECONNRESET if it went away meanwhile. */
MUST_CHECK int remote_call(const struct mount *mount, const struct call *call, json_t **result, struct error *error);

/* What `keigoctl --json status` prints. */
MUST_CHECK int remote_status(const struct mount *mount, json_t **status, struct error *error);
/* The tier of that name in a status reply, or NULL. A reload can change the tiers' positions. */
const json_t *status_tier(const json_t *status, const char *name);

/* Members of a reply. One that is missing or of another type reads as 0, "" or false. */
double member_number(const json_t *object, const char *key);
const char *member_text(const json_t *object, const char *key);
bool member_flag(const json_t *object, const char *key);

/* Runs the next statement with `element` set to each of the array `key` of `object`. */
#define FOR_EACH_MEMBER(element, object, key)                                                                          \
	for (size_t element##_index = 0; ((element) = json_array_get(json_object_get(object, key), element##_index));  \
	     element##_index++)
