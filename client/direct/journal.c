/*  1. Syncs take their bytes, and their places in the journal, in one order. They then write side by side.
 *  2. A sync succeeds only once its record and all earlier ones are durable, because a replay stops at the first hole.
 *  3. While the WAL itself is synced no record begins, and a new lap begins only once none is in flight. So a late
 *     record never lands on a newer one. */
#include "client/direct/journal.h"

#include "client/direct/descriptor.h"

#include <errno.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>

enum { RECORDS_ON_TRIAL = 64 };

/* The locks are in the order in which they are taken. */
struct journal {
	int fd;
	atomic_bool is_given_up;

	pthread_mutex_t starting; /* held across a sync of the WAL, but not across a record's write */
	uint64_t lap;
	size_t end; /* of the lap so far, with the records in flight */
	int error;

	pthread_mutex_t landing;
	pthread_cond_t landed;
	size_t durable_end; /* of the durable records that have no hole before them */
	unsigned in_flight;
	int64_t to_beat; /* the WAL's own best sync latency; 0 once a record has been faster */
	unsigned slow_records;

	pthread_mutex_t noting;
	struct journal_record *filling; /* the appends since the last sync began */
	bool is_whole;			/* it has all of them */
};

/* A sync in flight. */
struct flight {
	struct journal_record *record; /* NULL if earlier syncs took all the bytes, so that it only waits for those */
	size_t start, end;	       /* in the journal */
};

void journal_destroy(struct journal *journal)
{
	if (!journal)
		return;
	descriptor_close(journal->fd);
	free(journal->filling);
	free(journal);
}

/* `is_whole` starts false, so the first sync goes to the WAL itself: it may have earlier unsynced bytes. */
struct journal *journal_create(int fd, int64_t to_beat)
{
	struct journal *journal = malloc(sizeof(*journal));

	if (!journal) {
		descriptor_close(fd);
		return NULL;
	}
	*journal = (struct journal){
		.fd = descriptor_keep(fd),
		.starting = PTHREAD_MUTEX_INITIALIZER,
		.landing = PTHREAD_MUTEX_INITIALIZER,
		.landed = PTHREAD_COND_INITIALIZER,
		.to_beat = to_beat,
		.noting = PTHREAD_MUTEX_INITIALIZER,
		.filling = calloc(1, JOURNAL_LARGEST_RECORD),
	};
	if (journal->fd >= 0 && journal->filling)
		return journal;
	journal_destroy(journal);
	return NULL;
}

bool journal_is_in_use(const struct journal *journal, const struct wal_page *page)
{
	return !journal->is_given_up && page->has_journal;
}

void journal_note(struct journal *journal, const struct iovec *parts, int count, size_t size, uint64_t offset)
{
	LOCKED(&journal->noting);
	struct journal_record *record = journal->filling;

	if (!journal->is_whole)
		return;
	if (!record->length)
		record->offset = offset;
	if (size > JOURNAL_MOST_BYTES - record->length || offset != record->offset + record->length) {
		journal->is_whole = false;
		return;
	}
	for (const struct iovec *part = parts; part < parts + count; record->length += part++->iov_len)
		if (part->iov_len)
			memcpy(record->bytes + record->length, part->iov_base, part->iov_len);
}

/* Moves the noted appends into a new record, which stays NULL if there are none. False if no record can hold them. */
static bool take_notes(struct journal *journal, struct journal_record **record)
{
	LOCKED(&journal->noting);
	size_t length = journal->filling->length, size = journal_record_size(length);

	if (!journal->is_whole || !length)
		return journal->is_whole;
	*record = journal->end + size <= JOURNAL_SIZE ? allocate_aligned(JOURNAL_BLOCK, size) : NULL;
	if (!*record)
		return false;
	memcpy(*record, journal->filling, sizeof(**record) + length);
	journal->filling->length = 0;
	return true;
}

static void forget_notes(struct journal *journal)
{
	LOCKED(&journal->noting);
	journal->filling->length = 0;
	journal->is_whole = !journal->is_given_up;
}

/* Holds back a record that would end beyond the journal's front, until the lap's first one is durable. Returns false if
 * that one may have failed. Called with `landing`. */
static bool await_front(struct journal *journal, size_t end)
{
	while (end > JOURNAL_FRONT && !journal->durable_end && !journal->is_given_up)
		pthread_cond_wait(&journal->landed, &journal->landing);
	return !journal->is_given_up;
}

/* Returns false if the WAL itself has to be synced. */
static bool begin_record(struct journal *journal, const struct wal_page *page, struct flight *flight)
{
	if (!journal_is_in_use(journal, page) ||
	    (!journal->end && getrandom(&journal->lap, sizeof(journal->lap), GRND_NONBLOCK) != sizeof(journal->lap)) ||
	    !take_notes(journal, &flight->record))
		return false;
	LOCKED(&journal->landing);
	if (flight->record && !await_front(journal, journal->end + journal_record_size(flight->record->length)))
		return false;
	flight->start = journal->end;
	if (flight->record) {
		flight->record->lap = journal->lap;
		flight->record->unsynced = journal->end - journal->durable_end;
		journal->end += journal_record_size(flight->record->length);
	}
	flight->end = journal->end;
	journal->in_flight++;
	return true;
}

/* Gives the journal up if none of its first records is faster than a sync of the WAL. That happens on a file system
 * that never overwrites in place, such as btrfs. */
static void judge(struct journal *journal, int64_t latency)
{
	LOCKED(&journal->landing);
	if (latency < journal->to_beat)
		journal->to_beat = 0;
	if (journal->to_beat && ++journal->slow_records == RECORDS_ON_TRIAL)
		journal->is_given_up = true;
}

/* The descriptor has O_DSYNC. */
static void write_record(struct journal *journal, const struct flight *flight)
{
	struct iovec whole = {flight->record, flight->end - flight->start};
	int64_t start = clock_now();

	journal_record_seal(flight->record);
	if (pwritev(journal->fd, &whole, 1, (off_t)flight->start) == (ssize_t)whole.iov_len)
		judge(journal, clock_now() - start);
	else
		journal->is_given_up = true;
}

/* Waits for the earlier records. Returns false if one of those, or this one, may have failed. */
static bool end_record(struct journal *journal, const struct flight *flight)
{
	LOCKED(&journal->landing);
	while (journal->durable_end < flight->start && !journal->is_given_up)
		pthread_cond_wait(&journal->landed, &journal->landing);
	bool is_durable = !journal->is_given_up;
	if (is_durable)
		journal->durable_end = MAX(journal->durable_end, flight->end);
	journal->in_flight--;
	pthread_cond_broadcast(&journal->landed);
	return is_durable;
}

static int sync_wal(struct journal *journal, int wal_fd)
{
	forget_notes(journal);
	if (fdatasync(wal_fd) < 0)
		return -errno;
	LOCKED(&journal->landing);
	while (journal->in_flight)
		pthread_cond_wait(&journal->landed, &journal->landing);
	journal->end = journal->durable_end = 0;
	return 0;
}

/* Returns 1 with a place in the journal, 0 after a sync of the WAL, or a negative errno. Without `flight`, it always
 * syncs the WAL. */
static int begin_sync(struct journal *journal, int wal_fd, const struct wal_page *page, struct flight *flight)
{
	LOCKED(&journal->starting);
	if (journal->error)
		return journal->error;
	if (flight && begin_record(journal, page, flight))
		return 1;
	journal->error = sync_wal(journal, wal_fd);
	return journal->error;
}

/* The daemon ends a journal by clearing `has_journal` and then syncing the WAL. So if the flag is still set after the
 * write, the record is valid until that sync, which covers its bytes. */
int journal_sync(struct journal *journal, int wal_fd, const struct wal_page *page)
{
	struct flight flight = {0};
	int result = begin_sync(journal, wal_fd, page, &flight);

	if (result > 0 && flight.record)
		write_record(journal, &flight);
	free(flight.record);
	if (result <= 0)
		return result;
	return end_record(journal, &flight) && page->has_journal ? 0 : begin_sync(journal, wal_fd, page, NULL);
}
