/* The extent cache on a device, in the folder extents/. All of it may be lost or damaged at any time.
 *
 *   geometry   the size of a segment, and the salt of the keys
 *   log        the cached bytes
 *   erasing    while it exists: the files whose records have yet to be erased (struct erasures)
 *
 * The log is a sparse file of segments. A segment holds records (common/extents.h) from its start, and once it is
 * sealed a summary of them at its end.
 * Every call returns 0 or a count, or a negative errno. */
#pragma once

#include "common/extents.h"
#include "tiers/device.h"

enum { LOG_BLOCK = 4096 }; /* of every write's buffer, size and offset */

struct log_geometry {
	uint64_t segment_size, salt;
};

/* The approximate space that the folder takes; 0 only if there is no folder. */
uint64_t log_folder_bytes(const struct device *device);

/* Opens the folder and returns its descriptor. -ENOENT if there is none, or none that this version can read. */
MUST_CHECK int log_folder_open(const struct device *device, struct log_geometry *geometry);

/* Makes an empty one in place of whatever is there, with a new salt. Returns its descriptor. */
MUST_CHECK int log_folder_create(const struct device *device, struct log_geometry *geometry);

MUST_CHECK int log_folder_remove(const struct device *device);

/* A set of file ids. Ids that are equal modulo its size cannot be told apart, which only costs some cached bytes. */
struct erasures {
	uint8_t bits[4096];
};

static inline void erasures_add(struct erasures *erasures, uint64_t id)
{
	erasures->bits[id / CHAR_BIT % sizeof(erasures->bits)] |= 1U << id % CHAR_BIT;
}

static inline bool erasures_have(const struct erasures *erasures, uint64_t id)
{
	return id && erasures->bits[id / CHAR_BIT % sizeof(erasures->bits)] >> id % CHAR_BIT & 1;
}

/* Keeps the set durably, so that the next mount finishes the work; NULL removes it. Loading gives -ENOENT for none. */
MUST_CHECK int erasures_save(int folder, const struct erasures *erasures);
MUST_CHECK int erasures_load(int folder, struct erasures *erasures);

struct log {
	uint64_t segment_size;
	bool is_uncached; /* `fd` has O_DIRECT */
	int fd;
	int paged_fd; /* read-only, through the page cache */
};

bool log_is_in_memory(const struct device *device);

/* Creates the log if it is not there. */
MUST_CHECK int log_open(const struct device *device, int folder, uint64_t segment_size, struct log *log);
void log_path(const struct device *device, char path[PATH_MAX]);
void log_close(struct log *log);

/* The first segment from `from` on that takes any space, or -ENXIO. */
MUST_CHECK int64_t log_next_segment(const struct log *log, uint64_t from);

/* Gives a segment's space back to the file system. */
MUST_CHECK int log_release(const struct log *log, uint64_t segment);

struct summary_line {
	struct extent extent;
	uint32_t at;	/* the record's offset in the segment */
	uint32_t count; /* its reads, when the line was written */
};

/* The records of one segment, in order. */
struct summary {
	struct summary_line *lines;
	size_t count, capacity;
};

#define AUTO_SUMMARY __attribute__((cleanup(summary_clear)))

MUST_CHECK int summary_add(struct summary *summary, struct summary_line line);
void summary_clear(struct summary *summary);

/* Where the next record would start. */
uint32_t summary_end(const struct summary *summary);

/* Whether one more record, of `length` bytes, and the summary would both fit the segment. */
bool summary_has_room(const struct summary *summary, uint64_t segment_size, size_t length);

/* Writes the summary. `block` holds the segment's last, partly filled LOG_BLOCK, which the two may share. */
MUST_CHECK int log_seal(const struct log *log, uint64_t segment, const struct summary *summary, const void *block);

/* Overwrites the records of those files in a sealed segment with zeros, and takes their keys out of its summary. */
MUST_CHECK int log_erase(const struct log *log, uint64_t segment, struct summary *summary,
			 const struct erasures *erasures);

/* -ENODATA if the segment has no sound summary. */
MUST_CHECK int log_read_summary(const struct log *log, uint64_t segment, struct summary *summary);

/* Reads the header of the record at `position`, without verifying it. */
MUST_CHECK int log_read_extent(const struct log *log, uint64_t position, struct extent *extent);

/* Reads the first `size` bytes of a segment; free() them. What lies past the end of the log reads as zeros. */
MUST_CHECK int log_read_segment(const struct log *log, uint64_t segment, size_t size, char **bytes);

/* Makes the summary of an unsealed segment from its bytes, up to the first record that is not sound. */
MUST_CHECK int summary_rebuild(struct summary *summary, const char *bytes, uint64_t segment_size);
