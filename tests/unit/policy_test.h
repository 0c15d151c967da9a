/* What the tests of policy/ share: a volume of three tiers, and files on it. Sizes are in MiB. */
#pragma once

#include "policy/view.h"

#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

enum { FAST, MID, SLOW, MODEL_FILES = 256 };

struct model {
	struct config config;
	struct view view;
	struct file_view files[MODEL_FILES]; /* a file's id is its index */
	size_t count;
	struct action actions[2 * MODEL_FILES];
};

/* Sets each tier's space from the files. */
static inline void model_count(struct model *model)
{
	for (int index = 0; index < (int)model->view.tier_count; index++) {
		struct tier_view *tier = &model->view.tiers[index];

		tier->used = tier->cached = 0;
		for (const struct file_view *file = model->files; file < model->files + model->count; file++) {
			tier->used += file->home == index ? file->size : 0;
			tier->cached += file->copies & 1U << index ? file->size : 0;
		}
		assert_true(tier->used + tier->cached <= tier->size);
		tier->free = tier->size - tier->used - tier->cached;
	}
}

/* Tiers of 100, 200 and 10,000 MiB with the default settings. */
static inline struct model *model_reset(void)
{
	static const uint64_t sizes[] = {100 * MIB, 200 * MIB, 10000 * MIB};
	static struct model model;

	memset(&model, 0, sizeof(model));
	model.config = (struct config){.high_watermark = 0.9,
				       .low_watermark = 0.8,
				       .hit_ratio = 0.98,
				       .heat_half_life = 10 * SECOND,
				       .elastic_buffer = true};
	model.view = (struct view){.config = &model.config, .tier_count = 3};
	for (int tier = FAST; tier <= SLOW; tier++)
		model.view.tiers[tier] = (struct tier_view){.keeps_files = true,
							    .available = true,
							    .size = sizes[tier],
							    .cache_limit = tier == SLOW ? 0 : sizes[tier]};
	model.view.tiers[FAST].holds = (struct holds){.given = true, .roles = 1 << ROLE_WAL | 1 << ROLE_META, .top = 3};
	model_count(&model);
	return &model;
}

static inline struct file_view file_of(enum role role, int level, uint64_t size)
{
	return (struct file_view){.role = role,
				  .level = level,
				  .rank = level,
				  .rule = NO_TIER,
				  .pin = NO_TIER,
				  .size = size * MIB,
				  .home = NO_TIER,
				  .rested = INT64_MAX,
				  .cacheable = role_is_immutable(role),
				  .movable = true};
}

/* Adds `count` tables and returns the first. */
static inline struct file_view *model_add(struct model *model, size_t count, int level, uint64_t size, int home)
{
	struct file_view *first = &model->files[model->count];

	assert_true(model->count + count <= MODEL_FILES);
	for (size_t i = 0; i < count; i++) {
		first[i] = file_of(ROLE_TABLE, level, size);
		first[i].id = model->count++;
		first[i].home = home;
	}
	model_count(model);
	return first;
}

/* Carries out the first `count` actions, and fails if one overfills a tier or makes no sense. */
static inline size_t model_apply(struct model *model, size_t count)
{
	for (const struct action *action = model->actions; action < model->actions + count; action++) {
		struct file_view *file = &model->files[action->id];

		assert_int_not_equal(action->tier, file->home);
		assert_int_equal(file->copies >> action->tier & 1, 0);
		if (action->kind == ACTION_MOVE)
			file->home = action->tier;
		else
			file->copies |= 1U << action->tier;
		file->cached[action->tier] = action->kind == ACTION_COPY;
		file->rested = 0;
		model_count(model);
	}
	return count;
}

static inline void model_pass_time(struct model *model, int64_t elapsed)
{
	for (struct file_view *file = model->files; file < model->files + model->count; file++) {
		file->age += elapsed;
		file->rested += file->rested == INT64_MAX ? 0 : elapsed;
	}
}

#define assert_action(action, its_kind, file, its_tier, its_reason)                                                    \
	do {                                                                                                           \
		assert_int_equal((action).kind, its_kind);                                                             \
		assert_int_equal((action).id, (file)->id);                                                             \
		assert_int_equal((action).tier, its_tier);                                                             \
		assert_int_equal((action).reason, its_reason);                                                         \
	} while (0)

/* In [0, 1), and the same in every run. */
static inline double random_share(uint64_t *state)
{
	*state = *state * 6364136223846793005 + 1442695040888963407;
	return (double)(*state >> 11) / (double)(UINT64_C(1) << 53);
}
