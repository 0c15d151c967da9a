#include "common/journal.h"

#include "common/direct.h"

#include <string.h>

#define XXH_INLINE_ALL /* so that clients need not link libxxhash */
#include <xxhash.h>

static uint64_t checksum_of(const struct journal_record *record)
{
	return XXH3_64bits(&record->lap, sizeof(*record) - sizeof(record->checksum) + record->length);
}

void journal_record_seal(struct journal_record *record)
{
	memset(record->bytes + record->length, 0,
	       journal_record_size(record->length) - sizeof(*record) - record->length);
	record->checksum = checksum_of(record);
}

static size_t place_after(const void *journal, const struct journal_record *previous)
{
	if (!previous)
		return 0;
	return (size_t)((const char *)previous - (const char *)journal) + journal_record_size(previous->length);
}

static const struct journal_record *whole_record_at(const void *journal, size_t size, size_t at,
						    const struct journal_record *previous)
{
	if (at + sizeof(struct journal_record) > size)
		return NULL;
	const struct journal_record *record = (const void *)((const char *)journal + at);
	if (record->length > size - at - sizeof(*record) || record->offset > DIRECT_LARGEST_WAL ||
	    (previous && record->lap != previous->lap))
		return NULL;
	return record->checksum == checksum_of(record) ? record : NULL;
}

const struct journal_record *journal_next(const void *journal, size_t size, const struct journal_record *previous)
{
	return whole_record_at(journal, size, place_after(journal, previous), previous);
}

const struct journal_record *journal_find(const void *journal, size_t size, const struct journal_record *previous)
{
	size_t start = place_after(journal, previous);

	for (size_t at = start; at < size; at += JOURNAL_BLOCK) {
		const struct journal_record *record = whole_record_at(journal, size, at, previous);

		if (record && (at == start || record->unsynced < at - start))
			return record;
	}
	return NULL;
}
