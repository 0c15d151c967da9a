/* The room that a WAL needs, and the order in which files give way to it. */
#include "policy/lsm/options_file.h"
#include "policy/wal.h"
#include "tests/unit/policy_test.h"

#include <string.h>

static void options_bound_a_wal(UNUSED void **state)
{
	static const struct {
		const char *text;
		uint64_t span;
	} cases[] = {
		{"", 0},
		{"[Options]\n  mem_table_size=4194304\n", 0},
		{"  db_write_buffer_size=0\n  max_write_buffer_size_to_maintain=9\n  write_buffer_size=64\n", 64},
		{"write_buffer_size=64\nwrite_buffer_size=32", 96},
		{"db_write_buffer_size=80\nwrite_buffer_size=64\nwrite_buffer_size=32", 80},
		{"max_total_wal_size=10\nwrite_buffer_size=64\n", 64},
		{"max_total_wal_size=10\nwrite_buffer_size=64\nwrite_buffer_size=32\n", 10},
		{"write_buffer_size=64\ninplace_update_support=true\n", UINT64_MAX},
		{"write_buffer_size=18446744073709551615\nwrite_buffer_size=5\n", UINT64_MAX},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_int_equal(options_wal_span(cases[i].text, strlen(cases[i].text)), cases[i].span);
}

static void passthrough_needs_room_for_the_worst_case(UNUSED void **state)
{
	static const struct {
		struct wal_outlook outlook;
		uint64_t room;
	} cases[] = {
		{{.memtables = 4 * MIB}, GIB}, /* the options of an earlier run */
		{{.memtables = 8 * GIB}, 32 * GIB},
		{{true, KIB, 0, 0}, GIB},
		{{true, 4 * MIB, 0, 0}, 8 * MIB},
		{{true, KIB, 70 * MIB, 0}, 140 * MIB},
		{{true, KIB, 0, 128 * MIB}, 160 * MIB},
		{{true, 200 * MIB, 0, 128 * MIB}, 250 * MIB},
		{{true, MIB, 0, UINT64_MAX}, UINT64_MAX},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_int_equal(wal_safe_room(&cases[i].outlook), cases[i].room);
}

static void only_rocksdb_starts_a_run_with_less_than_the_safe_room(UNUSED void **state)
{
	static const struct {
		struct wal_outlook outlook;
		uint64_t allocation;
	} cases[] = {
		{{0}, GIB},
		{{.writes_options = true}, 80 * MIB},
		{{.memtables = 4 * MIB, .writes_options = true}, 5 * MIB},
		{{true, 4 * MIB, 0, 0}, 8 * MIB},
		{{true, MIB, 0, 0}, 5 * MIB},
		{{true, MIB, .usual = 64 * MIB}, 80 * MIB},
		{{true, 200 * MIB, 0, 128 * MIB, true}, 250 * MIB},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_int_equal(wal_first_allocation(&cases[i].outlook), cases[i].allocation);
}

static void old_wals_give_way_first_and_top_levels_last(UNUSED void **state)
{
	struct file_view files[] = {
		{.id = 1, .role = ROLE_TABLE, .rank = 0},	{.id = 2, .role = ROLE_TABLE, .rank = 2},
		{.id = 3, .role = ROLE_TABLE, .rank = NO_RANK}, {.id = 5, .role = ROLE_WAL, .rank = NO_RANK},
		{.id = 4, .role = ROLE_WAL, .rank = NO_RANK},
	};
	static const uint64_t order[] = {4, 5, 3, 2, 1};

	qsort(files, ARRAY_SIZE(files), sizeof(*files), wal_compare_displaced);
	for (size_t i = 0; i < ARRAY_SIZE(files); i++)
		assert_int_equal(files[i].id, order[i]);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(options_bound_a_wal),
		cmocka_unit_test(passthrough_needs_room_for_the_worst_case),
		cmocka_unit_test(only_rocksdb_starts_a_run_with_less_than_the_safe_room),
		cmocka_unit_test(old_wals_give_way_first_and_top_levels_last),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
