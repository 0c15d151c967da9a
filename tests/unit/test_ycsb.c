#include "tests/bench/ycsb/keys.h"
#include "tests/bench/ycsb/latency.h"

#include <math.h>
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

enum { RECORDS = 10000, DRAWS = 200000 };

static double expected_share(unsigned top, double skew)
{
	double part = 0, whole = 0;

	for (unsigned rank = 0; rank < RECORDS; rank++) {
		whole += pow(rank + 1, -skew);
		if (rank < top)
			part = whole;
	}
	return part / whole;
}

static void test_popularity(UNUSED void **state)
{
	static const double skews[] = {0, 0.8, 0.99};
	static const unsigned tops[] = {1, RECORDS / 100, RECORDS / 4, RECORDS};

	for (size_t s = 0; s < ARRAY_SIZE(skews); s++) {
		struct popularity popularity;

		popularity_init(&popularity, RECORDS, skews[s]);
		for (size_t t = 0; t < ARRAY_SIZE(tops); t++) {
			uint64_t random = 1, hits = 0;

			for (int i = 0; i < DRAWS; i++)
				hits += popularity_draw(&popularity, &random) < tops[t];
			assert_true(fabs((double)hits / DRAWS - expected_share(tops[t], skews[s])) < 0.02);
		}
	}
}

static void test_scatter_is_a_permutation(UNUSED void **state)
{
	bool seen[RECORDS] = {0};

	for (uint64_t rank = 0; rank < RECORDS; rank++) {
		assert_false(seen[rank_scatter(rank, RECORDS)]);
		seen[rank_scatter(rank, RECORDS)] = true;
	}
}

static void test_percentiles(UNUSED void **state)
{
	static struct latency even, odd;

	for (int64_t duration = 1; duration <= 1000000; duration++)
		latency_add(duration % 2 ? &odd : &even, duration);
	latency_merge(&odd, &even);
	assert_int_equal(latency_percentile(&odd, 0.00005), 50);
	assert_in_range(latency_percentile(&odd, 0.5), 500000, 508000);
	assert_in_range(latency_percentile(&odd, 0.99), 990000, 1000000);
	assert_int_equal(latency_percentile(&odd, 1), 1000000);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_popularity),
		cmocka_unit_test(test_scatter_is_a_permutation),
		cmocka_unit_test(test_percentiles),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
