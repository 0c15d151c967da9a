/* "holds = best": single decisions, and then whole loads against the fixed choices that it replaces. */
#include "policy/key_trees.h"
#include "tests/unit/tree_model.h"

static const char BEST[] = "wal meta best";

static const struct load LOADING = {.writes = 32}, IDLE = {.skew = 1};
static const struct load READING = {10000, 0.2}, EVEN = {4000, 1}, MIXED = {8000, 0.2, 10};

static struct model *contested(void)
{
	struct model *model = model_reset();

	assert_int_equal(holds_parse(BEST, &model->view.tiers[FAST].holds, NULL), 0);
	model->config.block_cache = true;
	model->view.quiet = 60 * SECOND;
	return model;
}

static size_t plan(struct model *model)
{
	struct view *view = &model->view;

	view->pricing = pricing_compute(view, model->files, model->count, view->pricing.updated + SECOND);
	view->relieving = migration_relieving(view);
	return migration_plan(view, model->files, model->count, model->actions, ARRAY_SIZE(model->actions));
}

static int start_of(const struct model *model, int level)
{
	struct file_view file = file_of(ROLE_TABLE, level, 5);

	return placement_choose(&model->view, &file).tier;
}

static void without_a_load_it_is_the_top_three_levels(UNUSED void **state)
{
	struct model *model = contested();

	assert_int_equal(plan(model), 0);
	for (int level = 0; level < 7; level++)
		assert_int_equal(start_of(model, level), level < 3 ? FAST : MID);
	model->view.tiers[FAST].keeps_files = false;
	assert_int_equal(placement_contested_tier(&model->view), NO_TIER);
	assert_int_equal(start_of(model, 0), MID);
}

static void a_table_leaves_room_for_the_levels_above_to_swell_again(UNUSED void **state)
{
	struct model *model = contested();

	model_add(model, 8, 2, 5, FAST);
	model_add(model, 12, 0, 5, FAST);
	plan(model);
	model->count -= 12;
	model_count(model);
	plan(model);
	assert_int_equal(start_of(model, 0), FAST);
	assert_int_equal(start_of(model, 2), MID);
	for (int second = 0; second < 30; second++)
		plan(model);
	assert_int_equal(start_of(model, 2), FAST);
}

static void note_change(void *context, uint64_t directory, bool is_key_tree)
{
	((int *)context)[directory] += is_key_tree ? 1 : -1;
}

/* Adds a database with one table of the last level, and returns that. */
static struct file_view *add_database(struct model *model, uint64_t directory, uint64_t keys, uint64_t values)
{
	struct file_view *table = model_add(model, 1, 6, keys, SLOW),
			 *blob = model_add(model, 1, NO_LEVEL, values, SLOW);

	blob->role = ROLE_BLOB;
	table->directory = blob->directory = directory;
	return table;
}

static void key_trees_get_the_tier_while_they_are_small_and_fit(UNUSED void **state)
{
	struct model *model = contested();
	struct file_view *small = add_database(model, 0, 30, 1000), *plain = add_database(model, 1, 10, 5);
	struct file_view *too_many = add_database(model, 2, 40, 1000);
	int trees[3] = {0};

	for (int round = 0; round < 2; round++)
		key_trees_find(&model->view, model->files, model->count, note_change, trees);
	assert_memory_equal(trees, ((int[]){1, 0, 0}), sizeof(trees));
	assert_int_equal(placement_home(&model->view, small), FAST);
	assert_int_equal(placement_home(&model->view, small + 1), MID);
	assert_false(placement_is_contested(&model->view, small));
	assert_int_equal(placement_home(&model->view, plain), MID);
	assert_int_equal(placement_home(&model->view, too_many), MID);

	small->size = 70 * MIB; /* too large to become one, but not to remain one */
	key_trees_find(&model->view, model->files, model->count, note_change, trees);
	assert_int_equal(trees[0], 1);
	small->size = 80 * MIB;
	key_trees_find(&model->view, model->files, model->count, note_change, trees);
	assert_memory_equal(trees, ((int[]){0, 0, 1}), sizeof(trees));
}

static void the_latest_values_start_on_the_tier_while_they_are_read(UNUSED void **state)
{
	struct model *model = contested();
	struct file_view *flushed = add_database(model, 0, 1, 10) + 1, next = file_of(ROLE_BLOB, NO_LEVEL, 10);

	flushed->is_key_tree = flushed->urgent = next.is_key_tree = next.urgent = true;
	plan(model);
	assert_int_equal(placement_choose(&model->view, &next).tier, MID);
	flushed->heat = 1000;
	plan(model);
	assert_int_equal(placement_choose(&model->view, &next).tier, FAST);
	assert_int_equal(placement_home(&model->view, flushed), MID);
	next.home = FAST;
	assert_true(placement_is_contested(&model->view, &next));
	next.home = NO_TIER;
	next.urgent = false; /* the engine is collecting garbage */
	assert_int_equal(placement_choose(&model->view, &next).tier, MID);
}

static void values_make_way_for_keys(UNUSED void **state)
{
	struct model *model = contested();
	struct file_view *keys = add_database(model, 0, 10, 1000), *values = model_add(model, 8, NO_LEVEL, 10, FAST);

	keys->is_key_tree = true;
	for (struct file_view *file = values; file < values + 8; file++) {
		file->role = ROLE_BLOB;
		file->is_key_tree = true;
		file->heat = 1000;
	}
	model->config.lazy_moves = true;
	for (int round = 0; round < 3; round++)
		model_apply(model, plan(model));
	assert_int_equal(keys->home, FAST);
	assert_int_equal(model->view.tiers[FAST].used, 70 * MIB);
}

static void compactions_leave_room_for_flushes_while_writes_dominate(UNUSED void **state)
{
	struct model *model = contested();

	model_add(model, 13, 2, 5, FAST);
	assert_int_equal(start_of(model, 2), FAST);
	model->view.is_logging = true;
	assert_int_equal(start_of(model, 1), FAST);
	assert_int_equal(start_of(model, 2), MID);
	model_add(model, 4, 1, 5, FAST);
	assert_int_equal(start_of(model, 0), FAST);
	assert_int_equal(start_of(model, 1), MID);
	model->view.read_share = 0.5;
	assert_int_equal(start_of(model, 2), FAST);
}

static uint64_t burst_room(const struct model *model)
{
	return placement_burst_room(&model->view, placement_burst_yield(&model->view, model->files, model->count));
}

static void room_for_a_burst_goes_with_the_space_and_as_reads_take_over(UNUSED void **state)
{
	struct model *model = contested();

	model->view.tiers[MID].available = false;
	assert_int_equal(burst_room(model), 90 * MIB);
	model_add(model, 10, 0, 5, FAST);
	assert_int_equal(burst_room(model), 40 * MIB);
	assert_int_equal(placement_burst_capacity(&model->view), 90 * MIB);

	/* A deeper table makes way, unless it cannot be moved. */
	struct file_view *deeper = model_add(model, 1, 2, 10, FAST);

	deeper->held = true;
	assert_int_equal(burst_room(model), 30 * MIB);
	deeper->held = false;
	assert_int_equal(burst_room(model), 40 * MIB);
	model->view.read_share = 0.25;
	assert_int_equal(burst_room(model), 20 * MIB);
	model->view.read_share = 0.5;
	assert_int_equal(burst_room(model), 0);
	model->view.read_share = 0;
	model_add(model, 8, 0, 5, FAST);
	assert_int_equal(burst_room(model), 0);
}

static void levels_that_swell_in_turn_share_their_room(UNUSED void **state)
{
	struct model *model = contested();

	model_add(model, 6, 2, 5, FAST);
	for (int level = 0; level < 2; level++) {
		model_add(model, 12, level, 5, FAST);
		plan(model);
		model->count -= 12;
		model_count(model);
	}
	plan(model);
	assert_int_equal(start_of(model, 2), FAST);
}

static void a_warm_cache_has_its_price_right_after_a_restart(UNUSED void **state)
{
	struct model *model = contested();
	struct tier_view *tier = &model->view.tiers[FAST];

	tier->cached = 50 * MIB;
	tier->extent_hits = 5000;
	tier->cache_worth = 40.0 / MIB;
	plan(model);
	plan(model);
	assert_float_equal(model->view.pricing.extent_worth, 100, 1);
	assert_float_equal(model->view.pricing.price, 40, 1);
}

static void a_short_lived_level_is_cached_whole_only_if_it_fits(UNUSED void **state)
{
	struct model *model = contested();

	model->view.tiers[FAST].keeps_files = false;
	model->view.quiet = 0;
	model->view.level_life[1] = model->view.level_life[2] = 5 * SECOND;
	model_add(model, 4, 1, 5, MID);
	model_add(model, 4, 2, 5, MID);
	plan(model);
	assert_int_equal(model->view.pricing.cached, 1 << 1 | 1 << 2);
	model_add(model, 30, 2, 5, MID);
	plan(model);
	assert_int_equal(model->view.pricing.cached, 1 << 1);
}

static void opening_a_database_does_not_displace_its_cache(UNUSED void **state)
{
	struct model *model = contested();
	struct file_view *table = model_add(model, 1, 2, 30, MID);
	struct tier_view *tier = &model->view.tiers[FAST];

	tier->cached = tier->free;
	tier->free = 0;
	tier->extent_hits = 1;
	tier->misses = 0.1;
	tier->cache_worth = 0.001 / MIB;
	table->heat = 100;
	table->age = SECOND;
	model->view.quiet = 0;
	plan(model);
	assert_int_equal(plan(model), 0);
	table->heat = 5000;
	assert_int_equal(plan(model), 1);
	tier->cache_worth = 0;
	assert_int_equal(plan(model), 0);
}

static void what_compaction_is_about_to_delete_is_not_moved(UNUSED void **state)
{
	struct model *model = contested();

	model_add(model, 19, 2, 5, FAST);
	model->view.level_life[2] = 5 * SECOND;
	model->view.quiet = 0;
	assert_int_equal(plan(model), 0);
	model->view.tiers[FAST].wal_reserve = 8 * MIB; /* but the WAL's room is the WAL's */
	assert_int_equal(plan(model), 1);
	model->view.quiet = 60 * SECOND;
	assert_int_equal(plan(model), 5);
}

static void a_table_is_fleeting_only_while_young_and_under_compaction(UNUSED void **state)
{
	enum { UNKNOWN_LIFE, LONG_LIFE, OLD, QUIET, CAUSES };

	for (int cause = 0; cause <= CAUSES; cause++) {
		struct model *model = contested();
		struct file_view *table = model_add(model, 1, 1, 5, FAST);

		model->view.level_life[1] = (cause == UNKNOWN_LIFE ? 0 : cause == LONG_LIFE ? 20 : 2) * SECOND;
		model->view.quiet = cause == QUIET ? 3 * SECOND : 0;
		table->age = (cause == OLD ? 10 : 5) * SECOND;
		if (worth_is_fleeting(&model->view, table) != (cause == CAUSES))
			fail_msg("cause %d", cause);
	}
}

static void tables_of_checkpoints_make_way_for_live_ones(UNUSED void **state)
{
	struct model *model = contested();
	struct file_view *dead = model_add(model, 17, 0, 5, FAST), *live = model_add(model, 4, 2, 5, SLOW);

	assert_int_equal(model_apply(model, plan(model)), 4);
	assert_int_equal(live->home, MID);
	for (int i = 0; i < 17; i++)
		dead[i].checkpoint_only = true;
	for (int round = 0; round < 3; round++) {
		model_pass_time(model, 20 * SECOND);
		model_apply(model, plan(model));
	}
	for (int i = 0; i < 4; i++)
		assert_int_equal(live[i].home, FAST);
	assert_int_equal(model->view.tiers[FAST].used, 75 * MIB); /* no more of them left than had to */
	assert_int_equal(plan(model), 0);
}

static void an_idle_database_makes_way_for_one_that_is_written(UNUSED void **state)
{
	struct model *model = contested();
	struct file_view *idle = model_add(model, 16, 1, 5, FAST);

	model_pass_time(model, 3600 * SECOND);
	model_add(model, 4, 2, 5, MID);
	model->view.level_life[2] = 5 * SECOND;
	assert_int_equal(plan(model), 0);
	model->view.quiet = 0;
	assert_int_equal(model_apply(model, plan(model)), 5);
	assert_action(model->actions[0], ACTION_MOVE, idle, MID, REASON_WORTH);
	assert_int_equal(start_of(model, 2), FAST);
}

static void a_busy_slow_tier_sends_a_deeper_level_up_if_it_fits(UNUSED void **state)
{
	enum { IDLE_BELOW, TOO_LARGE, NOT_WRITTEN, NAMED_BELOW, CAUSES };

	for (int cause = 0; cause <= CAUSES; cause++) {
		struct model *model = contested();

		model_add(model, cause == TOO_LARGE ? 24 : 10, 3, 5, MID);
		model->view.level_life[3] = 30 * SECOND;
		model->view.quiet = cause == NOT_WRITTEN ? 60 * SECOND : 0;
		model->view.tiers[MID].busy = cause == IDLE_BELOW ? 0.1 : 0.9;
		model->view.tiers[MID].holds.levels = cause == NAMED_BELOW ? 1 << 3 : 0;
		for (int second = 0; second < 10; second++)
			assert_int_equal(plan(model), 0);
		if (start_of(model, 3) != (cause == CAUSES ? FAST : MID))
			fail_msg("cause %d", cause);
	}
}

static void a_hot_table_outbids_cold_ones_where_there_are_no_extents(UNUSED void **state)
{
	struct model *model = contested();
	struct file_view *cold = model_add(model, 18, 2, 5, FAST), *hot = model_add(model, 1, 5, 20, SLOW);

	model->config.block_cache = false;
	model->view.tiers[FAST].misses = 1000;
	hot->heat = 14000;
	for (int second = 0; second < 10; second++)
		model_apply(model, plan(model));
	assert_int_equal(cold->home, MID);
	assert_true(cache_room(&model->view, FAST) >= hot->size);
}

static void work_that_can_wait_takes_a_small_share_of_a_needed_tier(UNUSED void **state)
{
	static const struct {
		double busy, reads, bulk, saved;
		unsigned requests; /* 0: no limit */
	} cases[] = {
		{0.2, 3000, 0, 0, 0},	 {1, 0, 0, 0, 0},	   {1, 3000, 0, 0, 90}, {1, 0, 125 * MIB, 0, 120},
		{1, 3000, 0, 2000, 490}, {1, 3000, 0, 90000, 990}, {1, 20, 0, 0, 64},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct view *view = &contested()->view;

		view->tiers[SLOW].busy = cases[i].busy;
		view->tiers[SLOW].hits = cases[i].reads;
		view->tiers[SLOW].bulk = cases[i].bulk;
		view->tiers[FAST].hits = cases[i].saved;
		assert_int_equal(lround((double)worth_spare_rate(view, SLOW) / BYTES_PER_REQUEST), cases[i].requests);
		view->has_untimed_reads = true;
		assert_int_equal(worth_spare_rate(view, SLOW) > 0, cases[i].reads + cases[i].bulk > 0);
	}
}

static struct tree *loaded(const char *holds)
{
	static struct tree tree;

	tree_start(&tree, holds);
	tree_run(&tree, LOADING, 64);
	return &tree;
}

static double steady_cost(const char *holds, struct load load)
{
	struct tree *tree = loaded(holds);

	tree_run(tree, load, 120);
	return tree_run(tree, load, 120);
}

static void no_fixed_choice_does_much_better_under_any_load(UNUSED void **state)
{
	static const char *const fixed[] = {"wal meta", "wal meta top3"};
	static const double skews[] = {0.2, 1}, writes[] = {0, 0.5, 2, 10, 32};

	for (size_t i = 0; i < ARRAY_SIZE(skews) * ARRAY_SIZE(writes); i++) {
		struct load load = {10000, skews[i / ARRAY_SIZE(writes)], writes[i % ARRAY_SIZE(writes)]};
		double cost = steady_cost(BEST, load);

		for (size_t j = 0; j < ARRAY_SIZE(fixed); j++) {
			double ratio = cost / steady_cost(fixed[j], load);

			if (ratio > 1.1)
				fail_msg("skew %g, %g MiB/s: %.2f times %s", load.skew, load.writes, ratio, fixed[j]);
		}
	}
}

static void loading_moves_next_to_nothing(UNUSED void **state)
{
	struct tree *tree = loaded("wal meta top3");
	double fixed = tree->moved;

	tree = loaded(BEST);
	assert_true(tree->moved < fixed);
	assert_true(tree->moved < 0.15 * FULL_TREE * TABLE_SIZE);
}

static void tables_that_are_only_carried_down_start_there(UNUSED void **state)
{
	static struct tree tree;

	tree_start(&tree, BEST);
	tree_run(&tree, (struct load){.writes = 64, .in_order = true}, 25);
	tree_run(&tree, (struct load){.writes = 64, .in_order = true}, 20);
	assert_true(tree.bulk < 1.1 * 64 * 20 * MIB);
	tree_run(&tree, IDLE, 30);
	assert_int_equal(tree_tables(&tree, 2, LOWER), 0);
}

static void an_even_load_moves_nothing_and_fills_the_tier(UNUSED void **state)
{
	struct tree *tree = loaded(BEST);

	tree_run(tree, EVEN, 30);
	tree_run(tree, EVEN, 600);
	assert_true(tree->moved <= 0);
	assert_int_equal(tree->view.tiers[UPPER].free, tree->view.tiers[UPPER].wal_reserve);
}

static void the_split_follows_the_load_and_rests_with_it(UNUSED void **state)
{
	struct tree *tree = loaded(BEST);

	tree_run(tree, READING, 90);
	assert_int_equal(tree_tables(tree, 2, UPPER), 0);
	tree_run(tree, IDLE, 600);
	assert_true(tree->moved <= 0);
	tree_run(tree, MIXED, 60);
	assert_true(tree->moved <= 0);
	assert_int_equal(tree_tables(tree, 2, LOWER), 0);
}

static void named_levels_stay_whatever_they_are_worth(UNUSED void **state)
{
	struct tree *tree = loaded("wal meta L2 best");

	tree_run(tree, READING, 300);
	assert_int_equal(tree_tables(tree, 1, UPPER), 0);
	assert_int_equal(tree_tables(tree, 2, LOWER), 0);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(without_a_load_it_is_the_top_three_levels),
		cmocka_unit_test(a_table_leaves_room_for_the_levels_above_to_swell_again),
		cmocka_unit_test(key_trees_get_the_tier_while_they_are_small_and_fit),
		cmocka_unit_test(the_latest_values_start_on_the_tier_while_they_are_read),
		cmocka_unit_test(values_make_way_for_keys),
		cmocka_unit_test(compactions_leave_room_for_flushes_while_writes_dominate),
		cmocka_unit_test(room_for_a_burst_goes_with_the_space_and_as_reads_take_over),
		cmocka_unit_test(levels_that_swell_in_turn_share_their_room),
		cmocka_unit_test(a_warm_cache_has_its_price_right_after_a_restart),
		cmocka_unit_test(a_short_lived_level_is_cached_whole_only_if_it_fits),
		cmocka_unit_test(opening_a_database_does_not_displace_its_cache),
		cmocka_unit_test(what_compaction_is_about_to_delete_is_not_moved),
		cmocka_unit_test(a_table_is_fleeting_only_while_young_and_under_compaction),
		cmocka_unit_test(tables_of_checkpoints_make_way_for_live_ones),
		cmocka_unit_test(an_idle_database_makes_way_for_one_that_is_written),
		cmocka_unit_test(a_busy_slow_tier_sends_a_deeper_level_up_if_it_fits),
		cmocka_unit_test(a_hot_table_outbids_cold_ones_where_there_are_no_extents),
		cmocka_unit_test(work_that_can_wait_takes_a_small_share_of_a_needed_tier),
		cmocka_unit_test(no_fixed_choice_does_much_better_under_any_load),
		cmocka_unit_test(loading_moves_next_to_nothing),
		cmocka_unit_test(tables_that_are_only_carried_down_start_there),
		cmocka_unit_test(an_even_load_moves_nothing_and_fills_the_tier),
		cmocka_unit_test(the_split_follows_the_load_and_rests_with_it),
		cmocka_unit_test(named_levels_stay_whatever_they_are_worth),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
