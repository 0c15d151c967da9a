/* A leveled tree under load on two tiers, with the policies steering it, in steps of a tenth of a second.
 * Compaction takes no time, but pauses now and then so that L0 swells. Reads fall evenly on all tables, and within each
 * the hottest share x of the bytes takes the share x^skew of the reads. The extent cache is ideal, but fills only as
 * fast as it misses. */
#pragma once

#include "policy/cache.h"
#include "policy/migration.h"
#include "policy/placement.h"
#include "policy/pricing.h"
#include "policy/worth.h"
#include "tests/unit/policy_test.h"

#include <math.h>

#define STEP (100 * MILLISECOND)
#define TABLE_SIZE (8 * MIB)

enum { TREE_FILES = 512, LAST_LEVEL = 3, FULL_TREE = 256, UPPER = 0, LOWER = 1 };

static const unsigned LEVEL_TABLES[LAST_LEVEL] = {4, 4, 32};

struct load {
	double reads;  /* a second */
	double skew;   /* 1 is uniform */
	double writes; /* MiB a second */
	bool in_order; /* of keys, so that compaction only carries tables down */
};

struct tree {
	struct config config;
	struct view view;
	struct file_view files[TREE_FILES];
	size_t count;
	uint64_t next_id, seed;
	int64_t now;
	double unflushed;

	/* What the slow tier has done. */
	double misses, bulk, moved;
};

static inline void tree_start(struct tree *tree, const char *holds)
{
	*tree = (struct tree){.config = model_reset()->config, .now = SECOND, .seed = 1};
	tree->config.block_cache = true;
	tree->view = (struct view){.config = &tree->config, .tier_count = 2, .quiet = INT64_MAX / 2};
	tree->view.tiers[UPPER] = (struct tier_view){.keeps_files = true,
						     .available = true,
						     .size = 512 * MIB,
						     .cache_limit = 512 * MIB,
						     .wal_reserve = 32 * MIB};
	tree->view.tiers[LOWER] = (struct tier_view){.keeps_files = true, .available = true, .size = 64 * GIB};
	assert_int_equal(holds_parse(holds, &tree->view.tiers[UPPER].holds, NULL), 0);
}

static inline unsigned tree_tables(const struct tree *tree, int level, int home)
{
	unsigned count = 0;

	for (size_t i = 0; i < tree->count; i++)
		count += (level == NO_LEVEL || tree->files[i].level == level) &&
			 (home == NO_TIER || tree->files[i].home == home);
	return count;
}

static inline void tree_count_space(struct tree *tree)
{
	for (int index = UPPER; index <= LOWER; index++) {
		struct tier_view *tier = &tree->view.tiers[index];

		tier->used = tree_tables(tree, NO_LEVEL, index) * TABLE_SIZE;
		assert_true(tier->used + tier->wal_reserve <= tier->size);
		tier->cached = MIN(tier->cached, tier->size - tier->wal_reserve - tier->used);
		tier->free = tier->size - tier->used - tier->cached;
	}
}

static inline void tree_write_table(struct tree *tree, int level)
{
	struct file_view file = file_of(ROLE_TABLE, level, TABLE_SIZE / MIB);

	assert_true(tree->count < TREE_FILES);
	tree_count_space(tree);
	file.id = tree->next_id++;
	file.home = placement_choose(&tree->view, &file).tier;
	tree->bulk += file.home == LOWER ? TABLE_SIZE : 0;
	tree->files[tree->count++] = file;
}

/* Takes a table out of `level`: the oldest, or any. */
static inline struct file_view *tree_depart(struct tree *tree, int level, bool carried)
{
	unsigned skipped = carried ? 0 : (unsigned)(random_share(&tree->seed) * tree_tables(tree, level, NO_TIER));
	struct file_view *file = tree->files;

	while (file->level != level || skipped--)
		file++;
	tree->view.level_life[level] = migration_level_life(tree->view.level_life[level], file->age);
	tree->view.level_carried[level] = migration_level_carried(tree->view.level_carried[level], carried);
	return file;
}

static inline void tree_consume(struct tree *tree, int level, unsigned count)
{
	while (count--) {
		struct file_view *file = tree_depart(tree, level, false);

		tree->bulk += file->home == LOWER ? TABLE_SIZE : 0;
		memmove(file, file + 1, (size_t)(tree->files + --tree->count - file) * sizeof(*file));
	}
}

static inline void tree_compact(struct tree *tree, int level, bool in_order)
{
	unsigned here = tree_tables(tree, level, NO_TIER), below = tree_tables(tree, level + 1, NO_TIER);
	unsigned inputs = level ? 1 : here, overlap = level ? below / here : below;

	if (in_order || (level && !overlap)) {
		struct file_view *file = tree_depart(tree, level, true);

		file->level = file->rank = level + 1;
		file->age = 0;
		return;
	}
	/* Once the tree is full, new records replace old ones. */
	unsigned outputs = overlap + (level + 1 == LAST_LEVEL && tree->count > FULL_TREE ? 0 : inputs);

	tree_consume(tree, level, inputs);
	tree_consume(tree, level + 1, overlap);
	while (outputs--)
		tree_write_table(tree, level + 1);
}

static inline void tree_write(struct tree *tree, const struct load *load)
{
	bool is_paused = tree->now / SECOND % 10 < 4;

	tree->view.quiet = load->writes > 0 ? 0 : tree->view.quiet + STEP;
	for (tree->unflushed += load->writes * MIB * STEP / SECOND; tree->unflushed >= TABLE_SIZE;) {
		tree->unflushed -= TABLE_SIZE;
		tree_write_table(tree, 0);
	}
	for (int level = 0; level < LAST_LEVEL && !is_paused; level++)
		while (tree_tables(tree, level, NO_TIER) > LEVEL_TABLES[level])
			tree_compact(tree, level, load->in_order);
	tree_count_space(tree);
}

static inline void tree_read(struct tree *tree, const struct load *load)
{
	struct tier_view *tier = &tree->view.tiers[UPPER];
	double share = (double)STEP / SECOND, each = load->reads / (double)MAX(tree->count, (size_t)1);
	double below = (double)MAX(tree->view.tiers[LOWER].used, TABLE_SIZE), reads_below = each * below / TABLE_SIZE;
	double cached = MIN((double)tier->cached / below, 1);
	uint64_t room = less_or_zero(tier->free, tier->wal_reserve);

	for (struct file_view *file = tree->files; file < tree->files + tree->count; file++) {
		file->heat = cache_cool(file->heat, STEP, tree->config.heat_half_life) + each * share;
		file->age += STEP;
		file->rested += file->rested == INT64_MAX ? 0 : STEP;
	}
	tier->extent_hits = reads_below * pow(cached, load->skew);
	tier->misses = reads_below - tier->extent_hits;
	tier->hits = load->reads - tier->misses;
	tier->cache_worth = room || cached <= 0 ? 0 : load->skew * tier->extent_hits / (double)tier->cached;
	tier->cached += MIN(room, (uint64_t)(tier->misses * share * 4096));
	tree->misses += tier->misses * share;
	tree_count_space(tree);
}

/* One move a step, as a mover would manage. */
static inline void tree_plan(struct tree *tree)
{
	struct action action;
	struct file_view *file = tree->files;

	tree->view.pricing = pricing_compute(&tree->view, tree->files, tree->count, tree->now);
	tree->view.relieving = migration_relieving(&tree->view);
	if (!migration_plan(&tree->view, tree->files, tree->count, &action, 1))
		return;
	while (file->id != action.id)
		file++;
	file->home = action.tier;
	file->rested = 0;
	tree->moved += TABLE_SIZE;
	tree->bulk += TABLE_SIZE * (action.tier == LOWER ? 2 : 1);
	tree_count_space(tree);
}

/* Returns what the slow tier had to do meanwhile, in requests. */
static inline double tree_run(struct tree *tree, struct load load, int seconds)
{
	double read_bytes = load.reads * 4 * KIB;

	tree->view.is_logging = load.writes > 0;
	tree->view.read_share = read_bytes > 0 ? read_bytes / (read_bytes + load.writes * MIB) : 0;
	tree->misses = tree->bulk = tree->moved = 0;
	for (int64_t end = tree->now + seconds * SECOND; tree->now < end; tree->now += STEP) {
		tree_write(tree, &load);
		tree_read(tree, &load);
		tree_plan(tree);
	}
	return tree->misses + tree->bulk / BYTES_PER_REQUEST;
}
