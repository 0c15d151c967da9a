/* Decides when a worker should give way to a new one for the sake of a cache disk that has died or been emptied.
 *
 * A worker keeps its devices open for life. So it would keep a dead disk from being unmounted, and would never use an
 * emptied directory again. A new worker judges each cache afresh, as at any start (tiers/store/caches.c). */
#pragma once

#include "daemon/core/volume.h"

/* Call it about once a second, with the same `since`, which starts as 0. It may look up the tiers' paths. */
bool dead_cache_needs_new_worker(struct volume *volume, int64_t *since);
