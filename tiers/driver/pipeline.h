/* Streams an object in pieces. Each is read and, if there is a target, written and read back, with several pieces
 * at different stages at once. No dirty pages pile up: a piece has reached the device before it is read back. */
#pragma once

#include "tiers/copy.h"

struct pipeline_job {
	struct object *source;
	struct object *target; /* optional: empty, and may end up padded to OBJECT_ALIGN */
	uint64_t size;
	bool skips_holes; /* see struct copy */
	struct pace pace;

	uint64_t checksum;  /* set on success: of the source, and of the target as read back */
	bool source_failed; /* set on failure */
};

/* 0, -EBADMSG if the source is short or the target differs, or a negative errno. Syncs nothing. */
MUST_CHECK int pipeline_run(struct pipeline_job *job);
