/* The pass over a drive's cache that erases the records of overwritten and demoted files. Called by the drive cache's
 * thread, with none of its locks. */
#pragma once

#include "daemon/cache/state.h"

/* Adds the newly asked erasures to the pass, which starts again. They are noted on the device before any is carried
 * out, so the next mount finishes an interrupted pass. */
void eraser_begin(struct drive_cache *cache);

/* Goes on with the pass until `deadline`. Returns whether nothing is left. The log must be loaded. */
bool eraser_continue(struct drive_cache *cache, int64_t deadline);
