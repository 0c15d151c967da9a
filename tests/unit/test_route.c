/* Which devices are worth caching, and the room without which a new table must be able to spill. */
#include "policy/route.h"
#include "tests/unit/policy_test.h"

static void only_a_slow_device_repays_a_cache(UNUSED void **state)
{
	static const struct {
		int64_t read, round_trip; /* in microseconds */
		bool repays;
	} cases[] = {
		{40, 5, false},			    /* NVMe, however cheap the round trip seems */
		{120, 35, false},		    /* SATA flash, where a round trip is dear */
		{120, 10, true},   {333, 20, true}, /* 3,000 requests a second */
		{333, 5000, true},		    /* the same on a machine that is busy */
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_int_equal(route_cache_repays(ROUTE_TRIAL_READS, ROUTE_TRIAL_READS * cases[i].read * MICROSECOND,
						    cases[i].round_trip * MICROSECOND),
				 cases[i].repays);
}

static void one_late_read_ends_no_trial_but_a_hard_disk_does_soon(UNUSED void **state)
{
	assert_false(route_cache_repays(1, 10 * MILLISECOND, 20 * MICROSECOND));
	assert_true(route_cache_repays(6, 48 * MILLISECOND, 20 * MICROSECOND));
}

static void a_table_needs_room_for_the_largest_job(UNUSED void **state)
{
	static const struct {
		struct table_outlook outlook;
		uint64_t room;
	} cases[] = {
		{{.usual = 1, .memtables = 64}, 64},
		{{.usual = 1, .memtables = 4, .volume = 100, .below = 30}, 134},
		{{.usual = 10, .memtables = 4, .volume = 20}, 80},
		{{.usual = 1, .volume = 100}, UINT64_MAX},
		{{.usual = 1, .memtables = UINT64_MAX, .volume = 100}, UINT64_MAX},
		{{.usual = 4, .largest = 2, .volume = 1000, .has_small_jobs = true}, 32},
		{{.usual = 4, .largest = 9, .volume = 1000, .has_small_jobs = true}, 72},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_int_equal(route_safe_room(&cases[i].outlook), cases[i].room);
}

static void reads_are_exact_once_tables_outgrow_memory_and_the_cache(UNUSED void **state)
{
	static const struct {
		const char *scene;
		struct read_outlook outlook;
		bool is_exact;
	} cases[] = {
		{"eight times memory", {2048, 512, 256, 256}, true},
		{"a daemon without a limit", {2048, 512, 256, 24000}, true},
		{"all in memory", {200, 256, 256, 256}, false},
		{"all in the cache, even as pages", {2048, 8192, 256, 256}, false},
		{"more memory than cache", {2048, 128, 256, 256}, false},
		{"a small sidecar", {2048, 512, 256, 64}, false},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		if (route_reads_exactly(&cases[i].outlook) != cases[i].is_exact)
			fail_msg("%s", cases[i].scene);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(reads_are_exact_once_tables_outgrow_memory_and_the_cache),
		cmocka_unit_test(only_a_slow_device_repays_a_cache),
		cmocka_unit_test(one_late_read_ends_no_trial_but_a_hard_disk_does_soon),
		cmocka_unit_test(a_table_needs_room_for_the_largest_job),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
