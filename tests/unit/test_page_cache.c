/* The model of the page cache, against loads whose misses are known. */
#include "policy/page_cache.h"
#include "tests/unit/policy_test.h"

enum { EXTENT = 256 << 10, READS_PER_EXTENT = 4 };

/* Reads `extents` evenly. A faster tier serves every other one. Of the remaining reads, `last_share` reach the last
 * tier's disk. */
static double spared_share(uint64_t extents, double room_share, bool is_paged, double last_share)
{
	AUTO_FREE struct page_cache *cache = calloc(1, sizeof(*cache));
	struct page_cache_scene scene = {(uint64_t)(room_share * (double)(extents * EXTENT)), 0, extents * EXTENT,
					 1U << 29};
	uint64_t random = 1;

	for (uint64_t i = 0; i < MAX(READS_PER_EXTENT * extents, 200000); i++) {
		uint64_t index = (uint64_t)(random_share(&random) * (double)extents);
		struct sample sample = {1, sample_hash(1, index * EXTENT), EXTENT, .is_paged = is_paged};

		page_cache_add(cache, &scene, &sample, 1);
		page_cache_count(cache, index % 2, !(index % 2) && random_share(&random) < last_share);
	}
	return page_cache_spared_share(cache);
}

static void only_what_memory_would_have_missed_is_spared(UNUSED void **state)
{
	assert_float_equal(spared_share(20000, 2, true, 0), 0, 0.02);
	assert_float_equal(spared_share(20000, 0.75, true, 0), 0.5, 0.08);
	assert_float_equal(spared_share(20000, 0.25, true, 1), 0.5, 0.08);
	assert_float_equal(spared_share(20000, 0, true, 1), 1, 0.08);
}

static void the_sample_narrows_for_a_large_memory(UNUSED void **state)
{
	assert_float_equal(spared_share(100000, 0.75, true, 0), 0.5, 0.1);
}

static void reads_past_the_page_cache_all_count(UNUSED void **state)
{
	assert_float_equal(spared_share(20000, 2, false, 1), 1, 0);
}

/* Of what memory of 2 misses of data of 8, memory of 4 would catch between a third and a half. */
static void misses_that_the_daemon_causes_are_not_spared(UNUSED void **state)
{
	AUTO_FREE struct page_cache *cache = calloc(1, sizeof(*cache));
	struct page_cache_scene scene = {4 * GIB, 2 * GIB, 8 * GIB, 1U << 29};

	for (uint64_t i = 0; i < 100000; i++) {
		page_cache_add(cache, &scene,
			       &(struct sample){1, sample_hash(1, i * EXTENT), EXTENT, .fills_pages = true}, 1);
		page_cache_count(cache, 1, 0);
	}
	assert_float_equal(page_cache_spared_share(cache), 0.58, 0.05);
}

static void samples_with_one_hash_cannot_fill_the_model(UNUSED void **state)
{
	AUTO_FREE struct page_cache *cache = calloc(1, sizeof(*cache));
	struct page_cache_scene scene = {UINT64_C(1) << 60, 0, 1, 1U << 29};

	for (uint64_t file = 0; file < 2 * PAGE_CACHE_EXTENTS; file++)
		page_cache_add(cache, &scene, &(struct sample){file, 0, EXTENT, .is_paged = true}, 1);
	assert_in_range(cache->count, 1, PAGE_CACHE_EXTENTS);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(only_what_memory_would_have_missed_is_spared),
		cmocka_unit_test(the_sample_narrows_for_a_large_memory),
		cmocka_unit_test(reads_past_the_page_cache_all_count),
		cmocka_unit_test(misses_that_the_daemon_causes_are_not_spared),
		cmocka_unit_test(samples_with_one_hash_cannot_fill_the_model),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
