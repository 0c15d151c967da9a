/* What is done to a file decides where it goes: policy/use.c, as placement and migration apply it. */
#include "tests/unit/policy_test.h"

#include "policy/migration.h"
#include "policy/placement.h"

enum { STAYS = NO_TIER };

static struct model *default_volume(void)
{
	struct model *model = model_reset();

	model->view.tiers[FAST].holds.top = 0;
	model->view.tiers[FAST].holds.best = true;
	return model;
}

static void files_move_by_their_use(UNUSED void **state)
{
	static const struct {
		const char *what;
		enum role role;
		int home, target;
		double syncs;
		int idle; /* in seconds */
		bool open, discarded, reused, held, crowded;
		bool pinned, ruled, demoted, fixed_holds, named_below;
	} cases[] = {
		{"synced often", ROLE_OTHER, MID, FAST, .syncs = 40},
		{"synced often, and open", ROLE_OTHER, MID, FAST, .syncs = 40, .open = true},
		{"synced now and then", ROLE_OTHER, MID, STAYS, .syncs = 20},
		{"synced often, but no longer", ROLE_OTHER, MID, STAYS, .syncs = 400, .idle = 11},
		{"up, and between bursts", ROLE_OTHER, FAST, STAYS, .syncs = 2, .idle = 40},
		{"up, and long unsynced", ROLE_OTHER, FAST, MID, .syncs = 0.5, .idle = 60},
		{"synced, but pinned", ROLE_OTHER, MID, STAYS, .syncs = 40, .pinned = true},
		{"synced, but under a rule", ROLE_OTHER, MID, STAYS, .syncs = 40, .ruled = true},
		{"synced, but demoted", ROLE_OTHER, MID, STAYS, .syncs = 40, .demoted = true},
		{"synced, without best", ROLE_OTHER, MID, STAYS, .syncs = 40, .fixed_holds = true},
		{"synced, but named by a slower tier", ROLE_OTHER, MID, STAYS, .syncs = 40, .named_below = true},
		{"a spilled WAL", ROLE_WAL, MID, STAYS},
		{"a reused WAL", ROLE_WAL, MID, FAST, .reused = true},
		{"a reused WAL that is open", ROLE_WAL, MID, FAST, .reused = true, .open = true},
		{"an old log", ROLE_META, FAST, MID, .idle = 11, .discarded = true, .crowded = true},
		{"an old log with room to spare", ROLE_META, FAST, STAYS, .idle = 11, .discarded = true},
		{"an old log that went down", ROLE_META, MID, STAYS, .discarded = true},
		{"live metadata", ROLE_META, FAST, STAYS, .idle = 1000, .crowded = true},
		{"a deleted table", ROLE_TABLE, FAST, MID, .idle = 11, .discarded = true, .crowded = true},
		{"a deleted table that is read", ROLE_TABLE, FAST, STAYS, .discarded = true, .crowded = true},
		{"a deleted table on passthrough", ROLE_TABLE, FAST, STAYS, .idle = 11, .discarded = true,
		 .crowded = true, .held = true},
		{"a deleted table that went down", ROLE_TABLE, MID, STAYS, .discarded = true},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct model *model = cases[i].fixed_holds ? model_reset() : default_volume();
		int level = cases[i].role == ROLE_TABLE ? 1 : NO_LEVEL;
		struct file_view *file = model_add(model, 1, level, cases[i].crowded ? 60 : 5, cases[i].home);

		model->config.lazy_moves = true;
		model->view.tiers[MID].holds.roles = cases[i].named_below ? 1U << ROLE_OTHER : 0;
		file->role = cases[i].role;
		file->syncs = cases[i].syncs;
		file->idle = cases[i].idle * SECOND;
		file->movable = !cases[i].open;
		file->pausable = cases[i].open;
		file->discarded = cases[i].discarded;
		file->reused = cases[i].reused;
		file->held = cases[i].held;
		file->demoted = cases[i].demoted;
		file->pin = cases[i].pinned ? file->home : NO_TIER;
		file->rule = cases[i].ruled ? file->home : NO_TIER;

		size_t moves = migration_plan(&model->view, model->files, model->count, model->actions, 1);

		if ((moves ? model->actions[0].tier : STAYS) != cases[i].target)
			fail_msg("%s", cases[i].what);
	}
}

static void unranked_tables_start_fast_while_everything_fits(UNUSED void **state)
{
	struct model *model = default_volume();
	struct file_view table = file_of(ROLE_TABLE, NO_LEVEL, 5), flush = file_of(ROLE_TABLE, 0, 5);

	assert_int_equal(placement_choose(&model->view, &table).tier, MID);
	table.unranked = flush.unranked = true;
	assert_int_equal(placement_choose(&model->view, &table).tier, FAST);
	model_add(model, 1, 6, 80, MID);
	assert_int_equal(placement_choose(&model->view, &table).tier, MID);
	assert_int_equal(placement_choose(&model->view, &flush).tier, FAST);
	assert_int_equal(placement_choose(&model_reset()->view, &table).tier, MID);
}

static void passthrough_holds_no_fifo_table(UNUSED void **state)
{
	struct model *model = default_volume();
	struct file_view *table = model_add(model, 1, 0, 5, FAST);

	assert_true(placement_may_hold(&model->view, table));
	table->queued = true;
	assert_false(placement_may_hold(&model->view, table));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(files_move_by_their_use),
		cmocka_unit_test(unranked_tables_start_fast_while_everything_fits),
		cmocka_unit_test(passthrough_holds_no_fifo_table),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
