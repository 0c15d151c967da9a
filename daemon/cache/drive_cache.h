/* The extent cache of one drive, and the thread that does all its writing. Readers only queue what is to be admitted,
 * so a drive that is slow or hangs holds up no one else. */
#pragma once

#include "daemon/cache/state.h"

/* NULL if memory or threads are lacking. */
struct drive_cache *drive_cache_start(struct volume *volume, struct drive *drive, struct cache_limits limits,
				      uint64_t found);

/* Writes what is queued and ends the thread. It waits for a drive that hangs, as the end of the process would. */
void drive_cache_stop(struct drive_cache *cache);

/* Frees a drive cache that was stopped. No node may use it afterwards. NULL is fine. */
void drive_cache_destroy(struct drive_cache *cache);

/* Waits until it has taken up all that the drive holds, or until `deadline`. */
void drive_cache_await_loading(struct drive_cache *cache, int64_t deadline);

void drive_cache_set_limits(struct drive_cache *cache, struct cache_limits limits);

/* A reference to its index, or NULL if it has none. */
struct shared_index *drive_cache_index(struct drive_cache *cache);

/* Queues a copy of `request`, with the bytes of its extent. If the queue is full, it waits a while or drops it.
 * Returns whether it was queued. */
bool drive_cache_post(struct drive_cache *cache, const struct cache_request *request, const void *bytes, bool waits);

/* Has every record of the file erased from the device, in the background. That reads the summary of each segment. */
void drive_cache_erase(struct drive_cache *cache, node_id id);

/* Waits until the log is loaded, and all that was posted or to be erased before `*seqno` was taken is done. Start with
 * a sequence number of 0. Returns 0, -ETIMEDOUT at `deadline`, or -EAGAIN if the drive does not answer. */
MUST_CHECK int drive_cache_await(struct drive_cache *cache, uint64_t *seqno, int64_t deadline);

uint64_t drive_cache_make_room(struct drive_cache *cache, uint64_t bytes);
