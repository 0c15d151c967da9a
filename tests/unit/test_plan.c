#include "profiler/advice.h"
#include "profiler/writer_counts.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

enum { POINTS = 5, LEVELS = 5 };

/* For 1, 2, 4, 8 and 16 threads. A `low` of 0 means that all passes agreed. */
static struct curve curve_of(const double *median, const double *low)
{
	struct curve curve = {.count = POINTS};

	for (unsigned i = 0; i < POINTS; i++)
		curve.points[i] = (struct curve_point){1U << i, median[i], low && low[i] > 0 ? low[i] : median[i],
						       median[i], 1e-6};
	return curve;
}

static void test_knee(UNUSED void **state)
{
	static const struct {
		const char *name;
		unsigned writers;
		double median[POINTS], low[POINTS];
	} cases[] = {
		{"peaks, then falls", 4, {9, 16, 22, 16, 11}},
		{"levels off", 4, {5, 10, 19, 20, 20}},
		{"flat", 1, {10, 10, 10, 10, 10}},
		{"falls from the start", 1, {10, 8, 6, 4, 2}},
		{"still rising", 16, {1, 2, 4, 8, 16}},
		{"a dip on the way up", 8, {10, 18, 15, 30, 31}},
		{"small gains that add up", 8, {100, 108, 116, 125, 134}},
		{"a gain that one pass contradicts", 2, {10, 20, 20, 20, 30}, {0, 0, 0, 0, 17}},
		{"a gain in every pass", 16, {10, 20, 20, 20, 30}, {0, 0, 0, 0, 25}},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct curve curve = curve_of(cases[i].median, cases[i].low);
		unsigned writers = curve.points[curve_knee(&curve)].threads;

		if (writers != cases[i].writers)
			fail_msg("%s: %u writers", cases[i].name, writers);
	}
}

static void tier_add(struct profile *profile, const char *name, uint64_t size, double latency)
{
	static const double peaks_at_four[POINTS] = {9, 16, 22, 16, 11};
	struct tier_profile *tier = &profile->tiers[profile->tier_count++];

	*tier = (struct tier_profile){.path_count = 1, .size = size, .size_given = true, .sync_latency = latency};
	snprintf(tier->name, sizeof(tier->name), "%s", name);
	assert_true(asprintf(&tier->paths[0], "/mnt/%s", name) > 0);
	tier->reads = tier->writes = curve_of(peaks_at_four, NULL);
	tier->reads.points[0].latency = latency;
}

/* RocksDB's default tree down to L4, on a device that peaks at 4 writers and a slower one. */
static struct profile profile_of(uint64_t fast_size, const double writers[LEVELS])
{
	static const uint64_t sizes[LEVELS] = {256 * MIB, 256 * MIB, 2560 * MIB, 25 * GIB, 250 * GIB};
	struct profile profile = {.workload = {.wal_writers = 1, .wal_bytes = 256 * MIB, .level_count = LEVELS}};

	tier_add(&profile, "pmem", fast_size, 2e-6);
	tier_add(&profile, "nvme", 2048 * GIB, 80e-6);
	for (unsigned i = 0; i < LEVELS; i++)
		profile.workload.levels[i] = (struct level_profile){i, writers[i], sizes[i]};
	return profile;
}

static struct profile usual_profile(void)
{
	return profile_of(128 * GIB, (double[]){0.6, 0.9, 1.2, 1.1, 0.2});
}

/* The paper gives the outcomes of the first four. The writers are its thread pools, kept busy, shared out by us. */
static void test_levels(UNUSED void **state)
{
	static const struct {
		const char *name;
		uint64_t size;
		double writers[LEVELS];
		unsigned top;
		enum plan_limit limit;
	} cases[] = {
		{"paper, 2 threads: L3", 128 * GIB, {0.5, 0.4, 0.4, 0.4, 0.3}, 4, LIMIT_SPACE},
		{"paper, 4 threads: L2", 128 * GIB, {0.6, 0.9, 1.2, 1.1, 0.2}, 3, LIMIT_WRITERS},
		{"paper, 8 threads: L1", 128 * GIB, {0.9, 1, 2.4, 2.6, 1.1}, 2, LIMIT_WRITERS},
		{"paper, 16 threads: L1", 128 * GIB, {1.5, 1, 5, 6, 2.5}, 2, LIMIT_WRITERS},
		{"the write path, whatever its writers", 128 * GIB, {5, 5, 0.1, 0, 0}, 2, LIMIT_WRITERS},
		{"exactly the budget", 128 * GIB, {1, 1, 1, 0.5, 0}, 3, LIMIT_WRITERS},
		{"a quiet level behind a busy one", 128 * GIB, {0.5, 0.5, 3, 0.1, 0}, 2, LIMIT_WRITERS},
		{"everything fits", 400 * GIB, {0.1, 0.1, 0.1, 0.1, 0.1}, 5, LIMIT_NONE},
		{"L3 would crowd out the cache", 40 * GIB, {0.1, 0.1, 0.1, 0.1, 0.1}, 3, LIMIT_SPACE},
		{"room for L0 alone", GIB, {0.1, 0.1, 0.1, 0.1, 0.1}, 1, LIMIT_SPACE},
		{"not even room for the WAL", 64 * MIB, {0.1, 0.1, 0.1, 0.1, 0.1}, 0, LIMIT_SPACE},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct profile profile = profile_of(cases[i].size, cases[i].writers);
		struct plan plan = plan_make(&profile);

		if (plan.top != cases[i].top || plan.limit != cases[i].limit || plan.cache_bytes > cases[i].size)
			fail_msg("%s: top%u, limit %d", cases[i].name, plan.top, plan.limit);
		profile_clear(&profile);
	}
}

static void test_devices_add_their_writers(UNUSED void **state)
{
	struct profile profile = usual_profile();

	profile.tiers[0].paths[profile.tiers[0].path_count++] = strdup("/mnt/second");

	struct plan plan = plan_make(&profile);

	assert_int_equal(plan.writers[0], 4);
	assert_int_equal(plan.top, 4);
	profile_clear(&profile);
}

static void test_order(UNUSED void **state)
{
	static const struct {
		double read, sync; /* of the second tier, as multiples of the first */
		int outrun_by;
	} cases[] = {{40, 40, -1}, {1, 1, -1}, {0.8, 0.8, -1}, {0.1, 0.1, 1}, {0.1, 1, 1}, {1, 0.1, 1}, {0.1, 10, -1}};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct profile profile = usual_profile();

		profile.tiers[1].reads.points[0].latency = cases[i].read * profile.tiers[0].reads.points[0].latency;
		profile.tiers[1].sync_latency = cases[i].sync * profile.tiers[0].sync_latency;
		assert_int_equal(plan_make(&profile).outrun_by[0], cases[i].outrun_by);
		profile_clear(&profile);
	}
}

static struct config *advised(const struct profile *profile)
{
	struct plan plan = plan_make(profile);
	AUTO_FREE char *text = NULL;
	struct config *config;

	assert_int_equal(advice_configuration(profile, &plan, &text, NULL), 0);
	assert_int_equal(config_parse(NULL, text, strlen(text), &config, NULL), 0);
	return config;
}

static void test_configuration(UNUSED void **state)
{
	static const char awkward[] = "/mnt/a \"b\" ;c #d";
	struct profile profile = usual_profile();

	profile.tiers[1].paths[profile.tiers[1].path_count++] = strdup(awkward);

	struct config *config = advised(&profile);

	assert_int_equal(config->tiers[0].holds.top, 3);
	assert_int_equal(config->tiers[0].writers, 4);
	assert_int_equal(config->tiers[0].size.bytes, 128 * GIB);
	assert_false(config->tiers[1].holds.given);
	assert_string_equal(config->tiers[1].paths[1], awkward);
	config_destroy(config);
	profile_clear(&profile);
}

static void test_volatile_tier_keeps_nothing(UNUSED void **state)
{
	struct profile profile = usual_profile();

	profile.tiers[0].is_volatile = true;
	assert_int_equal(plan_make(&profile).limit, LIMIT_NO_CHOICE);
	tier_add(&profile, "sata", 4096 * GIB, 200e-6);

	struct config *config = advised(&profile);

	assert_false(config->tiers[0].accept_loss);
	assert_int_equal(config->tiers[0].holds.roles | config->tiers[0].holds.top, 0);
	assert_int_equal(config->tiers[1].holds.top, 3);
	config_destroy(config);
	profile_clear(&profile);
}

static void test_saved_profile(UNUSED void **state)
{
	struct profile profile = usual_profile(), loaded = {0};
	json_auto_t *saved = profile_to_json(&profile);

	assert_int_equal(profile_from_json(&loaded, saved, NULL), 0);

	json_auto_t *again = profile_to_json(&loaded);

	assert_true(json_equal(saved, again));
	profile_clear(&loaded);

	json_t *tier = json_array_get(json_object_get(saved, "tiers"), 1);

	json_object_set_new(tier, "name", json_string("x]\npath = /etc"));
	assert_int_equal(profile_from_json(&loaded, saved, NULL), -EINVAL);
	profile_clear(&loaded);
	json_object_set_new(tier, "name", json_string("nvme"));
	json_array_clear(json_object_get(tier, "writes"));
	assert_int_equal(profile_from_json(&loaded, saved, NULL), -EINVAL);
	profile_clear(&loaded);
	profile_clear(&profile);
}

static void test_writers_from_log(UNUSED void **state)
{
	char text[] = "x EVENT_LOG_v1 {\"time_micros\": 1000000, \"job\": 2, \"event\": \"flush_started\"}\n"
		      "x EVENT_LOG_v1 {\"time_micros\": 2000000, \"job\": 3, \"event\": \"flush_started\"}\n"
		      "x EVENT_LOG_v1 {\"time_micros\": 3000000, \"job\": 3, \"event\": \"flush_finished\"}\n"
		      "x EVENT_LOG_v1 {\"time_micros\": 5000000, \"job\": 2, \"event\": \"flush_finished\"}\n"
		      "x EVENT_LOG_v1 {\"time_micros\": 6000000, \"job\": 9, \"event\": \"flush_finished\"}\n"
		      "x EVENT_LOG_v1 {\"event\": \"compaction_finished\", \"output_level\": 6, "
		      "\"compaction_time_micros\": 4000000, \"num_subcompactions\": 3}\n"
		      "x EVENT_LOG_v1 {\"event\": \"compaction_finished\", \"output_level\": 99}\n"
		      "x EVENT_LOG_v1 {\"cut\n";
	FILE *log = fmemopen(text, strlen(text), "r");
	struct workload_profile workload;

	writers_from_log(log, 10, &workload);
	fclose(log);
	assert_int_equal(workload.level_count, 2);
	assert_float_equal(workload.levels[0].writers, 0.5, 1e-6);
	assert_int_equal(workload.levels[1].level, 6);
	assert_float_equal(workload.levels[1].writers, 1.2, 1e-6);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(test_knee),
		cmocka_unit_test(test_levels),
		cmocka_unit_test(test_devices_add_their_writers),
		cmocka_unit_test(test_order),
		cmocka_unit_test(test_configuration),
		cmocka_unit_test(test_volatile_tier_keeps_nothing),
		cmocka_unit_test(test_saved_profile),
		cmocka_unit_test(test_writers_from_log),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
