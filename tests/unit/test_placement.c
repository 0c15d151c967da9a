#include "policy/placement.h"
#include "tests/unit/policy_test.h"

static void home_follows_pin_rule_holds_and_order(UNUSED void **state)
{
	static const struct {
		const char *what;
		enum role role;
		int level, rank, rule, pin;
		bool urgent;
		int tier;
	} cases[] = {
		{"WAL", ROLE_WAL, -1, -1, -1, -1, false, FAST},
		{"metadata", ROLE_META, -1, -1, -1, -1, false, FAST},
		{"L0", ROLE_TABLE, 0, 0, -1, -1, false, FAST},
		{"L2", ROLE_TABLE, 2, 2, -1, -1, false, FAST},
		{"L3", ROLE_TABLE, 3, 3, -1, -1, false, MID},
		{"a small database's L6", ROLE_TABLE, 6, 1, -1, -1, false, FAST},
		{"a tagged level without a MANIFEST", ROLE_TABLE, 1, -1, -1, -1, false, FAST},
		{"an unknown level", ROLE_TABLE, -1, -1, -1, -1, false, MID},
		{"an unknown level out of L0", ROLE_TABLE, -1, -1, -1, -1, true, FAST},
		{"a level named by number", ROLE_TABLE, 5, 4, -1, -1, false, SLOW},
		{"a level named by two tiers", ROLE_TABLE, 5, 2, -1, -1, false, FAST},
		{"a blob", ROLE_BLOB, -1, -1, -1, -1, true, SLOW},
		{"another file", ROLE_OTHER, -1, -1, -1, -1, false, MID},
		{"a rule before a role", ROLE_WAL, -1, -1, SLOW, -1, false, SLOW},
		{"a pin before a rule", ROLE_TABLE, 0, 0, SLOW, MID, false, MID},
	};
	struct model *model = model_reset();

	model->view.tiers[SLOW].holds = (struct holds){.given = true, .roles = 1 << ROLE_BLOB, .levels = 1 << 5};
	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct file_view file = {.role = cases[i].role,
					 .level = cases[i].level,
					 .rank = cases[i].rank,
					 .rule = cases[i].rule,
					 .pin = cases[i].pin,
					 .urgent = cases[i].urgent};

		if (placement_home(&model->view, &file) != cases[i].tier)
			fail_msg("%s: tier %d", cases[i].what, placement_home(&model->view, &file));
	}
}

static void home_passes_over_tiers_that_keep_nothing(UNUSED void **state)
{
	struct view *view = &model_reset()->view;
	struct file_view wal = file_of(ROLE_WAL, NO_LEVEL, 1);

	view->tiers[FAST].keeps_files = false;
	assert_int_equal(placement_home(view, &wal), MID);
	view->tiers[MID].draining = true;
	assert_int_equal(placement_home(view, &wal), SLOW);
	view->tiers[MID].draining = false;
	view->tiers[SLOW].draining = true;
	wal.pin = SLOW;
	assert_int_equal(placement_home(view, &wal), MID);
}

static void only_a_file_that_was_asked_for_has_spilled(UNUSED void **state)
{
	struct model *model = model_reset();
	struct file_view *top = model_add(model, 1, 1, 1, MID), *deep = model_add(model, 1, 5, 1, SLOW);

	assert_true(placement_is_spilled(&model->view, top));
	assert_false(placement_is_spilled(&model->view, deep));
	top->demoted = true;
	assert_false(placement_is_spilled(&model->view, top));
}

static void a_new_file_goes_where_there_is_room(UNUSED void **state)
{
	static const struct {
		const char *what;
		enum role role;
		uint64_t free[3], cached;
		bool elastic;
		struct placement expected;
	} cases[] = {
		/* An L0 file of 10 MiB, and a reserve of 20. */
		{"room", ROLE_TABLE, {30, 99, 99}, 0, true, {FAST, true, false, false}},
		{"the reserve is not for tables", ROLE_TABLE, {29, 99, 99}, 0, true, {MID, true, true, false}},
		{"it is for a WAL", ROLE_WAL, {10, 99, 99}, 0, true, {FAST, true, false, false}},
		{"a burst borrows", ROLE_TABLE, {22, 99, 99}, 50, true, {FAST, true, false, false}},
		{"unless that is off", ROLE_TABLE, {22, 99, 99}, 50, false, {MID, true, true, false}},
		{"or nothing else is left", ROLE_TABLE, {22, 0, 0}, 50, false, {FAST, true, false, false}},
		{"a WAL always evicts", ROLE_WAL, {4, 99, 99}, 50, false, {FAST, true, false, false}},
		{"two tiers are full", ROLE_TABLE, {0, 9, 99}, 0, true, {SLOW, true, true, false}},
		{"upward at last", ROLE_OTHER, {30, 0, 0}, 0, true, {FAST, true, true, false}},
		{"nowhere", ROLE_TABLE, {21, 7, 3}, 0, true, {MID, false, true, false}},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct model *model = model_reset();
		struct file_view file = file_of(cases[i].role, 0, 10);
		struct placement want = cases[i].expected;

		for (int tier = FAST; tier <= SLOW; tier++)
			model->view.tiers[tier].free = cases[i].free[tier] * MIB;
		model->view.tiers[FAST].cached = cases[i].cached * MIB;
		model->view.tiers[FAST].wal_reserve = 20 * MIB;
		model->config.elastic_buffer = cases[i].elastic;

		struct placement got = placement_choose(&model->view, &file);

		if (got.tier != want.tier || got.fits != want.fits || got.spilled != want.spilled || got.diverted)
			fail_msg("%s: tier %d", cases[i].what, got.tier);
	}
}

static void a_filled_or_failing_tier_is_passed_over(UNUSED void **state)
{
	struct view *view = &model_reset()->view;
	struct file_view file = file_of(ROLE_TABLE, 0, 1);

	file.home = FAST;
	assert_int_equal(placement_choose(view, &file).tier, MID);
	view->tiers[MID].available = false;
	assert_int_equal(placement_choose(view, &file).tier, SLOW);
	view->tiers[SLOW].available = false;
	assert_int_equal(placement_choose(view, &file).tier, NO_TIER);
}

/* As under FIFO compaction, every table is in L0. */
static void tiers_fill_in_order(UNUSED void **state)
{
	struct model *model = model_reset();
	struct file_view file = file_of(ROLE_TABLE, 0, 10);

	for (int i = 0; i < 40; i++) {
		int tier = placement_choose(&model->view, &file).tier;

		assert_int_equal(tier, (i >= 10) + (i >= 30));
		model_add(model, 1, 0, 10, tier);
	}
}

static void a_stall_diverts_urgent_files(UNUSED void **state)
{
	static const struct {
		const char *what;
		bool relief, urgent;
		enum stall stall;
		int level;
		double busy[3];
		int tier;
		bool diverted;
	} cases[] = {
		{"down from a saturated tier", true, true, STALL_NEAR, 0, {1, 0.1, 0}, MID, true},
		{"past a busy one", true, true, STALL_NOW, 0, {1, 0.7, 0}, SLOW, true},
		{"not when all are busy", true, true, STALL_NOW, 0, {1, 0.7, 0.7}, FAST, false},
		{"not down from one that copes", true, true, STALL_NOW, 0, {0.6, 0, 0}, FAST, false},
		{"up to one that copes", true, true, STALL_NOW, 4, {0.6, 0.5, 0}, FAST, true},
		{"not without a stall", true, true, STALL_NONE, 0, {1, 0, 0}, FAST, false},
		{"not a deep compaction", true, false, STALL_NOW, 4, {0, 1, 0}, MID, false},
		{"not when it is off", false, true, STALL_NOW, 0, {1, 0, 0}, FAST, false},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct model *model = model_reset();
		struct file_view file = file_of(ROLE_TABLE, cases[i].level, 1);

		for (int tier = FAST; tier <= SLOW; tier++)
			model->view.tiers[tier].busy = cases[i].busy[tier];
		model->config.stall_relief = cases[i].relief;
		model->view.stall = cases[i].stall;
		file.urgent = cases[i].urgent;

		struct placement got = placement_choose(&model->view, &file);

		if (got.tier != cases[i].tier || got.diverted != cases[i].diverted || got.spilled)
			fail_msg("%s: tier %d", cases[i].what, got.tier);
	}
}

static void the_least_busy_device_with_room_wins(UNUSED void **state)
{
	static const struct {
		const char *what;
		struct device_view devices[2];
		int chosen;
	} cases[] = {
		{"less busy", {{true, 900, 0, 0.8}, {true, 100, 0, 0.1}}, 1},
		{"fewer writers", {{true, 900, 1, 0}, {true, 100, 0, 0}}, 1},
		{"emptier, when both idle", {{true, 100, 0, 0}, {true, 900, 0, 0.02}}, 1},
		{"the one that has less, while both have plenty of room",
		 {{true, 9000, 0, 0, 200}, {true, 900, 0, 0, 100}},
		 1},
		{"but not one that is filling up", {{true, 9000, 0, 0, 200}, {true, 40, 0, 0, 100}}, 0},
		{"room before load", {{true, 100, 3, 1}, {true, 9, 0, 0}}, 0},
		{"the most room, when neither has enough", {{true, 5, 0, 0}, {true, 9, 3, 1}}, 1},
		{"the one that works", {{false, 900, 0, 0}, {true, 100, 3, 1}}, 1},
		{"none", {{false, 900, 0, 0}, {false, 900, 0, 0}}, -1},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		if (placement_device(cases[i].devices, 2, 10) != cases[i].chosen)
			fail_msg("%s", cases[i].what);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(home_follows_pin_rule_holds_and_order),
		cmocka_unit_test(home_passes_over_tiers_that_keep_nothing),
		cmocka_unit_test(only_a_file_that_was_asked_for_has_spilled),
		cmocka_unit_test(a_new_file_goes_where_there_is_room),
		cmocka_unit_test(a_filled_or_failing_tier_is_passed_over),
		cmocka_unit_test(tiers_fill_in_order),
		cmocka_unit_test(a_stall_diverts_urgent_files),
		cmocka_unit_test(the_least_busy_device_with_room_wins),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
