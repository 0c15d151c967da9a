/* A WAL's journal: space on its disk that was written beforehand, where a sync is one write in place. An append to the
 * WAL itself changes the file's size, so syncing that costs a commit of the file system's own journal too.
 *
 * 1. The WAL gets every byte as ever, so readers need know nothing of this. A sync writes the bytes that are new since
 *    the last one as a record. When the journal is full the WAL itself is synced, and a new lap starts at the front.
 * 2. A record has whole blocks to itself, and is durable before the next is begun. A torn one spoils no other.
 * 3. The records that count are those from the front on that are whole and have the first one's lap. A lap is a random
 *    number, so neither an older record nor a value in the database can pass for part of it.
 * 4. While a journal exists, no byte of its WAL is written twice. So replaying it, or an earlier lap, undoes nothing.
 */
#pragma once

#include "common/util.h"

enum {
	JOURNAL_SIZE = 2 << 20,
	JOURNAL_BLOCK = 4096,
	JOURNAL_LARGEST_RECORD = 64 << 10, /* more bytes cost more to write twice than the commit that they save */
};

struct journal_record {
	uint64_t checksum; /* of the rest */
	uint64_t lap;
	uint64_t offset, length; /* in the WAL */
	char bytes[];
};

#define JOURNAL_MOST_BYTES (JOURNAL_LARGEST_RECORD - sizeof(struct journal_record))

static inline size_t journal_record_size(uint64_t length)
{
	return round_up(sizeof(struct journal_record) + length, JOURNAL_BLOCK);
}

/* Pads a record whose other fields are filled in, and gives it its checksum. */
void journal_record_seal(struct journal_record *record);

/* The record that counts after `previous`, or the first for NULL, in the `size` bytes of a journal; NULL at the end. */
const struct journal_record *journal_next(const void *journal, size_t size, const struct journal_record *previous);

/* Like journal_next(), but looks past blocks that start no whole record of that lap. */
const struct journal_record *journal_find(const void *journal, size_t size, const struct journal_record *previous);
