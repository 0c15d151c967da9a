/* The read side of the extent cache, used by the daemon and by direct clients. An extent is a range of a table that an
 * engine has read. It is stored as a record in a log on the cache device.
 *
 *  1. A record names its file contents and range, under a checksum, and every read checks both. So the index is only a
 *     hint: after any race or crash, a reader gets the right bytes or a miss.
 *  2. Only the daemon writes the index. An entry is one word, and no reader takes a lock.
 *  3. Every reader updates the sketch, a count-min sketch of the reads of cached and uncached extents. It only steers
 *     admission and eviction, so a lost update is harmless. */
#pragma once

#include "common/util.h"

#include <limits.h>
#include <stdalign.h>
#include <stdatomic.h>

enum {
	EXTENT_LARGEST = 28 * 1024,	 /* a longer read is cached in pieces */
	EXTENT_LARGEST_LOOKUP = 4 << 20, /* and one longer than this not at all */
	EXTENT_PIECE = 8 * 1024,	 /* a whole table is cached in aligned pieces of this size */
	EXTENT_ALIGN = 32,		 /* of a record in the log */
	EXTENT_SECTOR = 512,		 /* the granularity of offsets in the sketch */
	EXTENT_BUCKET = 8,		 /* entries */
	EXTENT_LINE = 64,		 /* bytes of the sketch */
	EXTENT_HOTTEST = 15,		 /* counts saturate here */
	EXTENT_CLOSED = 16,		 /* a threshold that nothing reaches */
};

#define EXTENT_LONGEST_LOG (UINT64_C(1) << 43)
#define EXTENT_LONGEST_FILE (UINT64_C(1) << 47)

/* The contents of a file. `stamp` is made from its checksum, so contents that change get another key. */
struct extent_key {
	uint64_t id, stamp;
};

/* What a record holds. On the device in the host's byte order. */
struct extent {
	struct extent_key key;
	uint64_t offset : 47;
	uint64_t kept : 1; /* part of a table's index or filter: stays cached however seldom it is read */
	uint64_t length : 16;
};

struct extent_record {
	uint64_t checksum; /* of all that follows */
	struct extent extent;
	char bytes[];
};

static inline size_t extent_record_size(size_t length)
{
	return round_up(sizeof(struct extent_record) + length, EXTENT_ALIGN);
}

static inline bool extent_key_equal(struct extent_key a, struct extent_key b)
{
	return a.id == b.id && a.stamp == b.stamp;
}

uint64_t extent_hash(const void *bytes, size_t size, uint64_t seed);

/* Fills extent_record_size() bytes at `record`. */
void extent_record_make(struct extent_record *record, const struct extent *extent, const void *bytes);

/* Whether the `available` bytes at `record` begin with a whole, undamaged record. */
bool extent_record_is_sound(const struct extent_record *record, size_t available);

struct extent_index {
	/* Fixed. */
	uint64_t buckets, lines;
	uint32_t sector; /* of the device; 0 if it is memory, which cannot hang */

	/* The log holds bytes of every user's tables, so the daemon never passes its descriptor to a client. A client
	 * opens it by this path, which succeeds only if that client could read the tier anyway. */
	char log_path[PATH_MAX];
	uint64_t log_device, log_inode;

	_Atomic uint32_t threshold; /* the count at which a miss is admitted */
	atomic_bool unfit;	    /* the device fails or hangs: do not read it */

	alignas(64) _Atomic uint64_t entries[];
};

/* This process's mappings of the index and the sketch. */
struct extent_map {
	struct extent_index *index;
	_Atomic uint8_t *sketch;
};

static inline size_t extent_index_size(uint64_t buckets)
{
	return sizeof(struct extent_index) + buckets * EXTENT_BUCKET * sizeof(uint64_t);
}

/* The entry for a record at `position` of the log, and the two buckets that may hold it. Never 0, which is no entry. */
uint64_t extent_entry(const struct extent_map *map, const struct extent *extent, uint64_t position,
		      _Atomic uint64_t *buckets[2]);
uint64_t extent_entry_position(uint64_t entry);

/* How often the extent that starts in the sector at `offset` has been read lately. */
unsigned extent_count(const struct extent_map *map, struct extent_key key, uint64_t offset);
/* Raises the extent's read count to at least `count`. */
void extent_raise(const struct extent_map *map, struct extent_key key, uint64_t offset, unsigned count);

/* A read of a range that is not empty and lies within the file. */
struct extent_read {
	struct extent_key key;
	uint64_t offset, length;
	bool ends_file;
	enum extent_reader {
		READER_BACKGROUND, /* a compaction: served from the cache, but not counted */
		READER_SCAN,	   /* carries on from an earlier read */
		READER_LOOKUP,
	} reader;
};

/* Whether the index has entries for all of the range, and the device is fit. No I/O. */
bool extent_is_indexed(const struct extent_map *map, const struct extent_read *read);

/* Lists where in the log a record of exactly this extent may be, and returns how many places those are. An entry holds
 * only 16 bits of the key's hash, so a place may have another extent's record. */
unsigned extent_find(const struct extent_map *map, const struct extent *extent, uint64_t positions[2 * EXTENT_BUCKET]);

/* The log to read from, and what a read found. The caller sets `fd` and `is_uncached`, and zeroes the rest. */
struct extent_source {
	int fd;
	bool is_uncached; /* it has O_DIRECT */

	bool saw_unkept; /* set by a hit on a record that is not `kept` */

	/* Set by a miss. */
	int error;		      /* the device's, which is -ETIMEDOUT if it hangs */
	bool misled;		      /* the index had an entry, but no record held the bytes */
	_Atomic uint64_t *unsound_at; /* where an entry led to no sound record, or NULL */
	uint64_t unsound;	      /* that entry */
};

/* Copies the range to `buffer` and counts the read, or returns false. Ask extent_is_indexed() first,
 * or a range that is cached in part costs reads in vain. */
bool extent_fetch(const struct extent_map *map, const struct extent_read *read, struct extent_source *source,
		  void *buffer);

/* Calls `visit` with every sound record of `range->key` that starts within the range, including those that overlap
 * others. Entries that lead to no sound record go to `unsound`. Stops at an error of the device, in `source`. */
struct extent_visitor {
	void (*visit)(void *context, const struct extent_record *record);
	void (*unsound)(void *context, _Atomic uint64_t *at, uint64_t entry);
	void *context;
};

void extent_visit(const struct extent_map *map, const struct extent_read *range, struct extent_source *source,
		  const struct extent_visitor *visitor);

/* Counts a read that the cache did not serve. */
void extent_count_miss(const struct extent_map *map, const struct extent_read *read);

/* The admission test: whether a read that missed should be cached. Call it before extent_count_miss(). */
bool extent_deserves(const struct extent_map *map, const struct extent_read *read);
