/* A progress bar on standard error. It draws nothing unless that is a terminal, or if the work ends at once. */
#pragma once

#include "common/util.h"

/* Start with `struct progress bar = {.label = "Copying"}`. The label may change between updates. */
struct progress {
	const char *label;
	bool counts_items; /* rather than bytes */

	int64_t started, drawn;
	bool visible;
};

/* Cheap enough to call for every step. A `total` of 0 is unknown. */
void progress_update(struct progress *progress, uint64_t done, uint64_t total);

/* Erases the bar: call it before printing anything, and at the end. The next update draws it again. */
void progress_clear(struct progress *progress);
