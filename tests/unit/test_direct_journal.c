/* The order in which a direct writer's records reach its journal. */
#include "client/direct/journal.h"

#include <fcntl.h>
#include <setjmp.h>
#include <stdarg.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cmocka.h>

enum { APPEND = 30000, SYNCS = 4 }; /* two records fit in JOURNAL_FRONT */

static struct wal_page page = {.has_journal = true};
static struct journal *journal;
static int wal_fd;
static atomic_uint writes, early_writes, failures;
static atomic_bool holds_first = true;

/* NOLINTBEGIN(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */
typeof(pwritev) __wrap_pwritev64;

ssize_t __wrap_pwritev64(UNUSED int fd, const struct iovec *parts, UNUSED int count, off_t offset)
{
	early_writes += holds_first && offset + parts->iov_len > JOURNAL_FRONT;
	writes++;
	while (!offset && holds_first)
		clock_sleep(MILLISECOND);
	return (ssize_t)parts->iov_len;
}
/* NOLINTEND(bugprone-reserved-identifier,cert-dcl37-c,cert-dcl51-cpp) */

static void *sync_notes(UNUSED void *argument)
{
	failures += journal_sync(journal, wal_fd, &page) != 0;
	return NULL;
}

static void only_the_front_is_written_until_a_laps_first_record_is_durable(UNUSED void **state)
{
	static char bytes[APPEND];
	pthread_t threads[SYNCS];

	wal_fd = memfd_create("wal", MFD_CLOEXEC);
	journal = journal_create(memfd_create("journal", MFD_CLOEXEC), 0);
	assert_non_null(journal);
	assert_int_equal(journal_sync(journal, wal_fd, &page), 0);
	for (unsigned i = 0; i < SYNCS; i++) {
		int64_t deadline = (i + 1) * APPEND < JOURNAL_FRONT ? INT64_MAX : clock_now() + 50 * MILLISECOND;

		journal_note(journal, &(struct iovec){bytes, APPEND}, 1, APPEND, (uint64_t)i * APPEND);
		assert_int_equal(pthread_create(&threads[i], NULL, sync_notes, NULL), 0);
		while (writes <= i && clock_now() < deadline)
			clock_sleep(MILLISECOND);
	}
	holds_first = false;
	for (unsigned i = 0; i < SYNCS; i++)
		pthread_join(threads[i], NULL);
	journal_destroy(journal);
	close(wal_fd);
	assert_int_equal(early_writes, 0);
	assert_int_equal(failures, 0);
	assert_true(writes > 2);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(only_the_front_is_written_until_a_laps_first_record_is_durable),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
