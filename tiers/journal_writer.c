#include "tiers/journal_writer.h"

#include "common/direct.h"
#include "common/journal.h"
#include "tiers/copy.h"
#include "tiers/driver/allocation.h"

#include <sys/random.h>
#include <unistd.h>

/* Of a lap that is read again at each sync. Beyond this, that costs more than beginning another. */
#define MOST_REREAD (512 * KIB)

/* The kernel remembers a page that it has evicted, but not for ever. So after a pause this long, the absence of pages
 * proves nothing. */
#define LONGEST_PAUSE (5 * SECOND)

struct journal_writer {
	struct object *journal, *wal;
	bool is_unseen;
	struct journal_record *record; /* JOURNAL_LARGEST_RECORD bytes */

	/* The present lap. */
	uint64_t lap;
	size_t end;		/* of its records, in the journal */
	uint64_t start, synced; /* the range of the WAL that they hold */
	uint64_t checksum;	/* of that range, if `is_unseen` */
	int64_t checked_at;
};

struct journal_writer *journal_writer_create(struct object *journal, struct object *wal, bool is_unseen)
{
	struct journal_writer *writer = malloc(sizeof(*writer));
	struct journal_record *record = allocate_aligned(JOURNAL_BLOCK, JOURNAL_LARGEST_RECORD);

	if (!writer || !record) {
		free(writer);
		free(record);
		return NULL;
	}
	*writer = (struct journal_writer){object_ref(journal), object_ref(wal), is_unseen, record};
	return writer;
}

void journal_writer_destroy(struct journal_writer *writer)
{
	if (!writer)
		return;
	object_unref(writer->journal);
	object_unref(writer->wal);
	free(writer->record);
	free(writer);
}

/* The next append brings the last page back, so that page belongs to the lap. */
void journal_writer_begin_lap(struct journal_writer *writer, uint64_t size)
{
	writer->end = 0;
	writer->start = writer->synced = writer->is_unseen ? round_down(size, getpagesize()) : size;
	writer->checked_at = clock_now();
	if (writer->is_unseen)
		object_drop_pages(writer->wal);
}

static void cleanup_digest(struct digest **digest)
{
	digest_destroy(*digest);
}

/* Adds the bytes of the lap to `digest`, as they are now. Returns whether they are still those of its records. */
static bool is_lap_unchanged(struct journal_writer *writer, struct digest *digest)
{
	for (uint64_t at = writer->start; at < writer->synced; at += JOURNAL_LARGEST_RECORD) {
		size_t size = MIN(writer->synced - at, (uint64_t)JOURNAL_LARGEST_RECORD);

		if (object_read(writer->wal, writer->record, size, at) != (ssize_t)size)
			return false;
		digest_add(digest, writer->record, size);
	}
	return writer->synced == writer->start || digest_value(digest) == writer->checksum;
}

static bool is_past_untouched(struct journal_writer *writer)
{
	int64_t last = writer->checked_at;

	writer->checked_at = clock_now();
	return writer->checked_at - last < LONGEST_PAUSE && !allocation_may_have_pages(writer->wal, writer->start);
}

static bool has_room_for(const struct journal_writer *writer, uint64_t size)
{
	uint64_t length = size - writer->synced;

	return length <= JOURNAL_MOST_BYTES && writer->end + journal_record_size(length) <= JOURNAL_SIZE &&
	       (!writer->is_unseen || size - writer->start <= MOST_REREAD);
}

static bool write_record(struct journal_writer *writer, uint64_t size)
{
	struct journal_record *record = writer->record;

	if (!writer->end && getrandom(&writer->lap, sizeof(writer->lap), GRND_NONBLOCK) != sizeof(writer->lap))
		return false;
	*record =
		(struct journal_record){.lap = writer->lap, .offset = writer->synced, .length = size - writer->synced};
	if (object_read(writer->wal, record->bytes, record->length, record->offset) != (ssize_t)record->length)
		return false;
	journal_record_seal(record);
	size_t padded = journal_record_size(record->length);
	if (object_write_direct(writer->journal, record, padded, writer->end) < 0 || object_sync(writer->journal) < 0)
		return false;
	writer->end += padded;
	writer->synced = size;
	return true;
}

enum journal_outcome journal_writer_sync(struct journal_writer *writer, uint64_t size)
{
	__attribute__((cleanup(cleanup_digest))) struct digest *digest = writer->is_unseen ? digest_create() : NULL;

	if (size < writer->synced || size > DIRECT_LARGEST_WAL)
		return JOURNAL_UNFIT;
	if (writer->is_unseen && (!digest || !is_lap_unchanged(writer, digest)))
		return JOURNAL_UNFIT;
	/* Until a lap has a record, a replay would use the last lap's, whose bytes may be the ones that have changed.
	 */
	if (!has_room_for(writer, size) || (writer->is_unseen && !is_past_untouched(writer)))
		return writer->end || !writer->is_unseen ? JOURNAL_LAP_OVER : JOURNAL_UNFIT;
	if (size == writer->synced)
		return JOURNAL_DURABLE;
	if (!write_record(writer, size))
		return JOURNAL_UNFIT;
	if (digest) {
		digest_add(digest, writer->record->bytes, writer->record->length);
		writer->checksum = digest_value(digest);
	}
	return JOURNAL_DURABLE;
}
