/* One drive's log of extents, its segments, and the index over them.
 *
 * 1. A record gets its entry after it is written, and loses it before its segment is released. An entry that leads to
 *    no sound record therefore shows damage.
 * 2. A segment's space is taken before it is written, and given back after it is released.
 * 3. Nothing here is needed: any failure only makes the cache smaller.
 * The caller serialises the calls. */
#pragma once

#include "daemon/cache/shared_index.h"
#include "daemon/core/node.h"
#include "tiers/extents/extent_log.h"

/* The segment that is being filled. */
struct log_head {
	bool is_open;
	uint64_t segment;
	struct summary summary;
	size_t indexed; /* lines of the summary that are written and have entries */
	char *buffer;	/* the segment from `buffered` on */
	uint32_t buffered;
};

enum __attribute__((packed)) segment_state {
	SEGMENT_FREE,
	SEGMENT_OPEN,
	SEGMENT_SEALED,
	SEGMENT_FOUND,	   /* from an earlier worker, and not yet looked at */
	SEGMENT_UNINDEXED, /* sealed, but not yet in a new index */
};

struct segments {
	/* Fixed once they are open. */
	struct volume *volume;
	struct drive *drive;
	struct log_geometry geometry;
	int folder;
	struct log log;

	_Atomic uint64_t held, live; /* bytes */

	struct log_head head;
	bool is_unsynced;
	struct shared_index *shared_index;
	enum segment_state *states;
	size_t count, capacity;
	size_t first_free; /* none before it is */
	uint64_t limit;	   /* they do not grow past it */
	uint64_t written;  /* bytes */
};

/* The key of the node's contents, or false if it cannot be cached now. Called with node->lock. */
bool segments_key_of(const struct segments *segments, const struct node *node, struct extent_key *key);

/* The drive of `tier` that has that file's extents, or NULL. */
struct drive *segments_drive_for(const struct volume *volume, const struct tier *tier, node_id id);

/* Whether these are the segments for the node's extents, and its home is slower. Called with node->lock. */
bool segments_serve(const struct segments *segments, const struct node *node);

/* Takes those of a node's extents off the accounts, and frees `*link`. Called with node->lock. */
void segments_disown(struct node_extents **link);

/* Counts them as live or not, by where the node's home is now. Called with node->lock. */
void segments_follow_home(struct node_extents *extents, const struct node *node);

/* Notes that a segment is in use, and counts it as held. Its space must be taken already. */
MUST_CHECK int segments_mark(struct segments *segments, uint64_t number, enum segment_state state);

static inline uint64_t segments_position(const struct segments *segments, uint64_t number, uint32_t at)
{
	return number * segments->geometry.segment_size + at;
}

/* What a record's file says of it. */
enum record_standing { RECORD_DEAD, RECORD_LIVE, RECORD_PINNED };
enum record_standing segments_standing(const struct segments *segments, const struct extent *extent);

/* Gives entries to the live records among `lines` of a segment. `is_new`: they are not on the accounts yet. */
void segments_index(struct segments *segments, uint64_t number, const struct summary_line *lines, size_t count,
		    bool is_new);

/* Whether another segment may be opened without freeing one. */
bool segments_have_room(const struct segments *segments);

/* Adds a record, which is readable after the next flush. -ENOSPC if that takes a segment and there is no room. */
MUST_CHECK int segments_append(struct segments *segments, const struct extent *extent, const void *bytes,
			       unsigned count);

/* Whether the index leads to a record of exactly this extent. Reads the log to be sure. */
bool segments_have_record(const struct segments *segments, const struct extent *extent);

/* Whether there is such a record that is not flushed yet. */
bool segments_is_buffered(const struct segments *segments, const struct extent *extent);

void segments_flush(struct segments *segments);

/* Syncs what has been flushed. Called without `lock`, which serialises the other calls and is not held for the sync. */
void segments_sync(struct segments *segments, pthread_mutex_t *lock);

/* Goes on filling a segment that an earlier worker left open. Takes `summary` over. `bytes` are the segment's. */
MUST_CHECK int segments_reopen(struct segments *segments, uint64_t number, struct summary *summary, const char *bytes);

/* Seals the open segment, if there is one. */
void segments_seal(struct segments *segments);

/* Erases the records of those files from a segment, which must be in the index and not open. */
void segments_erase(struct segments *segments, uint64_t number, const struct erasures *erasures);

/* Removes an entry that led to no sound record, if it is still in that slot of the index. */
void segments_strike(struct segments *segments, size_t slot, uint64_t entry);

/* Removes the entries of `summary`, and gives the segment's space back. */
void segments_release(struct segments *segments, uint64_t number, const struct summary *summary);

/* Records a failure, unless it is only a lack of space or memory. */
void segments_note_failure(const struct segments *segments, int error, const char *what);
