/* The stand-in device's write contention. */
#include "tests/bench/contention.h"
#include "tests/unit/policy_test.h"

/* Returns the thousands of bytes a second at which writes that are `gap` apart all get done. */
static int64_t speed_of(unsigned count, uint64_t gap)
{
	struct contention contention = {500e3, 0, TAILQ_HEAD_INITIALIZER(contention.writes)};
	struct contending_write writes[128];
	int64_t now = 0, next;

	for (unsigned i = 0; i < count; i++) {
		writes[i] = (struct contending_write){.offset = i * (1000 + gap), .size = 1000};
		contention_start(&contention, &writes[i], 0);
	}
	for (unsigned done = 0; done < count;) {
		if (contention_finish(&contention, now, &next))
			done++;
		else
			now = MIN(next, now + MILLISECOND);
	}
	return (count * SECOND + now / 2) / MAX(now, 1);
}

static void the_speed_follows_the_papers_curve(UNUSED void **state)
{
	static const int cases[][2] = {{1, 125},  {2, 250},  {4, 500},	{8, 363},
				       {16, 226}, {32, 194}, {64, 188}, {128, 188}};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_int_equal(speed_of(cases[i][0], 1), cases[i][1]);
}

static void the_pieces_of_one_write_are_one_writer(UNUSED void **state)
{
	assert_int_equal(speed_of(16, 0), 125);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_speed_follows_the_papers_curve),
		cmocka_unit_test(the_pieces_of_one_write_are_one_writer),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
