/* Whether one engine is stalling its writers, or is about to (KVAccel, section V-C). */
#pragma once

#include "policy/lsm/manifest.h"
#include "policy/view.h"

/* Starts zeroed. */
struct stall_detector {
	bool reported; /* set it while the engine's adapter says that writes are delayed or stopped */
	uint64_t log_lines;
	int64_t now_until, near_until;
};

/* The worst state among `families`, going by their L0 counts and triggers. */
enum stall stall_from_l0(const struct family *families, size_t count);

/* Call it each round with stall_from_l0() and infolog_stalls(), or STALL_NONE and 0 for want of either.
 * A state outlasts its last sign by a moment, so that relief does not flicker. */
enum stall stall_update(struct stall_detector *detector, enum stall from_l0, uint64_t log_lines, int64_t now);
