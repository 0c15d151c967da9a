/* The arithmetic of the elastic buffer. */
#include "common/elastic.h"
#include "tests/unit/policy_test.h"

static const struct write_limits defaults = {64 * MIB, {2, 20, 36, 64 * GIB, 256 * GIB}};

static void limits_rise_within_the_budget_and_never_fall(UNUSED void **state)
{
	static const struct {
		uint64_t memory, room;
		uint64_t values[WRITE_LIMIT_COUNT];
	} cases[] = {
		{0, 0, {2, 20, 36, 64 * GIB, 256 * GIB}},
		{100 * MIB, GIB, {2, 20, 36, 64 * GIB, 256 * GIB}},
		{GIB, 8 * GIB, {16, 128, 256, 80 * GIB, 256 * GIB}},
		{1000 * GIB, 9000 * GIB, {64, 200, 400, 125 * GIB, 256 * GIB}},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct elastic_budget budget = {cases[i].memory, cases[i].room, 0};
		struct write_limits family = defaults;

		for (int again = 0; again < 2; again++) {
			elastic_lift(&family, 1, &budget);
			assert_memory_equal(family.values, cases[i].values, sizeof(family.values));
			assert_int_equal(budget.wal_size, 0);
		}
	}
}

static void families_share_the_budget_and_a_limit_that_is_off_stays_off(UNUSED void **state)
{
	struct write_limits families[] = {defaults, defaults, {64 * MIB, {20, 20, 36, 0, 0}}};
	struct elastic_budget budget = {2 * GIB, 12 * GIB, 0};

	elastic_lift(families, ARRAY_SIZE(families), &budget);
	assert_int_equal(elastic_memtable_bytes(families, ARRAY_SIZE(families)), 2 * GIB);
	assert_int_equal(families[2].values[LIMIT_L0_SLOWDOWN], 64);
	assert_int_equal(families[2].values[LIMIT_HARD_PENDING], 0);
	assert_int_equal(budget.wal_size, 64 * MIB * 24 * 4);
}

static void any_number_of_databases_fit_a_quarter_of_the_memory(UNUSED void **state)
{
	uint64_t taken = 0;

	assert_int_equal(elastic_memory(8 * GIB, 0, 0, 100 * GIB), GIB);
	assert_int_equal(elastic_memory(8 * GIB, 0, 0, GIB), 256 * MIB);
	assert_int_equal(elastic_memory(8 * GIB, 0, 100 * MIB, GIB), 100 * MIB);
	assert_int_equal(elastic_memory(8 * GIB, 3 * GIB, 0, GIB), 0);
	for (int i = 0; i < 100; i++)
		taken += elastic_memory(8 * GIB, taken, 0, 100 * GIB);
	assert_true(taken <= 2 * GIB);
}

static void the_rate_falls_in_small_steps_and_never_to_nothing(UNUSED void **state)
{
	assert_true(isinf(elastic_rate(0, -5, 1000)));
	assert_true(isinf(elastic_rate(50, 50, 1000)));
	for (int used = 52; used < 120; used++) {
		double before = elastic_rate(used - 1, 101 - used, 1000), rate = elastic_rate(used, 100 - used, 1000);

		assert_true(rate > 0 && rate <= before && rate > 0.7 * before);
	}
	assert_true(elastic_rate(100, 0, 1000) < 100);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(limits_rise_within_the_budget_and_never_fall),
		cmocka_unit_test(families_share_the_budget_and_a_limit_that_is_off_stays_off),
		cmocka_unit_test(any_number_of_databases_fit_a_quarter_of_the_memory),
		cmocka_unit_test(the_rate_falls_in_small_steps_and_never_to_nothing),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
