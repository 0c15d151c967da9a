/* The stamp: the file that records a device's epoch. epochs.c says how that advances. */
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

/* Durable and atomic: a crash or a failure leaves the old stamp or the new. Only the first write allocates space. */
MUST_CHECK int stamp_write(int directory, const struct stamp *stamp);
