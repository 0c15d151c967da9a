/* What one user may make the daemon keep, and how much of the log. */
#include "common/log.h"
#include "common/quota.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#include <cmocka.h>

#define USER (geteuid() + 1)
#define OTHER (geteuid() + 2)

static void a_user_at_a_limit_is_refused_and_nobody_else(UNUSED void **state)
{
	struct quotas *quotas = quotas_create();

	for (enum quota_kind kind = 0; kind < QUOTA_COUNT; kind++) {
		assert_int_equal(quota_take(quotas, USER, kind, quota_limit(kind)), 0);
		assert_int_equal(quota_take(quotas, USER, kind, 1), -EDQUOT);
		assert_int_equal(quota_take(quotas, OTHER, kind, 1), 0);
		assert_int_equal(quota_take(quotas, OTHER, kind, UINT64_MAX), -EDQUOT);
		quota_return(quotas, USER, kind, 1);
		assert_true(quota_has_room(quotas, USER, kind, 1));
		quota_add(quotas, USER, kind, 5);
		assert_false(quota_has_room(quotas, USER, kind, 1));
		quota_clear(quotas, kind);
		assert_int_equal(quota_used(quotas, USER, kind), 0);
	}
	assert_int_equal(quota_take(quotas, 0, QUOTA_NAMES, GIB), 0);
	assert_int_equal(quota_take(quotas, 0, QUOTA_SLOTS, GIB), -EDQUOT);
	quotas_destroy(quotas);
}

static void endless_work_gets_a_tenth_of_the_time(UNUSED void **state)
{
	struct quotas *quotas = quotas_create();
	int64_t worked = 0;

	for (int64_t now = SECOND; now <= 1000 * SECOND; now += 100 * MILLISECOND) {
		assert_int_equal(quota_resumes_at(quotas, OTHER, now), 0);
		if (quota_resumes_at(quotas, USER, now))
			continue;
		quota_spend_time(quotas, USER, 100 * MILLISECOND, now);
		worked += 100 * MILLISECOND;
	}
	assert_in_range(worked / SECOND, 100, 106);
	quotas_destroy(quotas);
}

static void a_flood_of_one_message_leaves_room_for_the_others(UNUSED void **state)
{
	FILE *log = tmpfile();
	AUTO_CLOSE int saved = dup(STDERR_FILENO);
	unsigned floods = 0, others = 0;
	char line[256];

	dup2(fileno(log), STDERR_FILENO);
	for (int i = 0; i < 20000; i++)
		log_warning("flood %d", i);
	log_warning("other");
	dup2(saved, STDERR_FILENO);
	rewind(log);
	while (fgets(line, sizeof(line), log)) {
		floods += strstr(line, "flood") != NULL;
		others += strstr(line, "other") != NULL;
	}
	fclose(log);
	assert_in_range(floods, 1000, 1200);
	assert_int_equal(others, 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(a_user_at_a_limit_is_refused_and_nobody_else),
		cmocka_unit_test(endless_work_gets_a_tenth_of_the_time),
		cmocka_unit_test(a_flood_of_one_message_leaves_room_for_the_others),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
