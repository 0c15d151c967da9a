#include "client/direct/journal.h"

#include "client/direct/descriptor.h"

#include <errno.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>

enum { RECORDS_ON_TRIAL = 64 };

/* The appends between two syncs. */
struct batch {
	struct journal_record *record;
	bool is_whole; /* the record has all of them */
};

struct journal {
	int fd;

	pthread_mutex_t noting;
	struct batch filling;

	pthread_mutex_t syncing; /* guards the rest, and is taken first */
	struct journal_record *idle_record;
	uint64_t lap;
	size_t end; /* of the lap so far */
	int error;
	bool is_given_up;
	int64_t to_beat; /* the WAL's own best sync latency; 0 once a record has been faster */
	unsigned slow_records;
};

void journal_destroy(struct journal *journal)
{
	if (!journal)
		return;
	descriptor_close(journal->fd);
	free(journal->filling.record);
	free(journal->idle_record);
	free(journal);
}

/* The first batch is marked incomplete, so the first sync goes to the WAL itself: it may have earlier unsynced
 * bytes. */
struct journal *journal_create(int fd, int64_t to_beat)
{
	struct journal *journal = malloc(sizeof(*journal));

	if (!journal) {
		descriptor_close(fd);
		return NULL;
	}
	*journal = (struct journal){
		.fd = descriptor_keep(fd),
		.noting = PTHREAD_MUTEX_INITIALIZER,
		.filling.record = allocate_aligned(JOURNAL_BLOCK, JOURNAL_LARGEST_RECORD),
		.syncing = PTHREAD_MUTEX_INITIALIZER,
		.idle_record = allocate_aligned(JOURNAL_BLOCK, JOURNAL_LARGEST_RECORD),
		.to_beat = to_beat,
	};
	if (journal->fd >= 0 && journal->filling.record && journal->idle_record)
		return journal;
	journal_destroy(journal);
	return NULL;
}

void journal_note(struct journal *journal, const struct iovec *parts, int count, size_t size, uint64_t offset)
{
	LOCKED(&journal->noting);
	struct journal_record *record = journal->filling.record;

	if (!journal->filling.is_whole)
		return;
	if (!record->length)
		record->offset = offset;
	if (size > JOURNAL_MOST_BYTES - record->length || offset != record->offset + record->length) {
		journal->filling.is_whole = false;
		return;
	}
	for (const struct iovec *part = parts; part < parts + count; record->length += part++->iov_len)
		if (part->iov_len)
			memcpy(record->bytes + record->length, part->iov_base, part->iov_len);
}

/* Swaps the two record buffers. The caller owns the returned record until the next call. */
static struct batch take_batch(struct journal *journal)
{
	LOCKED(&journal->noting);
	struct batch taken = journal->filling;

	journal->filling = (struct batch){journal->idle_record, !journal->is_given_up};
	journal->filling.record->length = 0;
	journal->idle_record = taken.record;
	return taken;
}

/* Gives the journal up if none of its first records is faster than a sync of the WAL. That happens on a file system
 * that never overwrites in place, such as btrfs. */
static void judge(struct journal *journal, int64_t latency)
{
	if (latency < journal->to_beat)
		journal->to_beat = 0;
	if (journal->to_beat && ++journal->slow_records == RECORDS_ON_TRIAL)
		journal->is_given_up = true;
}

/* The descriptor has O_DSYNC. */
static bool write_record(struct journal *journal, struct journal_record *record)
{
	struct iovec whole = {record, journal_record_size(record->length)};
	int64_t start = clock_now();

	if (journal->end + whole.iov_len > JOURNAL_SIZE ||
	    (!journal->end && getrandom(&journal->lap, sizeof(journal->lap), GRND_NONBLOCK) != sizeof(journal->lap)))
		return false;
	record->lap = journal->lap;
	journal_record_seal(record);
	if (pwritev(journal->fd, &whole, 1, (off_t)journal->end) != (ssize_t)whole.iov_len) {
		journal->is_given_up = true;
		return false;
	}
	journal->end += whole.iov_len;
	judge(journal, clock_now() - start);
	return true;
}

/* Returns true if the batch is durable without a sync of the WAL. The daemon ends a journal by clearing `has_journal`
 * and then syncing the WAL. So if the flag is still set after the write, the record is valid until that sync, which
 * covers its bytes. */
static bool commit(struct journal *journal, struct batch batch, const struct wal_page *page)
{
	if (!batch.is_whole || journal->is_given_up || !page->has_journal)
		return false;
	return (!batch.record->length || write_record(journal, batch.record)) && page->has_journal;
}

int journal_sync(struct journal *journal, int wal_fd, const struct wal_page *page)
{
	LOCKED(&journal->syncing);
	if (journal->error || commit(journal, take_batch(journal), page))
		return journal->error;
	if (fdatasync(wal_fd) < 0)
		journal->error = -errno;
	else
		journal->end = 0;
	return journal->error;
}
