/* One round of observe, decide, move: a snapshot goes to the policies, and their actions to the mover. */
#pragma once

#include "daemon/move/mover.h"

/* What one round hands to the next. */
struct plan_state {
	unsigned relieving;
	struct pricing pricing;
	uint64_t burst_yield; /* see placement_burst_yield() */
	bool blocked;	      /* moves are wanted that only a failing tier keeps from happening */
	bool unsettled;	      /* the passing of time alone may call for more */
};

/* Returns how many moves and copies it planned, or -ENOMEM. Rounds must not overlap. */
MUST_CHECK int plan_round(struct volume *volume, struct plan_state *state);

struct snapshot;

/* The bytes that are on their way to a tier, or would be if it were available. */
uint64_t plan_backlog(struct volume *volume, const struct snapshot *snapshot, unsigned tier);
