/* The stamp: the file in which a device says what epoch it is from. epochs.c says how it advances. */
#pragma once

#include "common/config.h"

#define STAMP_FILE "keigofs.moment"

struct stamp {
	int64_t epoch; /* nanoseconds since 1970; 0: never stamped */

	/* What the volume's other devices had durably reached by then, for when there is no map to ask. */
	struct {
		uint32_t device;
		int64_t epoch;
	} peers[MAX_DEVICES];
	unsigned peer_count;
};

/* A file that is missing, or has no whole record, reads as never stamped. */
MUST_CHECK int stamp_read(int directory, struct stamp *stamp);

/* Durable. A crash or a failure leaves the stamp before or this one. Only the first needs room on the device. */
MUST_CHECK int stamp_write(int directory, const struct stamp *stamp);
