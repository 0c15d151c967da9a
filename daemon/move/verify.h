/* Comparing a table's home with its checksum, and the cache with the home; and mending either from the other. */
#pragma once

#include "daemon/core/node.h"
#include "tiers/copy.h"

/* A file as it was when `home` was opened. */
struct verification {
	struct volume *volume;
	struct node *node;
	struct object *home;
	struct drive *drive; /* of the home */
	struct record record;
	uint64_t version;
	struct pace pace;

	/* Results. */
	const struct tier *bad_cache;	/* had damaged or wrong bytes of the file, which are gone now; or NULL */
	const struct tier *mended_from; /* had the bytes that the home lacked, which are written back; or NULL */
};

/* Returns 0 if the home matches its checksum, at once or after mending; -EBADMSG if it does not; -EAGAIN if it does but
 * a cache with bytes of it does not answer; or the error of a read or of `pace`. Called with no lock. */
MUST_CHECK int verify_file(struct verification *check);
