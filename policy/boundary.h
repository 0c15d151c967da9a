/* "holds = auto": how many top levels the tier takes, from its measured load (SpanDB, section 4.3). */
#pragma once

#include "policy/view.h"

enum {
	BOUNDARY_LEAST = 2, /* L0 and the base level are on the path of every write, so they always stay */
	BOUNDARY_FIRST = 3,
	BOUNDARY_MOST = 7,
};

struct boundary {
	unsigned top; /* for view.auto_top */
	int leaning;  /* -1, 0 or 1: where the load has pointed since `since` */
	int64_t since, updated;
	double busy, busy_below, writers; /* smoothed */
};

void boundary_init(struct boundary *boundary, int64_t now);

/* Call it at least once a second. Returns true if `top` changed, which it never does unless a tier has "auto". */
bool boundary_update(struct boundary *boundary, const struct view *view, int64_t now);
