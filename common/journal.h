/* A WAL's journal: a prewritten file on the WAL's disk, in which a sync is one overwrite. Syncing the WAL itself is
 * slower: an append changes its size, which costs a commit of the file system's own journal too.
 *
 *  1. Every byte is still appended to the WAL, so readers ignore the journal. A sync writes the bytes since the last
 *     sync as one record. When the journal is full the WAL itself is synced, and a new lap starts at the front.
 *  2. A record has whole blocks to itself, so a torn one damages no other. Several may be in flight, and a power cut
 *     then leaves holes between them. So a sync is acknowledged only once all earlier records are durable too.
 *  3. The valid records are the intact ones, from the front on, that have the first one's lap. A lap is a random
 *     number, so neither an older record nor a value in the database can be mistaken for a valid record.
 *  4. While a journal exists, no byte of its WAL is overwritten. So replaying any lap is harmless.
 *  5. Until a lap's first record is durable, only the journal's front is written. A power cut may then leave the last
 *     lap valid but with broken records, and a reader has to know how far those can reach. */
#pragma once

#include "common/util.h"

enum {
	JOURNAL_SIZE = 2 << 20,
	JOURNAL_BLOCK = 4096,
	JOURNAL_LARGEST_RECORD = 64 << 10, /* beyond this, writing the bytes twice costs more than it saves */
	JOURNAL_FRONT = JOURNAL_LARGEST_RECORD,
};

struct journal_record {
	uint64_t checksum; /* of the rest */
	uint64_t lap;
	uint64_t offset; /* in the WAL */
	/* One word, whose low half is the length. `unsynced` is how many bytes of the journal, just before the record,
	 * were not known to be durable when it was begun. */
#if __BYTE_ORDER__ == __ORDER_LITTLE_ENDIAN__
	uint32_t length, unsynced;
#else
	uint32_t unsynced, length;
#endif
	char bytes[];
};

#define JOURNAL_MOST_BYTES (JOURNAL_LARGEST_RECORD - sizeof(struct journal_record))

static inline size_t journal_record_size(uint64_t length)
{
	return round_up(sizeof(struct journal_record) + length, JOURNAL_BLOCK);
}

/* Pads a record whose other fields are filled in, and gives it its checksum. */
void journal_record_seal(struct journal_record *record);

/* The valid record after `previous`, or the first for NULL, in the `size` bytes of a journal; NULL at the end. */
const struct journal_record *journal_next(const void *journal, size_t size, const struct journal_record *previous);

/* Like journal_next(), but skips damaged blocks to find a later intact record of the same lap. A record that was begun
 * before those blocks were durable does not count: a power cut may have left it there, unacknowledged. */
const struct journal_record *journal_find(const void *journal, size_t size, const struct journal_record *previous);
