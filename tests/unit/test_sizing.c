/* The model of other cache sizes, against loads whose hit ratios are known. */
#include "policy/sizing.h"
#include "tests/unit/policy_test.h"

#include <math.h>

enum { EXTENT = 4096, EXTENTS_PER_FILE = 1000 };

struct rig {
	struct sizing sizing;
	struct sizing_scene scene;
	struct sample_ring ring;
	uint64_t taken, random;
	bool *was_read; /* for each extent, if the first tier starts empty */
};

static int rig_create(void **state)
{
	struct rig *rig = allocate_aligned(alignof(struct rig), sizeof(*rig));

	*rig = (struct rig){.random = 1};
	sizing_start(&rig->sizing);
	*state = rig;
	return 0;
}

static int rig_destroy(void **state)
{
	free(*state);
	return 0;
}

/* The hottest share s of the extents gets s^(1/skew) of the reads, and the first tier has those that fit. */
static void read_extents(struct rig *rig, uint64_t first, double skew, unsigned reads)
{
	for (unsigned i = 0; i < reads; i++) {
		uint64_t rank = (uint64_t)(pow(random_share(&rig->random), skew) * (double)rig->scene.data) / EXTENT;
		bool hits = rank * EXTENT < rig->scene.size && (!rig->was_read || rig->was_read[rank]);
		struct sample sample;

		if (rig->was_read)
			rig->was_read[rank] = true;
		rig->ring.limit = rig->sizing.limit;
		sample_offer(&rig->ring, 1 + (first + rank) / EXTENTS_PER_FILE,
			     (first + rank) % EXTENTS_PER_FILE * EXTENT, EXTENT, hits);
		if (rig->taken < rig->ring.added && sample_take(&rig->ring, rig->taken++, &sample))
			sizing_add(&rig->sizing, &rig->scene, &sample, NO_LEVEL, sample.from_extents, 1);
		sizing_count(&rig->sizing, hits, !hits);
	}
}

static void assert_curve(const struct rig *rig, double skew)
{
	for (uint64_t size = rig->scene.size / 2; size <= 8 * rig->scene.size; size *= 2)
		assert_float_equal(sizing_hit_ratio(&rig->sizing, &rig->scene, size),
				   pow(MIN((double)size / (double)rig->scene.data, 1.0), 1 / skew), 0.05);
}

static void the_curve_follows_the_skew(void **state)
{
	struct rig *rig = *state;

	rig->scene = (struct sizing_scene){.size = 64 * MIB, .data = 400 * MIB};
	for (unsigned skew = 1; skew <= 4; skew *= 2) {
		sizing_start(&rig->sizing);
		read_extents(rig, 0, skew, 1500000);
		assert_curve(rig, skew);
		assert_in_range(rig->sizing.extent_count, SIZING_EXTENTS / 2, SIZING_EXTENTS);
	}
}

static void the_curve_follows_a_change_of_load(void **state)
{
	struct rig *rig = *state;

	rig->scene = (struct sizing_scene){.size = 16 * MIB, .data = 100 * MIB};
	read_extents(rig, 0, 4, 300000);
	read_extents(rig, 0, 1, 900000);
	assert_curve(rig, 1);
}

/* A tier that has room for everything misses each extent once. A smaller one would not miss it twice for that. */
static void first_reads_are_missed_only_once(void **state)
{
	struct rig *rig = *state;
	AUTO_FREE bool *was_read = calloc(100 * MIB / EXTENT, sizeof(*was_read));

	rig->scene = (struct sizing_scene){.size = 120 * MIB, .data = 100 * MIB};
	rig->was_read = was_read;
	read_extents(rig, 0, 1, 200 * MIB / EXTENT);
	assert_float_equal(sizing_hit_ratio(&rig->sizing, &rig->scene, 120 * MIB), 0.57, 0.02);
	assert_float_equal(sizing_hit_ratio(&rig->sizing, &rig->scene, 90 * MIB), 0.55, 0.05);
}

static void the_curve_holds_below_a_tier_that_has_everything(void **state)
{
	struct rig *rig = *state;

	rig->scene = (struct sizing_scene){.size = 190 * MIB, .data = 100 * MIB};
	read_extents(rig, 0, 1, 30000);
	assert_curve(rig, 1);
}

/* No extent is read twice. A third of the reads goes to each level, and the first tier has the top one. */
static void under_updates_a_larger_tier_gains_whole_levels(void **state)
{
	struct rig *rig = *state;

	rig->scene =
		(struct sizing_scene){.size = 10 * MIB, .data = 400 * MIB, .levels = {10 * MIB, 30 * MIB, 360 * MIB}};
	for (unsigned i = 0; i < 6000; i++) {
		int level = (int)(i % 3);

		sizing_add(&rig->sizing, &rig->scene, &(struct sample){1, sample_hash(1, i * EXTENT) / 8, EXTENT},
			   level, !level, 1);
		sizing_count(&rig->sizing, level ? 0 : 8, level ? 8 : 0);
	}
	assert_float_equal(sizing_hit_ratio(&rig->sizing, &rig->scene, 10 * MIB), 0.33, 0.05);
	assert_float_equal(sizing_hit_ratio(&rig->sizing, &rig->scene, 50 * MIB), 0.67, 0.05);
}

static void nothing_is_said_of_a_few_reads(void **state)
{
	struct rig *rig = *state;

	rig->scene = (struct sizing_scene){.size = 16 * MIB, .data = 100 * MIB};
	read_extents(rig, 0, 1, 500);
	assert_true(sizing_hit_ratio(&rig->sizing, &rig->scene, 32 * MIB) < 0);
}

static bool is_new(void *first_file, uint64_t file)
{
	return file >= *(uint64_t *)first_file;
}

static void deleted_files_leave_the_sample(void **state)
{
	struct rig *rig = *state;
	uint64_t first_file = 1001;

	rig->scene = (struct sizing_scene){.size = 16 * MIB, .data = 2 * GIB};
	read_extents(rig, 0, 1, 1000000);
	uint32_t narrowed = rig->sizing.limit;
	sizing_prune(&rig->sizing, is_new, &first_file);
	assert_int_equal(rig->sizing.extent_count, 0);
	assert_true(rig->sizing.limit > 4 * narrowed);

	rig->scene.data = 100 * MIB;
	read_extents(rig, (first_file - 1) * EXTENTS_PER_FILE, 2, 400000);
	unsigned count = rig->sizing.extent_count;
	sizing_prune(&rig->sizing, is_new, &first_file);
	assert_int_equal(rig->sizing.extent_count, count);
	assert_curve(rig, 2);
}

static void samples_with_one_hash_cannot_fill_the_table(void **state)
{
	struct rig *rig = *state;

	for (uint64_t file = 0; file < 2 * SIZING_EXTENTS; file++)
		sizing_add(&rig->sizing, &rig->scene, &(struct sample){file, 0, SAMPLE_LONGEST}, NO_LEVEL, false, 1);
	assert_in_range(rig->sizing.extent_count, 1, SIZING_EXTENTS);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup_teardown(the_curve_follows_the_skew, rig_create, rig_destroy),
		cmocka_unit_test_setup_teardown(the_curve_follows_a_change_of_load, rig_create, rig_destroy),
		cmocka_unit_test_setup_teardown(first_reads_are_missed_only_once, rig_create, rig_destroy),
		cmocka_unit_test_setup_teardown(the_curve_holds_below_a_tier_that_has_everything, rig_create,
						rig_destroy),
		cmocka_unit_test_setup_teardown(under_updates_a_larger_tier_gains_whole_levels, rig_create,
						rig_destroy),
		cmocka_unit_test_setup_teardown(nothing_is_said_of_a_few_reads, rig_create, rig_destroy),
		cmocka_unit_test_setup_teardown(deleted_files_leave_the_sample, rig_create, rig_destroy),
		cmocka_unit_test_setup_teardown(samples_with_one_hash_cannot_fill_the_table, rig_create, rig_destroy),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
