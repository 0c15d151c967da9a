/* Copying and checksumming whole objects. The checksum is XXH3-64 of the file's bytes. */
#pragma once

#include "tiers/driver/object.h"

/* A checksum in the making. */
struct digest;

struct digest *digest_create(void);
void digest_add(struct digest *digest, const void *bytes, size_t size);
uint64_t digest_value(const struct digest *digest);
void digest_destroy(struct digest *digest); /* NULL is fine */

/* Throttles a copy. `next` is called before each piece with the bytes done so far, and may sleep. It returns the
 * largest size for the next piece (at least OBJECT_ALIGN), or a negative errno to cancel. */
struct pace {
	int64_t (*next)(void *context, uint64_t done);
	void *context;
};

struct copy {
	struct object *source;
	uint64_t size;
	struct device *target;
	node_id id;
	bool has_checksum; /* `checksum` is what the source must match */
	uint64_t checksum; /* set on success */
	bool skips_holes;  /* if set, `pace` counts only data, and `checksum` is not the file's */
	struct pace pace;  /* optional */

	/* For a target in an object store. */
	const char *stem; /* of the home that the copy will be */
	uint64_t tail;	  /* how many of the last bytes to keep locally too */

	struct object_name part; /* set on success: the finished copy */
	bool source_failed;	 /* set on failure: the source was at fault, not the target */
};

/* Copies into a new OBJECT_PART on the target, makes its bytes durable, and reads it back from the device to compare
 * checksums. Holes stay holes, and neither file's pages stay in the page cache. Uses io_uring where the target's
 * `use_uring` and the kernel allow. The caller renames the part and syncs the entry.
 * An object store checks the bytes itself, and keeps no holes.
 * Returns 0, -EBADMSG for a mismatch, or a negative errno; a failure leaves nothing on the target. */
MUST_CHECK int copy_run(struct copy *copy);

/* Checksums the first `size` bytes as the device holds them. -EBADMSG if the object is shorter. */
MUST_CHECK int copy_checksum(struct object *object, uint64_t size, struct pace pace, uint64_t *checksum);
