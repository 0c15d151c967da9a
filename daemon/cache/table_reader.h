/* Looks into a finished table, from wherever its bytes can be had without a read of the slowest tier. */
#pragma once

#include "daemon/cache/extents.h"
#include "policy/inherit.h"

enum { PAGE_GRAIN = 4096 };

/* The caller sets the first group, and zeroes the rest. It must not be copied once it is open. */
struct table_reader {
	struct volume *volume;
	struct node *node;
	uint64_t version; /* of the bytes that are meant */
	struct object *
		object; /* the file where it is cheap to read; may be NULL. The table reader takes over the reference */
	bool tail_at_any_cost; /* a tail that is nowhere else may be read from the file's home */
	uint64_t read_ahead;   /* the least to read of `object` at a time */

	struct extents_file file;
	uint64_t tail_start; /* the file's size if it is not known */
	bool tail_was_slow;
	bool saw_only_kept; /* all that it has read, the cache keeps as a tail */
	struct table_index index;
	struct table_source source;
	char *buffer;
	uint64_t capacity, buffered_at, buffered;
};

#define AUTO_TABLE_READER __attribute__((cleanup(table_reader_close)))

/* Reads the index into `index` and `source`, and has the node remember its key range. Returns 0; -ENODATA if the cache
 * has nothing to do with the file or its tail is out of reach; or as table_index_read() does, after which `tail_start`
 * may still be known. */
MUST_CHECK int table_reader_open(struct table_reader *reader);
void table_reader_close(struct table_reader *reader);

/* The file's bytes there, good until the next call; or NULL. */
const void *table_reader_bytes(struct table_reader *reader, uint64_t offset, uint64_t size);

/* Has the cache keep the tail for as long as the file lasts, as far as that is known and within reach. */
void table_reader_keep_tail(struct table_reader *reader);

/* A new reference to the file's home, unless that is on the slowest tier or cannot be opened. */
struct object *table_reader_fast_object(struct volume *volume, struct node *node);

/* Whether a table reader has looked into the bytes that the node has now. Called with node->lock. */
static inline bool table_reader_knows(const struct node *node)
{
	return node->cache.warming.was_inspected && node->cache.warming.inspected_version == node->version;
}

/* The same, called without it. */
bool table_reader_has_seen(struct node *node);
