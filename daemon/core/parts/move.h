/* The fields of move/. */
#pragma once

#include <stdint.h>

/* Guarded by node->lock. */
struct node_move {
	int64_t checksum_after; /* the last try to checksum it failed */
};

struct volume_move {
	struct mover *mover;
	struct checksummer *checksummer;
	struct tick *tick;
};
