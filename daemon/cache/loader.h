/* Taking up the extents that an earlier worker left on a drive, however it ended. The caller serialises the calls with
 * those on the segments. */
#pragma once

#include "daemon/cache/segments.h"

/* Opens the log, or makes a new one, and counts its segments as held. Reads none of them. */
MUST_CHECK int loader_open(struct segments *segments, uint64_t capacity);

/* Indexes the next segment from `*next` on that is not in the index. Returns false if there is none. */
bool loader_step(struct segments *segments, size_t *next);

/* Notes that the index is a new one, which has only what is still being filled. */
void loader_restart(struct segments *segments);

/* Frees the memory and the descriptors, and leaves the log as it is. */
void loader_close(struct segments *segments);
