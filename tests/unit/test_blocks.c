#include "common/blocks.h"
#include "policy/blocks.h"
#include "tests/unit/policy_test.h"

#include <math.h>

enum { BLOCKS = 16384, ROOM = BLOCKS / 4, KEYS_A_BLOCK = 4, KEYS = BLOCKS * KEYS_A_BLOCK, READS_A_ROUND = ROOM / 4 };

/* A table's blocks under a load, and a cache that follows the plan. */
static struct simulation {
	double chance[BLOCKS], cumulative[BLOCKS];
	uint8_t heat[BLOCKS];
	bool present[BLOCKS];
	uint64_t seed, admitted;
	double hits, misses; /* in this round */
} run;

/* Zipfian keys, each hashed to one of `width` blocks from `first`. With a `skew` of 0 the blocks are all alike. */
static void set_load(double skew, int first, int width)
{
	double sum = 0, so_far = 0;

	memset(run.chance, 0, sizeof(run.chance));
	for (int key = 0; key < KEYS; key++) {
		int block = skew > 0 ? (int)(random_share(&run.seed) * width) : key % width;

		run.chance[first + block] += pow(key + 1, -skew);
		sum += pow(key + 1, -skew);
	}
	for (int block = 0; block < BLOCKS; block++)
		run.cumulative[block] = so_far += run.chance[block] /= sum;
}

static void start(double skew, int first, int width)
{
	memset(&run, 0, sizeof(run));
	set_load(skew, first, width);
}

static void read_blocks(int reads)
{
	while (reads--) {
		double point = random_share(&run.seed);
		int block = 0;

		for (int step = BLOCKS / 2; step; step /= 2)
			block += run.cumulative[block + step - 1] <= point ? step : 0;
		*(run.present[block] ? &run.hits : &run.misses) += 1;
		run.heat[block] += run.heat[block] < UINT8_MAX;
	}
}

static struct block_histogram count_blocks(void)
{
	struct block_histogram histogram = {0};

	for (int block = 0; block < BLOCKS; block++)
		(run.present[block] ? histogram.present : histogram.absent)[run.heat[block]]++;
	return histogram;
}

static void tend(void)
{
	struct block_histogram histogram = count_blocks();
	struct block_plan plan;
	int present = 0;

	blocks_plan(&histogram, ROOM, ROOM, &plan);
	plan.halve |= blocks_are_stale(&histogram, ROOM, run.hits, run.misses);
	run.hits = run.misses = 0;
	for (int block = 0; block < BLOCKS; block++)
		run.present[block] = run.present[block] && !blocks_evicts(&plan, run.heat[block]);
	for (int block = 0; block < BLOCKS; block++) {
		if (!run.present[block] && blocks_admits(&plan, run.heat[block])) {
			run.present[block] = true;
			run.admitted++;
		}
		present += run.present[block];
		run.heat[block] >>= plan.halve;
	}
	assert_in_range(present, 0, ROOM);
}

/* Returns the blocks admitted. */
static uint64_t play(int reads)
{
	uint64_t before = run.admitted;

	for (; reads > 0; reads -= READS_A_ROUND) {
		read_blocks(READS_A_ROUND);
		tend();
	}
	return run.admitted - before;
}

static int descending(const void *a, const void *b)
{
	return (*(const double *)a < *(const double *)b) - (*(const double *)a > *(const double *)b);
}

/* The cache's hit ratio, in percent of that of the best fixed choice of blocks. */
static int percent_of_best(void)
{
	static double sorted[BLOCKS];
	double ours = 0, best = 0;

	memcpy(sorted, run.chance, sizeof(sorted));
	qsort(sorted, BLOCKS, sizeof(double), descending);
	for (int block = 0; block < BLOCKS; block++) {
		ours += run.present[block] ? run.chance[block] : 0;
		best += block < ROOM ? sorted[block] : 0;
	}
	return (int)lround(100 * ours / best);
}

static void plans_keep_to_room_and_limit(UNUSED void **state)
{
	static const struct {
		const char *what;
		struct block_histogram histogram;
		uint64_t room, limit, admissions, evictions;
	} cases[] = {
		{"free room", {.absent = {[0] = 900, [1] = 90, [2] = 9, [50] = 1}}, 100, 100, 10, 0},
		{"the limit", {.absent = {[2] = 9, [50] = 4}}, 100, 5, 5, 0},
		{"less room", {.present = {[0] = 5, [9] = 10}}, 8, 0, 0, 7},
		{"no room", {.present = {[255] = 5}, .absent = {[255] = 5}}, 0, 100, 0, 5},
		{"a little hotter", {.present = {[10] = 8}, .absent = {[14] = 3}}, 8, 100, 0, 0},
		{"much hotter", {.present = {[10] = 8}, .absent = {[90] = 3}}, 8, 100, 3, 3},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct block_plan plan;

		blocks_plan(&cases[i].histogram, cases[i].room, cases[i].limit, &plan);
		if (plan.admissions != cases[i].admissions || plan.evictions != cases[i].evictions || plan.halve)
			fail_msg("%s: %d in, %d out", cases[i].what, (int)plan.admissions, (int)plan.evictions);
	}
}

static void a_block_that_warmed_during_the_walk_is_still_admitted(UNUSED void **state)
{
	struct block_histogram sum = {0};
	struct block_plan plan;

	blocks_merge(&sum, &(struct block_histogram){.absent = {[40] = 1}});
	blocks_plan(&sum, 10, 10, &plan);
	assert_false(blocks_admits(&plan, 39));
	assert_true(blocks_admits(&plan, 45));
	assert_false(blocks_admits(&plan, 40));
}

static void zipfian_keys_approach_the_best_choice(UNUSED void **state)
{
	start(0.99, 0, BLOCKS);
	play(8 * ROOM);
	assert_in_range(percent_of_best(), 90, 100);
	play(100 * ROOM);
	assert_in_range(percent_of_best(), 97, 100);
	assert_in_range(play(100 * ROOM), 0, ROOM);
}

static void uniform_keys_fill_the_room_and_settle(UNUSED void **state)
{
	static const int widths[] = {BLOCKS, BLOCKS / 2, BLOCKS / 3};

	for (size_t i = 0; i < ARRAY_SIZE(widths); i++) {
		start(0, 0, widths[i]);
		play(8 * ROOM);
		assert_in_range(percent_of_best(), 95, 100);
		assert_in_range(play(200 * ROOM), 0, ROOM / 4);
	}
}

static void a_shifted_load_is_followed(UNUSED void **state)
{
	start(0.99, 0, BLOCKS / 2);
	play(100 * ROOM);
	set_load(0.99, BLOCKS / 2, BLOCKS / 2);
	play(8 * ROOM);
	assert_in_range(percent_of_best(), 75, 100);
	play(60 * ROOM);
	assert_in_range(percent_of_best(), 90, 100);

	start(0, 0, ROOM);
	play(100 * ROOM);
	set_load(0, ROOM, ROOM);
	play(16 * ROOM);
	assert_in_range(percent_of_best(), 90, 100);
}

static void scan(int touches)
{
	for (int block = 0; block < BLOCKS; block++)
		run.heat[block] = MIN(run.heat[block] + touches, UINT8_MAX);
	tend();
}

static void a_scan_displaces_nothing(UNUSED void **state)
{
	start(0.99, 0, BLOCKS);
	scan(1);
	assert_int_equal(run.admitted, 0);

	start(0.99, 0, BLOCKS / 2);
	play(100 * ROOM);

	int before = percent_of_best();

	scan(2); /* an engine's blocks straddle ours, so a scan reads each twice */
	assert_in_range(percent_of_best(), before - 1, 100);
}

static void evenly_read_tables_are_copied_whole(UNUSED void **state)
{
	static const struct {
		const char *what;
		double skew;
		int width, reads;
		bool before, all_fit, whole;
	} cases[] = {
		{"uniform", 0, BLOCKS, BLOCKS / 10, false, false, true},
		{"uniform, read for long", 0, BLOCKS, 9 * BLOCKS, false, false, true},
		{"mostly hot", 0, BLOCKS * 3 / 4, BLOCKS, false, false, true},
		{"half hot, not yet whole", 0, BLOCKS / 2, BLOCKS, false, false, false},
		{"half hot, whole already", 0, BLOCKS / 2, BLOCKS, true, false, true},
		{"a hot corner", 0, BLOCKS / 8, BLOCKS, true, false, false},
		{"zipfian", 0.99, BLOCKS, BLOCKS / 10, true, false, false},
		{"zipfian, with room for all", 0.99, BLOCKS, BLOCKS, false, true, true},
		{"too early to say", 0, BLOCKS, 50, false, false, false},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		start(cases[i].skew, 0, cases[i].width);
		read_blocks(cases[i].reads);

		struct block_histogram histogram = count_blocks();

		if (blocks_want_whole(&histogram, cases[i].before, cases[i].all_fit) != cases[i].whole)
			fail_msg("%s", cases[i].what);
	}
}

/* Returns whether the table is still wanted whole. */
static bool read_whole_copy(int reads)
{
	bool whole = true;

	for (; reads > 0; reads -= BLOCKS / 4) {
		read_blocks(BLOCKS / 4);

		struct block_histogram histogram = count_blocks();
		bool halve = blocks_are_ample(&histogram);

		whole = whole && blocks_want_whole(&histogram, true, false);
		for (int block = 0; block < BLOCKS; block++)
			run.heat[block] >>= halve;
	}
	return whole;
}

static void a_long_even_past_does_not_hide_a_new_hot_spot(UNUSED void **state)
{
	start(0, 0, BLOCKS);
	assert_true(read_whole_copy(50 * BLOCKS));
	set_load(0, 0, BLOCKS / 10);
	assert_false(read_whole_copy(4 * BLOCKS));
}

static void lookups_that_share_a_block_do_not_add_up_on_it(UNUSED void **state)
{
	static const uint8_t expected[] = {10, 10, 10, 0};
	block_heat heat[ARRAY_SIZE(expected)] = {0};

	for (int i = 0; i < 20; i++)
		blocks_warm(heat, sizeof(heat) * BLOCK_BYTES, i % 2 * BLOCK_BYTES + 100, BLOCK_BYTES);
	for (size_t block = 0; block < ARRAY_SIZE(expected); block++)
		assert_int_equal(heat[block], expected[block]);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(plans_keep_to_room_and_limit),
		cmocka_unit_test(a_block_that_warmed_during_the_walk_is_still_admitted),
		cmocka_unit_test(zipfian_keys_approach_the_best_choice),
		cmocka_unit_test(uniform_keys_fill_the_room_and_settle),
		cmocka_unit_test(a_shifted_load_is_followed),
		cmocka_unit_test(lookups_that_share_a_block_do_not_add_up_on_it),
		cmocka_unit_test(a_scan_displaces_nothing),
		cmocka_unit_test(evenly_read_tables_are_copied_whole),
		cmocka_unit_test(a_long_even_past_does_not_hide_a_new_hot_spot),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
