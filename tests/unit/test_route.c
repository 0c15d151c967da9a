/* The route of each kind of open, which devices are worth caching, and the room without which a new table must be able
 * to spill. */
#include "policy/route.h"
#include "tests/unit/policy_test.h"

/* All on a volume of two tiers. */
#define WAL_WRITER .is_wal = true, .writes = true, .has_writers = true
#define NEW_TABLE(own)                                                                                                 \
	.is_table = true, .writes = true, .has_writers = true, .is_empty = true, .home_tier = NO_TIER, .own_tier = (own)
#define TABLE_READER(home, own) .is_table = true, .reads = true, .home_tier = (home), .own_tier = (own)

enum {
	TRIES = TRY_WAL_ROOM | TRY_OWN_TIER | TRY_LAST_TIER,
	READABLE = ASK_HOME_CAN_PASS | ASK_OWN_TIER | ASK_PLACED_FOR_GOOD,
	HOLDABLE = ASK_WITHIN_BUDGET | ASK_MAY_HOLD,
	FLUSH = ASK_OWN_TIER | ASK_BY_ENGINE_JOB | ASK_LEVEL_SURE | ASK_FITS_OWN_TIER | TRY_OWN_TIER,
	LEVELDB = ASK_OWN_TIER | ASK_BESIDE_WAL,
	ANYTHING = INT32_MAX,
};

static const struct route_case {
	const char *scene;
	struct route_facts facts;
	uint32_t yes; /* the questions that would be answered so */
	enum route route;
	uint32_t unasked; /* those that must not be put */
	bool reads_back;
} route_cases[] = {
	{"an ordinary file", {.reads = true}, ANYTHING, ROUTE_SERVED, ANYTHING},
	{"set-user-id", {WAL_WRITER, .is_setid = true}, ANYTHING, ROUTE_SERVED, ANYTHING},
	{"beside a served open", {WAL_WRITER, .has_opens = true}, ANYTHING, ROUTE_SERVED, ANYTHING},
	{"beside an uncached writer", {.has_uncached_writers = true}, 0, ROUTE_SERVED_UNCACHED, ANYTHING},
	{"beside passthrough", {.has_passed_opens = true}, ASK_HOME_CAN_PASS, ROUTE_PASSTHROUGH, TRIES},
	{"moved under passthrough", {.has_passed_opens = true, .is_stranded = true}, ANYTHING, ROUTE_SERVED_STRANDED},

	{"a WAL with room", {WAL_WRITER}, TRY_WAL_ROOM, ROUTE_PASSTHROUGH},
	{"a WAL without", {WAL_WRITER}, 0, ROUTE_SERVED_UNCACHED},
	{"one that may be mapped", {WAL_WRITER, .reads = true}, 0, ROUTE_SERVED, ASK_CLIENT},
	{"a client's WAL", {WAL_WRITER}, ANYTHING, ROUTE_SERVED_UNCACHED, TRIES},
	{"passthrough=off", {WAL_WRITER, .passthrough = PASSTHROUGH_OFF}, TRIES, ROUTE_SERVED_UNCACHED, TRIES},

	{"first tier", {TABLE_READER(0, 0)}, READABLE | HOLDABLE, ROUTE_PASSTHROUGH, ASK_EXACT},
	{"over the budget", {TABLE_READER(0, 0)}, READABLE | ASK_MAY_HOLD, ROUTE_SERVED},
	{"due to move", {TABLE_READER(0, 1)}, READABLE | HOLDABLE, ROUTE_SERVED},
	{"mapped", {TABLE_READER(0, 0), .is_mapped = true}, READABLE | HOLDABLE, ROUTE_SERVED, ASK_CLIENT},
	{"slow last tier", {TABLE_READER(1, 1)}, READABLE | HOLDABLE, ROUTE_SERVED},
	{"read exactly", {TABLE_READER(1, 1)}, READABLE | ASK_EXACT, ROUTE_SERVED_UNCACHED},
	{"O_DIRECT", {TABLE_READER(1, 1), .is_o_direct = true}, READABLE, ROUTE_SERVED, ASK_EXACT},
	{"quick last tier", {TABLE_READER(1, 1)}, READABLE | ASK_LAST_QUICK, ROUTE_PASSTHROUGH},
	{"not worth moving up", {TABLE_READER(1, 0)}, READABLE | ASK_LAST_QUICK | ASK_CONTESTED, ROUTE_PASSTHROUGH},
	{"level unknown", {TABLE_READER(1, 1)}, ASK_HOME_CAN_PASS | ASK_OWN_TIER, ROUTE_SERVED, ASK_LAST_QUICK},
	{"all cached", {TABLE_READER(1, 1)}, READABLE | ASK_WHOLLY_CACHED, ROUTE_SERVED, ASK_LAST_QUICK},
	{"a client", {TABLE_READER(0, 0)}, READABLE | HOLDABLE | ASK_CLIENT, ROUTE_SERVED, ASK_OWN_TIER},
	{"passthrough=wal",
	 {TABLE_READER(0, 0), .passthrough = PASSTHROUGH_WAL},
	 READABLE | HOLDABLE,
	 ROUTE_SERVED,
	 ASK_LAST_QUICK},

	{"a flush", {NEW_TABLE(0)}, FLUSH | HOLDABLE, ROUTE_PASSTHROUGH},
	{"one that will be cached", {NEW_TABLE(1)}, FLUSH | HOLDABLE, ROUTE_SERVED, TRIES},
	{"no room", {NEW_TABLE(0)}, (FLUSH & ~ASK_FITS_OWN_TIER) | HOLDABLE, ROUTE_SERVED_UNCACHED, TRIES},
	{"no engine's", {NEW_TABLE(0)}, (FLUSH & ~ASK_BY_ENGINE_JOB) | HOLDABLE, ROUTE_SERVED_UNCACHED, TRIES},
	{"LevelDB's",
	 {NEW_TABLE(1), .is_mapped = true},
	 LEVELDB | ASK_FITS_OWN_TIER | TRY_OWN_TIER,
	 ROUTE_PASSTHROUGH,
	 .reads_back = true},
	{"LevelDB's, set aside",
	 {NEW_TABLE(0), .is_mapped = true},
	 LEVELDB | ASK_LAST_QUICK | ASK_CONTESTED | TRY_LAST_TIER,
	 ROUTE_PASSTHROUGH},
};

/* Answers each question as the daemon would. */
static struct route_decision decide(const struct route_case *row, uint32_t *asked)
{
	struct route_facts facts = row->facts;
	struct route_decision decision;

	facts.last_tier = 1;
	while ((decision = route_decide(&facts)).question) {
		assert_false(facts.answered & decision.question);
		facts.answered |= decision.question;
		facts.yes |= row->yes & decision.question;
		if (facts.yes & (TRY_OWN_TIER | TRY_LAST_TIER))
			facts.home_tier = facts.yes & TRY_OWN_TIER ? facts.own_tier : facts.last_tier;
	}
	*asked = facts.answered;
	return decision;
}

static void each_open_gets_its_route_and_asks_no_more_than_it_must(UNUSED void **state)
{
	for (const struct route_case *row = route_cases; row < route_cases + ARRAY_SIZE(route_cases); row++) {
		uint32_t asked;
		struct route_decision decision = decide(row, &asked);

		if (decision.route != row->route || decision.reads_back != row->reads_back || asked & row->unasked)
			fail_msg("%s: route %d, reads back %d, asked %#x", row->scene, decision.route,
				 decision.reads_back, asked);
	}
}

static void only_a_slow_device_repays_a_cache(UNUSED void **state)
{
	static const struct {
		int64_t read, round_trip; /* in microseconds */
		bool repays;
	} cases[] = {
		{40, 5, false},			    /* NVMe, however cheap the round trip seems */
		{120, 35, false},		    /* SATA flash, where a round trip is dear */
		{120, 10, true},   {333, 20, true}, /* 3,000 requests a second */
		{333, 5000, true},		    /* the same on a machine that is busy */
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_int_equal(route_cache_repays(ROUTE_TRIAL_READS, ROUTE_TRIAL_READS * cases[i].read * MICROSECOND,
						    cases[i].round_trip * MICROSECOND),
				 cases[i].repays);
}

static void one_late_read_ends_no_trial_but_a_hard_disk_does_soon(UNUSED void **state)
{
	assert_false(route_cache_repays(1, 10 * MILLISECOND, 20 * MICROSECOND));
	assert_true(route_cache_repays(6, 48 * MILLISECOND, 20 * MICROSECOND));
}

static void a_table_needs_room_for_the_largest_job(UNUSED void **state)
{
	static const struct {
		struct table_outlook outlook;
		uint64_t room;
	} cases[] = {
		{{.usual = 1, .memtables = 64}, 64},
		{{.usual = 1, .memtables = 4, .volume = 100, .below = 30}, 134},
		{{.usual = 10, .memtables = 4, .volume = 20}, 80},
		{{.usual = 1, .volume = 100}, UINT64_MAX},
		{{.usual = 1, .memtables = UINT64_MAX, .volume = 100}, UINT64_MAX},
		{{.usual = 4, .largest = 2, .volume = 1000, .has_small_jobs = true}, 32},
		{{.usual = 4, .largest = 9, .volume = 1000, .has_small_jobs = true}, 72},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_int_equal(route_safe_room(&cases[i].outlook), cases[i].room);
}

static void reads_are_exact_once_tables_outgrow_memory_and_the_cache(UNUSED void **state)
{
	static const struct {
		const char *scene;
		struct read_outlook outlook;
		bool is_exact;
	} cases[] = {
		{"eight times memory", {2048, 512, 256, 256}, true},
		{"a daemon without a limit", {2048, 512, 256, 24000}, true},
		{"all in memory", {200, 256, 256, 256}, false},
		{"all in the cache, even as pages", {2048, 8192, 256, 256}, false},
		{"more memory than cache", {2048, 128, 256, 256}, false},
		{"a small sidecar", {2048, 512, 256, 64}, false},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		if (route_reads_exactly(&cases[i].outlook) != cases[i].is_exact)
			fail_msg("%s", cases[i].scene);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(each_open_gets_its_route_and_asks_no_more_than_it_must),
		cmocka_unit_test(reads_are_exact_once_tables_outgrow_memory_and_the_cache),
		cmocka_unit_test(only_a_slow_device_repays_a_cache),
		cmocka_unit_test(one_late_read_ends_no_trial_but_a_hard_disk_does_soon),
		cmocka_unit_test(a_table_needs_room_for_the_largest_job),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
