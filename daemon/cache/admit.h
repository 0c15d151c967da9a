/* Admission to one drive's cache, by the rules of policy/extents.h. Called by the drive cache's thread, with `work`,
 * once the segments have an index. */
#pragma once

#include "daemon/cache/state.h"

/* Sets the admission threshold, and halves the read counts when that is due. `is_tending`: this is the periodic call,
 * which also measures how full the sketch is. */
void admit_judge(struct drive_cache *cache, const struct cache_limits *limits, bool is_tending);

/* Appends the request's extent to the log if it still deserves that, and cleans segments to make room for it. */
void admit_extent(struct drive_cache *cache, const struct cache_request *request);
