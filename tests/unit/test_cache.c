#include "policy/cache.h"
#include "tests/unit/policy_test.h"

static size_t plan(struct model *model)
{
	return cache_plan(&model->view, model->files, model->count, model->actions, ARRAY_SIZE(model->actions));
}

/* Only the first tier caches, and it misses. */
static struct model *missing_cache(void)
{
	struct model *model = model_reset();

	model->view.tiers[FAST].misses = 1000;
	model->view.tiers[MID].cache_limit = 0;
	return model;
}

static struct file_view *add_read(struct model *model, uint64_t size, double heat, unsigned copies)
{
	struct file_view *file = model_add(model, 1, 5, size, SLOW);

	file->heat = heat;
	file->cached[FAST] = copies & 1 << FAST ? 1 : 0;
	file->copies = copies;
	model_count(model);
	return file;
}

static void heat_halves(UNUSED void **state)
{
	assert_float_equal(cache_cool(100, 20 * SECOND, 10 * SECOND), 25, 1e-6);
	assert_float_equal(cache_cool(100, -SECOND, 10 * SECOND), 100, 0);
}

static void room_is_what_files_and_the_reserve_leave(UNUSED void **state)
{
	struct model *model = model_reset();

	model_add(model, 1, 0, 30, FAST);
	add_read(model, 15, 0, 1 << FAST);
	model->view.tiers[FAST].kept_free = 20 * MIB;
	assert_int_equal(cache_room(&model->view, FAST), 50 * MIB);
	model->config.elastic_buffer = false;
	assert_in_range(cache_room(&model->view, FAST), 40 * MIB, 40 * MIB + 1);
	model->view.tiers[FAST].cache_limit = 8 * MIB;
	assert_int_equal(cache_room(&model->view, FAST), 8 * MIB);
	model->view.tiers[FAST].draining = true;
	assert_int_equal(cache_room(&model->view, FAST), 0);
}

static void a_table_is_not_copied_unless_its_reads_will_repay_that(UNUSED void **state)
{
	struct model *model = missing_cache();

	add_read(model, 20, 1000, 0);
	model->view.level_life[5] = 5 * SECOND;
	assert_int_equal(plan(model), 0);
	model->view.level_life[5] = 50 * SECOND;
	assert_int_equal(plan(model), 1);
}

static void the_hottest_for_their_size_go_first_and_the_rest_to_a_middle_tier(UNUSED void **state)
{
	struct model *model = missing_cache();
	const struct file_view *large = add_read(model, 80, 8000, 0), *small = add_read(model, 40, 6000, 0);

	assert_int_equal(plan(model), 1);
	assert_action(model->actions[0], ACTION_COPY, small, FAST, REASON_HEAT);
	model->view.tiers[MID].cache_limit = 200 * MIB;
	model->view.tiers[MID].misses = 1000;
	assert_int_equal(plan(model), 2);
	assert_action(model->actions[1], ACTION_COPY, large, MID, REASON_HEAT);
}

static void nothing_is_copied_without_cause(UNUSED void **state)
{
	enum { COLD, FEW_HOT_BLOCKS, MOSTLY_CACHED, JUST_TRIED, HELD, ENOUGH_HITS, BUDGET, FAILING, CAUSES };

	for (int cause = 0; cause <= CAUSES; cause++) {
		struct model *model = missing_cache();
		struct file_view *file = add_read(model, 10, cause == COLD ? 10 : 5000, 0);

		model->config.block_cache = true;
		file->hot_share = cause == FEW_HOT_BLOCKS ? 0.2 : 0.9;
		file->cached[FAST] = cause == MOSTLY_CACHED ? 0.9F : 0.5F;
		file->rested = cause == JUST_TRIED ? SECOND : INT64_MAX;
		file->held = cause == HELD;
		model->view.tiers[FAST].hits = cause == ENOUGH_HITS ? 1e6 : 0;
		model->config.tiers[FAST].cache_writes = cause == BUDGET ? GIB : 0;
		model->view.tiers[FAST].available = cause != FAILING;
		if (plan(model) != (cause == CAUSES))
			fail_msg("cause %d", cause);
	}
}

static void only_a_clearly_hotter_table_displaces_cached_bytes(UNUSED void **state)
{
	struct model *model = missing_cache();

	add_read(model, 100, 10000, 1 << FAST);
	struct file_view *rival = add_read(model, 10, 1100, 0);
	assert_int_equal(plan(model), 0);
	rival->heat = 2000;
	assert_int_equal(plan(model), 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(heat_halves),
		cmocka_unit_test(room_is_what_files_and_the_reserve_leave),
		cmocka_unit_test(a_table_is_not_copied_unless_its_reads_will_repay_that),
		cmocka_unit_test(the_hottest_for_their_size_go_first_and_the_rest_to_a_middle_tier),
		cmocka_unit_test(nothing_is_copied_without_cause),
		cmocka_unit_test(only_a_clearly_hotter_table_displaces_cached_bytes),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
