/* The stall detector. */
#include "policy/stall.h"
#include "tests/unit/policy_test.h"

static void the_l0_count_foretells_a_stall(UNUSED void **state)
{
	static const struct {
		enum compaction_style style;
		unsigned count, slowdown, stop;
		enum stall stall;
	} cases[] = {
		{STYLE_LEVELED, 11, 20, 36, STALL_NONE}, {STYLE_LEVELED, 12, 20, 36, STALL_NEAR},
		{STYLE_LEVELED, 20, 20, 36, STALL_NOW},	 {STYLE_LEVELED, 20, 0, 36, STALL_NEAR},
		{STYLE_LEVELED, 99, 0, 0, STALL_NONE},	 {STYLE_UNIVERSAL, 20, 20, 36, STALL_NOW},
		{STYLE_FIFO, 99, 20, 36, STALL_NONE},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct family families[2] = {
			{.options = {cases[i].style, false, 4, cases[i].slowdown, cases[i].stop},
			 .tables = {cases[i].count}},
			{.options = rocksdb_defaults},
		};

		assert_int_equal(stall_from_l0(families, 2), cases[i].stall);
	}
}

static void a_stall_outlasts_its_last_sign(UNUSED void **state)
{
	static const struct {
		int64_t at; /* tenths of a second */
		enum stall from_l0;
		unsigned lines;
		bool reported;
		enum stall stall;
	} steps[] = {
		{10, STALL_NONE, 0, false, STALL_NONE}, {20, STALL_NEAR, 0, false, STALL_NEAR},
		{30, STALL_NONE, 1, false, STALL_NOW},	{35, STALL_NONE, 1, false, STALL_NOW},
		{45, STALL_NONE, 1, false, STALL_NEAR}, {65, STALL_NONE, 1, false, STALL_NONE},
		{70, STALL_NONE, 0, false, STALL_NONE}, {80, STALL_NONE, 0, true, STALL_NOW},
		{900, STALL_NONE, 0, true, STALL_NOW},	{990, STALL_NONE, 0, false, STALL_NONE},
	};
	struct stall_detector detector = {0};

	for (size_t i = 0; i < ARRAY_SIZE(steps); i++) {
		detector.reported = steps[i].reported;
		assert_int_equal(stall_update(&detector, steps[i].from_l0, steps[i].lines, steps[i].at * SECOND / 10),
				 steps[i].stall);
	}
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_l0_count_foretells_a_stall),
		cmocka_unit_test(a_stall_outlasts_its_last_sign),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
