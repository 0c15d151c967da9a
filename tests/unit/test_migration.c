#include "policy/migration.h"
#include "tests/unit/policy_test.h"

#include <limits.h>

static size_t plan_at_most(struct model *model, size_t capacity)
{
	model->view.relieving = migration_relieving(&model->view);
	return migration_plan(&model->view, model->files, model->count, model->actions, capacity);
}

static size_t plan(struct model *model)
{
	return plan_at_most(model, ARRAY_SIZE(model->actions));
}

static void corrections_follow_what_is_known(UNUSED void **state)
{
	static const struct {
		const char *what;
		enum role role;
		int level, home, rule;
		bool demoted;
		int target;
		enum reason reason;
	} cases[] = {
		{"in place", ROLE_TABLE, 2, FAST, NO_TIER, false, NO_TIER},
		{"a trivial move", ROLE_TABLE, 3, FAST, NO_TIER, false, MID, REASON_LEVEL},
		{"spilled", ROLE_TABLE, 1, SLOW, NO_TIER, false, FAST, REASON_RETURN},
		{"room again on a tier that fills in order", ROLE_TABLE, 5, SLOW, NO_TIER, false, MID, REASON_RETURN},
		{"demoted", ROLE_TABLE, 1, SLOW, NO_TIER, true, NO_TIER},
		{"an unknown level", ROLE_TABLE, NO_LEVEL, FAST, NO_TIER, false, NO_TIER},
		{"spilled metadata", ROLE_META, NO_LEVEL, MID, NO_TIER, false, FAST, REASON_RETURN},
		{"a retired WAL", ROLE_WAL, NO_LEVEL, MID, NO_TIER, false, NO_TIER},
		{"a rule", ROLE_TABLE, NO_LEVEL, FAST, SLOW, false, SLOW, REASON_LEVEL},
		{"another file", ROLE_OTHER, NO_LEVEL, FAST, NO_TIER, false, MID, REASON_LEVEL},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct model *model = model_reset();
		struct file_view *file = model_add(model, 1, cases[i].level, 5, cases[i].home);

		file->role = cases[i].role;
		file->rule = cases[i].rule;
		file->demoted = cases[i].demoted;
		if (plan(model) != (cases[i].target != NO_TIER))
			fail_msg("%s", cases[i].what);
		if (cases[i].target != NO_TIER)
			assert_action(model->actions[0], ACTION_MOVE, file, cases[i].target, cases[i].reason);
		file->movable = false;
		assert_int_equal(plan(model), 0);
	}
}

static void pins_drains_and_corrections_come_in_that_order(UNUSED void **state)
{
	struct model *model = model_reset();
	struct file_view *misplaced = model_add(model, 1, 3, 1, FAST);
	struct file_view *drained = model_add(model, 1, 5, 1, MID), *pinned = model_add(model, 1, 5, 1, FAST);

	pinned->pin = SLOW;
	model->view.tiers[MID].draining = true;
	assert_int_equal(plan(model), 3);
	assert_action(model->actions[0], ACTION_MOVE, pinned, SLOW, REASON_PIN);
	assert_action(model->actions[1], ACTION_MOVE, drained, SLOW, REASON_DRAIN);
	assert_action(model->actions[2], ACTION_MOVE, misplaced, SLOW, REASON_LEVEL);
}

static void draining_the_last_tier_fills_the_others_and_no_more(UNUSED void **state)
{
	struct model *model = model_reset();

	model_add(model, 40, 5, 10, SLOW);
	model->view.tiers[SLOW].draining = true;
	assert_int_equal(model_apply(model, plan(model)), 30);
	assert_int_equal(plan(model), 0);
}

static void relief_takes_the_deepest_and_coldest_down_to_the_low_mark(UNUSED void **state)
{
	struct model *model = model_reset();
	struct file_view *deep = model_add(model, 5, 2, 6, FAST);

	model_add(model, 10, 1, 6, FAST);
	assert_int_equal(plan(model), 0);
	model_add(model, 1, 0, 2, FAST);
	deep[0].heat = 500;
	deep[1].held = true;
	deep[2].pin = FAST;
	deep[4].age = SECOND;
	assert_int_equal(plan(model), 2);
	assert_action(model->actions[0], ACTION_MOVE, &deep[4], MID, REASON_CAPACITY);
	assert_action(model->actions[1], ACTION_MOVE, &deep[3], MID, REASON_CAPACITY);
	assert_false(model->actions[0].emergency);
	model_add(model, 1, 0, 6, FAST);
	assert_int_equal(plan(model), 3);
	assert_true(model->actions[0].emergency);
}

static void relief_goes_on_below_the_high_mark_and_after_a_restart(UNUSED void **state)
{
	struct model *model = model_reset();

	model_add(model, 85, 1, 1, FAST);
	assert_int_equal(plan(model), 0);
	model->view.relieving = ~0U;
	while (model_apply(model, plan_at_most(model, 1)))
		model_pass_time(model, 60 * SECOND);
	assert_int_equal(model->view.tiers[FAST].used, 80 * MIB);
	assert_int_equal(model->view.relieving, 0);
}

static void relief_counts_moves_under_way_but_not_copies(UNUSED void **state)
{
	struct model *model = model_reset();

	model_add(model, 1, 4, 45, MID)->copies = 1 << FAST;
	model_add(model, 5, 1, 10, FAST);
	assert_int_equal(plan(model), 0);

	model = model_reset();
	model_add(model, 19, 1, 5, FAST);
	model->view.tiers[FAST].leaving = 10 * MIB;
	assert_int_equal(plan(model), 1);
}

static void the_marks_shrink_with_the_reserve_and_with_foreign_data(UNUSED void **state)
{
	struct model *model = model_reset();

	model_add(model, 48, 1, 1, FAST);
	model->view.tiers[FAST].wal_reserve = 50 * MIB;
	assert_int_equal(plan(model), 8);
	model->view.tiers[FAST].wal_reserve = 0;
	model->view.tiers[FAST].free = 2 * MIB;
	assert_int_equal(plan(model), 8);
}

static void relief_passes_a_nearly_full_tier_and_waits_for_a_failing_one(UNUSED void **state)
{
	struct model *model = model_reset();

	model_add(model, 10, 1, 10, FAST);
	model_add(model, 1, 4, 165, MID);
	assert_int_equal(plan(model), 2);
	assert_int_equal(model->actions[0].tier, MID);
	assert_int_equal(model->actions[1].tier, SLOW);
	model->view.tiers[MID].available = model->view.tiers[SLOW].available = false;
	assert_int_equal(plan(model), 0);
}

static void a_small_file_stays_when_a_large_one_must_go_anyway(UNUSED void **state)
{
	struct model *model = model_reset();

	model_add(model, 1, 2, 2, FAST);

	struct file_view *large = model_add(model, 1, 1, 40, FAST);

	model_add(model, 5, 0, 10, FAST);
	assert_int_equal(model_apply(model, plan(model)), 1);
	assert_int_equal(large->home, MID);
	model_pass_time(model, 60 * SECOND);
	assert_int_equal(plan(model), 0);
}

static void returns_stop_short_of_the_low_mark_and_favour_the_top(UNUSED void **state)
{
	struct model *model = model_reset();

	model_add(model, 6, 1, 10, FAST);
	model_add(model, 3, 2, 10, MID);

	struct file_view *top = model_add(model, 1, 0, 10, MID);

	assert_int_equal(plan(model), 1);
	assert_action(model->actions[0], ACTION_MOVE, top, FAST, REASON_RETURN);
	top->rested = SECOND;
	assert_int_equal(plan(model), 1);
	assert_int_not_equal(model->actions[0].id, top->id);
	top->role = ROLE_META;
	top->level = NO_LEVEL;
	assert_int_equal(plan(model), 1);
	assert_action(model->actions[0], ACTION_MOVE, top, FAST, REASON_RETURN);
}

static void a_lazy_move_waits_for_age_or_for_space(UNUSED void **state)
{
	struct model *model = model_reset();
	struct file_view *file = model_add(model, 1, 3, 20, FAST);

	model->config.lazy_moves = true;
	model->view.level_life[3] = 5 * SECOND;
	assert_int_equal(plan(model), 0);
	assert_true(migration_is_deferred(&model->view, file));
	file->age = 14 * SECOND;
	assert_int_equal(plan(model), 0);
	file->age = 15 * SECOND;
	assert_int_equal(plan(model), 1);
	assert_false(migration_is_deferred(&model->view, file));

	file->age = 0;
	file->heat = 1e6;
	model_add(model, 15, 2, 5, FAST);
	assert_int_equal(plan(model), 1);
	assert_action(model->actions[0], ACTION_MOVE, file, MID, REASON_CAPACITY);
}

static void a_stall_pauses_all_but_relief(UNUSED void **state)
{
	struct model *model = model_reset();

	model_add(model, 1, 5, 5, SLOW);
	model->view.stall = STALL_NEAR;
	assert_int_equal(plan(model), 1);
	model->config.stall_relief = true;
	assert_int_equal(plan(model), 0);
	model_add(model, 19, 1, 5, FAST);
	assert_int_equal(plan(model), 3);
}

static void rollback_is_eager_under_reads_and_lazy_under_writes(UNUSED void **state)
{
	static const struct {
		double read_share, busy;
		int64_t age;
		size_t moves;
	} cases[] = {{0.9, 1, 0, 1}, {0.1, 1, 0, 0}, {0.1, 1, 25 * SECOND, 1}, {0.1, 0, 0, 1}};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct model *model = model_reset();
		struct file_view *file = model_add(model, 1, 0, 5, MID);

		file->diverted = true;
		file->age = cases[i].age;
		model->view.read_share = cases[i].read_share;
		model->view.tiers[FAST].busy = cases[i].busy;
		model->view.level_life[0] = 8 * SECOND;
		assert_int_equal(plan(model), cases[i].moves);
		if (cases[i].moves)
			assert_action(model->actions[0], ACTION_MOVE, file, FAST, REASON_ROLLBACK);
	}
}

/* From any arrangement the moves soon end, with each tier under its high mark. */
static void random_volumes_settle(UNUSED void **state)
{
	uint64_t seed = 1;

	for (int volume = 0; volume < 300; volume++) {
		struct model *model = model_reset();
		unsigned moves[MODEL_FILES] = {0};
		size_t count;

		for (int i = 0; i < 80; i++) {
			uint64_t size = 1 + (uint64_t)(random_share(&seed) * 15);
			int home = (int)(random_share(&seed) * 3);

			if (model->view.tiers[home].free >= size * MIB)
				model_add(model, 1, (int)(random_share(&seed) * 6), size, home)->heat =
					random_share(&seed) * 100;
		}
		while ((count = model_apply(model, plan_at_most(model, 1 + volume % 16)))) {
			for (size_t i = 0; i < count; i++)
				assert_in_range(++moves[model->actions[i].id], 1, 3);
			model_pass_time(model, 60 * SECOND);
		}
		assert_true(model->view.tiers[FAST].used <= 90 * MIB);
		assert_true(model->view.tiers[MID].used <= 180 * MIB);
	}
}

static void moves_take_the_slots_that_writers_leave(UNUSED void **state)
{
	assert_int_equal(migration_spare_writers(&(struct tier_view){.writer_limit = 4, .writers = 1}), 3);
	assert_int_equal(migration_spare_writers(&(struct tier_view){.writer_limit = 4, .writers = 6}), 0);
	assert_int_equal(migration_spare_writers(&(struct tier_view){.writers = 6}), UINT_MAX);
}

static void the_life_of_a_level_follows_its_tables(UNUSED void **state)
{
	int64_t life = migration_level_life(0, 8 * SECOND);

	assert_int_equal(life, 8 * SECOND);
	assert_int_equal(migration_level_life(life, 0), 7 * SECOND);
	for (int i = 0; i < 40; i++)
		life = migration_level_life(life, SECOND);
	assert_in_range(life, SECOND, SECOND + 100 * MILLISECOND);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(corrections_follow_what_is_known),
		cmocka_unit_test(pins_drains_and_corrections_come_in_that_order),
		cmocka_unit_test(draining_the_last_tier_fills_the_others_and_no_more),
		cmocka_unit_test(relief_takes_the_deepest_and_coldest_down_to_the_low_mark),
		cmocka_unit_test(relief_goes_on_below_the_high_mark_and_after_a_restart),
		cmocka_unit_test(relief_counts_moves_under_way_but_not_copies),
		cmocka_unit_test(the_marks_shrink_with_the_reserve_and_with_foreign_data),
		cmocka_unit_test(relief_passes_a_nearly_full_tier_and_waits_for_a_failing_one),
		cmocka_unit_test(a_small_file_stays_when_a_large_one_must_go_anyway),
		cmocka_unit_test(returns_stop_short_of_the_low_mark_and_favour_the_top),
		cmocka_unit_test(a_lazy_move_waits_for_age_or_for_space),
		cmocka_unit_test(a_stall_pauses_all_but_relief),
		cmocka_unit_test(rollback_is_eager_under_reads_and_lazy_under_writes),
		cmocka_unit_test(random_volumes_settle),
		cmocka_unit_test(moves_take_the_slots_that_writers_leave),
		cmocka_unit_test(the_life_of_a_level_follows_its_tables),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
