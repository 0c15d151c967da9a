/* Which records of a WAL's journal count. */
#include "common/journal.h"

#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

enum { SECTOR = 512, SIZE = 16 * JOURNAL_BLOCK };

static _Alignas(JOURNAL_BLOCK) char journal[SIZE];

/* Returns where the next one goes. */
static size_t put(size_t at, uint64_t lap, uint64_t length)
{
	struct journal_record *record = (void *)(journal + at);

	*record = (struct journal_record){.lap = lap, .offset = at, .length = length};
	memset(record->bytes, (int)lap, length);
	journal_record_seal(record);
	return at + journal_record_size(length);
}

static unsigned count(size_t size)
{
	unsigned records = 0;

	for (const struct journal_record *record = NULL; (record = journal_next(journal, size, record));)
		records++;
	return records;
}

static int blank(UNUSED void **state)
{
	memset(journal, 0, sizeof(journal));
	return 0;
}

static void an_earlier_lap_never_continues_a_later_one(UNUSED void **state)
{
	assert_int_equal(count(SIZE), 0);
	for (size_t at = 0; at < SIZE;)
		at = put(at, 1, 1000);
	assert_int_equal(count(SIZE), 16);
	put(put(0, 2, 5000), 2, JOURNAL_BLOCK - sizeof(struct journal_record));
	assert_int_equal(count(SIZE), 2);
}

/* Every choice of the sectors that got there, over the bytes of an earlier lap. */
static void a_torn_record_does_not_count_and_spoils_no_other(UNUSED void **state)
{
	static char before[SIZE], after[SIZE];
	enum { SECTORS = 10, ALL = (1 << SECTORS) - 1 };

	put(put(0, 1, 1000), 1, 7000);
	size_t last = put(0, 2, 1000);
	memcpy(before, journal, SIZE);
	put(last, 2, (size_t)SECTORS * SECTOR - sizeof(struct journal_record));
	memcpy(after, journal, SIZE);
	for (unsigned arrived = 0; arrived <= ALL; arrived++) {
		for (size_t i = 0, at = last; i < SECTORS; i++, at += SECTOR)
			memcpy(journal + at, (arrived >> i & 1 ? after : before) + at, SECTOR);
		assert_int_equal(count(SIZE), arrived == ALL ? 2 : 1);
	}
}

static void the_records_behind_a_broken_one_are_found_if_they_have_its_lap(UNUSED void **state)
{
	for (size_t at = 0; at < SIZE;)
		at = put(at, 1, 1000);
	size_t second = put(0, 2, 1000), third = put(second, 2, 9000);
	put(third, 2, 1000);
	journal[second + 5000] ^= 1;
	assert_int_equal(count(SIZE), 1);
	assert_ptr_equal(journal_find(journal, SIZE, (void *)journal), journal + third);
	assert_null(journal_find(journal, SIZE, (void *)(journal + third)));
	journal[0] ^= 1;
	assert_ptr_equal(journal_find(journal, SIZE, NULL), journal + third);
}

/* Five records, each begun while the two before it were in flight. Every choice of those that are broken. */
static void a_hole_is_damage_only_if_a_later_record_saw_it_durable(UNUSED void **state)
{
	enum { RECORDS = 5, OVERLAP = 2 };

	for (unsigned broken = 1; broken < 1 << RECORDS; broken++) {
		const struct journal_record *last = NULL, *witness = NULL;
		size_t hole = __builtin_ctz(broken);

		for (size_t i = 0; i < RECORDS; i++) {
			struct journal_record *record = (void *)(journal + i * JOURNAL_BLOCK);

			put(i * JOURNAL_BLOCK, 1, 1000);
			record->unsynced = MIN(i, (size_t)OVERLAP) * JOURNAL_BLOCK;
			journal_record_seal(record);
			if (broken >> i & 1)
				record->bytes[0] ^= 1;
			else if (i < hole)
				last = record;
			else if (i > hole + OVERLAP && !witness)
				witness = record;
		}
		assert_int_equal(count(SIZE), hole);
		assert_ptr_equal(journal_find(journal, SIZE, last), witness);
	}
}

static void a_record_stays_within_the_journal_and_the_largest_wal(UNUSED void **state)
{
	struct journal_record *first = (void *)journal;

	put(0, 1, 5000);
	assert_int_equal(count(sizeof(*first) + 5000), 1);
	assert_int_equal(count(sizeof(*first) + 4999), 0);
	assert_int_equal(count(sizeof(*first) - 1), 0);
	first->offset = INT64_MAX;
	journal_record_seal(first);
	assert_int_equal(count(SIZE), 0);
	first->offset = 0;
	first->length = UINT32_MAX;
	assert_int_equal(count(SIZE), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup(an_earlier_lap_never_continues_a_later_one, blank),
		cmocka_unit_test_setup(a_torn_record_does_not_count_and_spoils_no_other, blank),
		cmocka_unit_test_setup(the_records_behind_a_broken_one_are_found_if_they_have_its_lap, blank),
		cmocka_unit_test_setup(a_hole_is_damage_only_if_a_later_record_saw_it_durable, blank),
		cmocka_unit_test_setup(a_record_stays_within_the_journal_and_the_largest_wal, blank),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
