/* The extent cache's shared layout, read through a real log, and its policy. */
#include "daemon/cache/shared_index.h"
#include "tiers/extents/extent_log.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#include <cmocka.h>

enum { SEGMENT = 256 * 1024, FILE_SIZE = 200 * 1024 };

static const struct extent_key KEY = {7, 0x1234};

static char tier_path[] = "/tier";
static const struct device device = {.path = tier_path, .is_volatile = true};

static struct {
	struct shared_index *shared_index;
	struct log log;
	struct summary summary;
	struct extent_source source;
	char file[FILE_SIZE];
} rig;

static int set_up(UNUSED void **state)
{
	rig.log = (struct log){.segment_size = SEGMENT, .fd = memfd_create("log", 0)};
	rig.shared_index = shared_index_create(extents_plan_index(MIB, 0, GIB), &device, &rig.log, NULL);
	for (size_t i = 0; i < FILE_SIZE; i++)
		rig.file[i] = (char)extent_hash(&i, sizeof(i), 0);
	return rig.shared_index && rig.log.fd >= 0 ? 0 : -1;
}

static int tear_down(UNUSED void **state)
{
	shared_index_unref(rig.shared_index);
	summary_clear(&rig.summary);
	return close(rig.log.fd);
}

/* Returns the record's position. */
static uint32_t admit(struct extent_key key, uint64_t offset, size_t length)
{
	struct extent extent = {key, .offset = offset, .length = length};
	AUTO_FREE struct extent_record *record = malloc(extent_record_size(length));
	uint32_t at = summary_end(&rig.summary);

	assert_true(summary_has_room(&rig.summary, SEGMENT, length));
	extent_record_make(record, &extent, rig.file + offset);
	assert_int_equal(pwrite(rig.log.fd, record, extent_record_size(length), at), extent_record_size(length));
	assert_int_equal(summary_add(&rig.summary, (struct summary_line){extent, at, 1}), 0);
	assert_true(shared_index_add(rig.shared_index, &extent, at));
	return at;
}

/* A hit must give the file's bytes. */
static bool hits(struct extent_key key, uint64_t offset, size_t length)
{
	struct extent_read read = {key, offset, length, .reader = READER_LOOKUP};
	AUTO_FREE char *buffer = malloc(length);

	rig.source = (struct extent_source){.fd = rig.log.fd};
	if (!extent_is_indexed(&rig.shared_index->map, &read) ||
	    !extent_fetch(&rig.shared_index->map, &read, &rig.source, buffer))
		return false;
	assert_memory_equal(buffer, rig.file + offset, length);
	return true;
}

static void a_read_hits_only_within_what_was_admitted(UNUSED void **state)
{
	admit(KEY, 4200, 4200);
	assert_true(hits(KEY, 4200, 4200));
	assert_true(hits(KEY, 8300, 100));
	assert_false(hits(KEY, 4199, 4200));
	assert_false(hits(KEY, 4201, 4200));
	assert_false(hits((struct extent_key){KEY.id, KEY.stamp + 1}, 4200, 4200));
	assert_false(hits((struct extent_key){KEY.id + 1, KEY.stamp}, 4200, 4200));
}

static void a_read_is_put_together_from_neighbours(UNUSED void **state)
{
	admit(KEY, 100, EXTENT_LARGEST);
	admit(KEY, 100 + EXTENT_LARGEST, EXTENT_LARGEST);
	admit(KEY, 2 * EXTENT_LARGEST, 5000);
	admit(KEY, 2 * EXTENT_LARGEST + 5001, 5000);
	assert_true(hits(KEY, 100, 2 * EXTENT_LARGEST + 4900));
	assert_true(hits(KEY, EXTENT_LARGEST - 1, 102));
	assert_false(hits(KEY, 2 * EXTENT_LARGEST + 4000, 2000));
}

static void small_values_that_share_a_sector_are_told_apart(UNUSED void **state)
{
	for (uint64_t offset = 0; offset < 480; offset += 160)
		admit(KEY, offset, 130);
	for (uint64_t offset = 0; offset < 480; offset += 160) {
		assert_true(hits(KEY, offset, 130));
		assert_false(hits(KEY, offset + 130, 30));
		assert_true(rig.source.misled);
	}
}

static void any_damaged_byte_is_a_miss(UNUSED void **state)
{
	uint32_t at = admit(KEY, 512, 300);

	for (off_t i = at; i < at + 300 + (off_t)sizeof(struct extent_record); i++) {
		char byte, damaged;

		assert_int_equal(pread(rig.log.fd, &byte, 1, i), 1);
		damaged = (char)(byte ^ 0x10);
		assert_int_equal(pwrite(rig.log.fd, &damaged, 1, i), 1);
		assert_false(hits(KEY, 512, 300));
		assert_non_null(rig.source.unsound_at);
		assert_int_equal(pwrite(rig.log.fd, &byte, 1, i), 1);
	}
	assert_true(hits(KEY, 512, 300));
}

static void an_entry_that_leads_to_another_record_is_a_miss(UNUSED void **state)
{
	struct extent_key other = {KEY.id, KEY.stamp + 1};
	uint32_t at = admit(other, 0, 4096);

	assert_true(shared_index_add(rig.shared_index, &(struct extent){KEY, .offset = 0, .length = 4096}, at));
	assert_true(shared_index_add(rig.shared_index, &(struct extent){other, .offset = 8192, .length = 4096}, at));
	assert_false(hits(KEY, 0, 4096));
	assert_false(hits(other, 8192, 4096));
}

static void a_summary_is_read_back_or_rebuilt(UNUSED void **state)
{
	AUTO_SUMMARY struct summary read = {0}, rebuilt = {0};
	AUTO_FREE char *bytes = NULL;

	for (uint64_t i = 0; summary_has_room(&rig.summary, SEGMENT, 100); i++)
		admit((struct extent_key){i, 1}, i, 100);
	assert_int_equal(log_read_summary(&rig.log, 0, &read), -ENODATA);
	assert_int_equal(log_read_segment(&rig.log, 0, SEGMENT, &bytes), 0);
	assert_int_equal(log_seal(&rig.log, 0, &rig.summary, bytes + round_down(summary_end(&rig.summary), LOG_BLOCK)),
			 0);
	assert_int_equal(log_read_summary(&rig.log, 0, &read), 0);
	assert_int_equal(read.count, rig.summary.count);
	assert_memory_equal(read.lines, rig.summary.lines, read.count * sizeof(*read.lines));
	assert_true(hits((struct extent_key){read.count - 1, 1}, read.count - 1, 100));

	bytes[read.lines[9].at + 50] ^= 1;
	assert_int_equal(summary_rebuild(&rebuilt, bytes, SEGMENT), 0);
	assert_int_equal(rebuilt.count, 9);
}

static void counts_rise_fade_and_pass_to_a_larger_index(UNUSED void **state)
{
	const struct extent_map *map = &rig.shared_index->map;
	struct extent_read read = {KEY, 9000, 4096, .reader = READER_LOOKUP};

	for (unsigned i = 1; i < 20; i++) {
		extent_count_miss(map, &read);
		assert_int_equal(extent_count(map, KEY, 9000), MIN(i, (unsigned)EXTENT_HOTTEST));
	}
	assert_int_equal(extent_count(map, KEY, 9512), 0);
	shared_index_halve(rig.shared_index);
	struct index_plan plan = rig.shared_index->plan;
	plan.lines *= 4;
	struct shared_index *larger = shared_index_create(plan, &device, &rig.log, rig.shared_index);
	assert_int_equal(extent_count(&larger->map, KEY, 9000), EXTENT_HOTTEST / 2);
	shared_index_unref(larger);
}

static void only_lookups_are_admitted_at_their_first_read(UNUSED void **state)
{
	static const struct {
		unsigned threshold, count, length;
		enum extent_reader reader;
		bool deserves;
	} cases[] = {
		{1, 0, 4096, READER_LOOKUP, true},	{2, 0, 4096, READER_LOOKUP, false},
		{2, 1, 4096, READER_LOOKUP, true},	{5, 3, 4096, READER_LOOKUP, false},
		{1, 0, 4096, READER_SCAN, false},	{1, 1, 4096, READER_SCAN, true},
		{1, 9, 1 << 20, READER_SCAN, false},	{1, 0, 1 << 20, READER_LOOKUP, false},
		{1, 9, 4096, READER_BACKGROUND, false}, {EXTENT_CLOSED, 15, 4096, READER_LOOKUP, false},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct extent_read read = {{i, 1}, 0, cases[i].length, .reader = cases[i].reader};

		rig.shared_index->map.index->threshold = cases[i].threshold;
		extent_raise(&rig.shared_index->map, read.key, 0, cases[i].count);
		assert_int_equal(extent_deserves(&rig.shared_index->map, &read), cases[i].deserves);
	}
}

static void the_index_takes_nearly_all_that_it_is_made_for(UNUSED void **state)
{
	uint64_t offered = 0;

	for (; !shared_index_is_full(rig.shared_index); offered++)
		shared_index_add(rig.shared_index, &(struct extent){KEY, .offset = offered * 4200, .length = 4200},
				 offered * 64);
	assert_in_range(offered - rig.shared_index->entries, 0, offered / 200);
}

static void a_large_index_is_small_and_grows_with_the_cache(UNUSED void **state)
{
	struct index_plan full = extents_plan_index(1024 * GIB, 1024 * GIB, 8 * GIB),
			  empty = extents_plan_index(1024 * GIB, 0, 8 * GIB);

	assert_in_range(extent_index_size(full.buckets) + full.lines * EXTENT_LINE, GIB, 1024 * GIB / 200);
	assert_in_range(extent_index_size(empty.buckets) + empty.lines * EXTENT_LINE, MIB, 16 * MIB);
}

static void short_of_memory_an_index_has_fewer_and_larger_extents(UNUSED void **state)
{
	struct index_plan plan = extents_plan_index(2048 * GIB, 2048 * GIB, GIB);

	assert_in_range(extent_index_size(plan.buckets) + plan.lines * EXTENT_LINE, GIB / 2, GIB + MIB);
	assert_in_range(plan.grain * plan.buckets * EXTENT_BUCKET, 2048 * GIB, 2560 * GIB);
	assert_int_equal(extents_plan_index(2048 * GIB, 2048 * GIB, 16 * GIB).grain, 1);
}

static void a_long_range_of_small_extents_is_a_hit(UNUSED void **state)
{
	for (uint64_t offset = 0; offset < FILE_SIZE; offset += 1024)
		admit(KEY, offset, 1024);
	assert_true(hits(KEY, 0, FILE_SIZE));
}

static void erasing_leaves_no_byte_of_a_file_and_all_of_the_others(UNUSED void **state)
{
	const struct extent_key other = {8, 1};
	AUTO_SUMMARY struct summary found = {0};
	AUTO_FREE char *bytes = NULL;
	struct erasures erasures = {0};
	char block[LOG_BLOCK] = {0};

	admit(KEY, 0, 3000);
	admit(other, 10000, 3000);
	admit(KEY, 20000, 5000);
	admit(KEY, 30000, 5000);
	assert_int_equal(log_seal(&rig.log, 0, &rig.summary, block), 0);
	erasures_add(&erasures, KEY.id);
	assert_int_equal(log_erase(&rig.log, 0, &rig.summary, &erasures), 0);
	assert_int_equal(log_read_segment(&rig.log, 0, SEGMENT, &bytes), 0);
	for (size_t offset = 0; offset <= 30000; offset += 10000)
		assert_int_equal(memmem(bytes, SEGMENT, rig.file + offset + 2900, 100) != NULL, offset == 10000);
	assert_true(hits(other, 10000, 3000));
	assert_int_equal(log_read_summary(&rig.log, 0, &found), 0);
	assert_true(found.count == 4 && !found.lines[0].extent.key.id && found.lines[1].extent.key.id == other.id);
}

static void a_newcomer_must_beat_the_coldest(UNUSED void **state)
{
	static const struct {
		struct census census;
		unsigned cutoff, threshold;
	} cases[] = {
		{{{[CLASS_DEAD] = 0.5, [9] = 0.5}}, 0, 2},
		{{{[1] = 0.3, [9] = 0.7}}, 1, 2},
		{{{[1] = 0.1, [3] = 0.4, [9] = 0.5}}, 3, 3},
		{{{[6] = 0.6, [CLASS_KEPT] = 0.4}}, 6, 7},
		{{{[6] = 0.3, [CLASS_KEPT] = 0.7}}, CLASS_KEPT, 2},
		{{{[CLASS_KEPT] = 1}}, CLASS_KEPT, 2},
		{{{[EXTENT_HOTTEST] = 1}}, EXTENT_HOTTEST, EXTENT_CLOSED},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct admission admission = {0};
		struct admission_view view = {.capacity = GIB, .census = &cases[i].census};

		assert_int_equal(census_cutoff(&cases[i].census), cases[i].cutoff);
		assert_int_equal(admission_update(&admission, &view), cases[i].threshold);
	}
}

static void gambles_stop_until_there_are_hits(UNUSED void **state)
{
	struct admission admission = {0};
	struct admission_view view = {.capacity = GIB, .has_room = true, .census = &(struct census){{0}}};

	admission_start(&admission, GIB, 0);
	assert_int_equal(admission_update(&admission, &view), 1);
	view.gambled = GIB / 32;
	assert_int_equal(admission_update(&admission, &view), 2);
	view.gambled = 0;
	view.hits = 1;
	assert_int_equal(admission_update(&admission, &view), 1);
}

static void cheap_misses_are_admitted_only_once_they_are_hot(UNUSED void **state)
{
	struct admission admission = {0};
	struct admission_view view = {GIB, .has_room = true, .misses_are_cheap = true, .census = &(struct census){{0}}};

	admission_start(&admission, GIB, 0);
	assert_int_equal(admission_update(&admission, &view), 6);
}

static void a_day_spends_no_more_than_its_budget(UNUSED void **state)
{
	struct admission admission = {0};
	struct admission_view view = {GIB,
				      .daily_budget = 24 * GIB,
				      .has_room = true,
				      .census = &(struct census){{0}},
				      .elapsed = SECOND,
				      .hits = 1000};
	uint64_t written = 0;

	admission_start(&admission, GIB, view.daily_budget);
	for (unsigned second = 0; second < 86400; second++) {
		view.written = admission_update(&admission, &view) < EXTENT_CLOSED ? 4 * MIB : 0;
		written += view.written;
	}
	assert_in_range(written, 24 * GIB, 25 * GIB + 4 * MIB);
}

static void counts_fade_with_misses_and_sooner_when_none_can_be_beaten(UNUSED void **state)
{
	struct admission admission = {0};
	struct admission_view view = {GIB, .entries = 1000, .census = &(struct census){{[2] = 1}}, .hits = 1000000};

	assert_false(admission_halves(&admission, &view));
	view.misses = 4000;
	assert_false(admission_halves(&admission, &view));
	assert_true(admission_halves(&admission, &view));
	view.census = &(struct census){{[EXTENT_HOTTEST] = 1}};
	assert_true(admission_halves(&admission, &view));
}

#define WITH_RIG(test) cmocka_unit_test_setup_teardown(test, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		WITH_RIG(a_read_hits_only_within_what_was_admitted),
		WITH_RIG(a_read_is_put_together_from_neighbours),
		WITH_RIG(small_values_that_share_a_sector_are_told_apart),
		WITH_RIG(any_damaged_byte_is_a_miss),
		WITH_RIG(an_entry_that_leads_to_another_record_is_a_miss),
		WITH_RIG(a_summary_is_read_back_or_rebuilt),
		WITH_RIG(counts_rise_fade_and_pass_to_a_larger_index),
		WITH_RIG(only_lookups_are_admitted_at_their_first_read),
		WITH_RIG(the_index_takes_nearly_all_that_it_is_made_for),
		cmocka_unit_test(a_large_index_is_small_and_grows_with_the_cache),
		cmocka_unit_test(short_of_memory_an_index_has_fewer_and_larger_extents),
		WITH_RIG(a_long_range_of_small_extents_is_a_hit),
		WITH_RIG(erasing_leaves_no_byte_of_a_file_and_all_of_the_others),
		cmocka_unit_test(a_newcomer_must_beat_the_coldest),
		cmocka_unit_test(gambles_stop_until_there_are_hits),
		cmocka_unit_test(cheap_misses_are_admitted_only_once_they_are_hot),
		cmocka_unit_test(a_day_spends_no_more_than_its_budget),
		cmocka_unit_test(counts_fade_with_misses_and_sooner_when_none_can_be_beaten),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
