/* The cache: ranges of tables and blob files, kept on each tier that caches and is faster than their home.
 *
 * Each drive of such a tier has a drive cache, and on each tier a file belongs to one of them. A file is cached only
 * while it has a checksum and no writer. Calls are made without node->lock unless they say otherwise. Lookups and
 * misses never wait for a write. */
#pragma once

#include "common/extents.h"
#include "daemon/core/node.h"
#include "tiers/copy.h"

struct shared_index;
struct drive_cache;
struct view;

/* Counts the extents that new drives have on them as cached. Call it before taking a view, which would otherwise take
 * their space for another program's, and leave a full cache no room. */
void extents_find(struct volume *volume);

/* Loads the caches that the drives hold. Returns once that is done or after a moment; loading then goes on behind. */
void extents_start(struct volume *volume, const struct view *view);

/* Writes what is queued, and ends the threads. Then, with nothing else running, frees the memory. */
void extents_stop(struct volume *volume);
void extents_unload(struct volume *volume);

/* Tells each drive cache how much room it has, and starts one on a drive that is new. From the tick. */
void extents_set_limits(struct volume *volume, const struct view *view, bool is_last_quick);

/* A file as the cache knew it at one moment. */
struct extents_file {
	struct node *node; /* which the caller keeps */
	struct drive_cache *cache;
	struct shared_index *shared_index;
	struct extent_key key;
	uint64_t size, version;
	bool is_below;	/* its home is on a slower tier. Otherwise its reads are only counted */
	bool in_bucket; /* its home is in an object store */
};

#define AUTO_EXTENTS __attribute__((cleanup(extents_close)))

/* These return false if the cache has nothing to do with the file. Zero `file` first. The first opens it on the fastest
 * tier that caches, which counts all its reads. The last opens it on the next tier that may have bytes of it. */
bool extents_open(struct volume *volume, struct node *node, struct extents_file *file);
bool extents_open_on(struct volume *volume, struct node *node, const struct tier *tier, struct extents_file *file);
bool extents_open_next(const struct extents_file *faster, struct extents_file *file);
void extents_close(struct extents_file *file);

/* Serves a read, and returns the drive that had it, or NULL. It fills in `source`, for the next call. `is_paged`: read
 * the log through the page cache, since no other memory will hold these bytes. */
struct drive *extents_lookup(const struct extents_file *file, const struct extent_read *read, bool is_paged,
			     struct extent_source *source, void *buffer);

/* The range to read from the home for a miss: wider than `read` if it will be admitted as a larger extent. */
struct extent_read extents_widen(const struct extents_file *file, const struct extent_read *read);

/* Counts a read that extents_lookup() did not serve, and admits the bytes if they deserve it. Like all bytes that are
 * handed in, they must have been read since extents_open(), and are dropped if the file has changed meanwhile.
 * `bytes` are those of `widened`. */
void extents_missed(const struct extents_file *file, const struct extent_read *read, const struct extent_read *widened,
		    const struct extent_source *source, const void *bytes);

/* Admits a table's index and filters, which stay however seldom they are read. Waits for room in the queue, so it is
 * for a background thread. The file must be below. */
void extents_offer_tail(const struct extents_file *file, uint64_t offset, const void *bytes, size_t length);

/* Likewise admits part of a whole table, as if it had been read `count` times. `offset` is a multiple of EXTENT_PIECE.
 * -EAGAIN if the drive does not keep up. */
MUST_CHECK int extents_offer_pieces(const struct extents_file *file, uint64_t offset, const void *bytes, size_t length,
				    unsigned count);

/* Calls `visit` with each sound record that starts in the range, and takes damaged ones out of the index. Returns how
 * many those were, or the negative errno of a drive that fails. */
MUST_CHECK int extents_visit(const struct extents_file *file, uint64_t offset, uint64_t length,
			     void (*visit)(void *context, const struct extent_record *record), void *context);

/* Has the file's records erased from every tier, in the background. */
void extents_erase(struct volume *volume, struct node *node);

/* Waits until what was offered, and what was to be erased, is done on `tier`, or on all tiers if that is NULL. Returns
 * 0, the error of `pace`, or -EAGAIN if a drive does not answer. */
MUST_CHECK int extents_await(struct volume *volume, const struct tier *tier, struct pace pace);

/* Whether its cache admits single blocks, and the home is slow enough for that to pay. */
bool extents_learn_from_misses(const struct extents_file *file);

/* The file's index and sketch, for extent_count(), extent_raise() and the threshold. */
const struct extent_map *extents_map(const struct extents_file *file);

/* Takes the file's extents off the accounts, as it is about to change or go. */
void extents_forget(struct node *node);

/* The file has a new home. Only the extents on faster tiers count. */
void extents_follow_home(struct node *node);

/* Frees at least `bytes` of the drive if it can. Returns how many it has. */
uint64_t extents_make_room(const struct volume *volume, const struct drive *drive, uint64_t bytes);

/* What a direct client needs. The descriptors are the caller's to close, and each may be -1. */
struct shared_fds {
	int index_fd, sketch_fd;
	uint64_t stamp;
	struct drive *drive; /* NULL unless the file is below */
	bool has_next;	     /* a slower tier may cache it too */
};

void extents_export_fds(struct volume *volume, struct node *node, struct shared_fds *shared);

/* Admits a range that a direct client has read through the page cache, from there. */
void extents_admit_paged(const struct extents_file *file, struct object *source, uint64_t offset, uint64_t length);

/* The share of the file that is read often enough for the cache, from a sample. */
double extents_hot_share(const struct extents_file *file);

/* What `tier` caches of a file. Called with node->lock. */
struct extents_share {
	uint64_t bytes, piece_bytes; /* see struct node_extents */
	bool is_whole;
};

struct extents_share extents_share(const struct node *node, const struct tier *tier);

/* Whether any tier has all of it. Called with node->lock. */
bool extents_have_whole(const struct node *node);

struct extents_usage {
	uint64_t held;	      /* the space of its segments */
	uint64_t live;	      /* the bytes of extents that still count */
	uint64_t index_bytes; /* memory */
	double worth; /* the reads a second that each of its coldest bytes saves; 0 while it has room that it does not
			 use */
};

struct extents_usage extents_usage(const struct volume *volume, const struct drive *drive);
