/* What a user can ask of the mover. Each call blocks until it is done, and any number may run at once.
 * Paths are inside the volume, from "/"; a directory stands for the files below it. A NULL tier is the default.
 * A request that cannot be met returns a negative errno with the cause in `error`, before it changes anything.
 * Promote and demote first do what they can for the other files. */
#pragma once

#include "common/util.h"

struct volume;

struct request {
	const char *const *paths;
	size_t path_count;
	const char *tier;
	const char *former; /* for request_repin() */
	int64_t duration;   /* of a freeze; 0 for the default */

	/* Called about ten times a second, with bytes. A negative result ends the wait, and is returned.
	 * It must end it when the worker is stopping. */
	int (*progress)(void *context, uint64_t done, uint64_t total);
	/* For a scrub: one call for each damaged file or cache. `repaired`: the cached bytes were dropped, or the file
	 * was mended from them. */
	void (*finding)(void *context, const char *path, const char *tier, const char *what, bool repaired);
	void *context;

	/* Results. */
	uint64_t files, bytes; /* moved, copied, unpinned or checked */
	uint64_t skipped;      /* where they should be already; for a scrub, not checked */
	uint64_t unchecked;    /* of those, the finished tables and blob files */
	uint64_t checksummed;  /* tables that a scrub gave their first checksum */
	char note[1024];       /* what the user should know although it succeeded: sentences, or "" */
	struct error error;
};

MUST_CHECK int request_promote(struct volume *volume, struct request *request);
MUST_CHECK int request_demote(struct volume *volume, struct request *request);
MUST_CHECK int request_pin(struct volume *volume, struct request *request);
MUST_CHECK int request_unpin(struct volume *volume, struct request *request);

/* Turns every pin to `former` into one to `tier`, and leaves the moves to the background. Takes no paths. */
MUST_CHECK int request_repin(struct volume *volume, struct request *request);

/* Until no move is pending. Fails with the cause if what is left cannot go on. Takes no paths. */
MUST_CHECK int request_wait(struct volume *volume, struct request *request);

/* Empties `tier`, which takes no more files until request_undrain(), also across mounts. Take no paths. */
MUST_CHECK int request_drain(struct volume *volume, struct request *request);
MUST_CHECK int request_undrain(struct volume *volume, struct request *request);

/* Makes this copy of the volume the one that deletes the objects of `tier`, which is in an object store. */
MUST_CHECK int request_claim(struct volume *volume, struct request *request);

/* Checks files against their checksums, and the cache against the files; with no paths, the whole volume. Returns 0
 * once it has looked at everything, whatever it found. */
MUST_CHECK int request_scrub(struct volume *volume, struct request *request);

/* Reads the configuration again and applies it. Takes no paths. */
MUST_CHECK int request_reload(struct volume *volume, struct request *request);
