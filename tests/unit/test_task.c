/* Calls that run on another thread. */
#include "common/task.h"

#include <semaphore.h>
#include <setjmp.h>
#include <stdarg.h>

#include <cmocka.h>

#define FOREVER (clock_now() + 150 * SECOND)

struct gate {
	sem_t opened, released;
	int passed;
};

static void pass(void *argument)
{
	struct gate *gate = argument;

	sem_wait(&gate->opened);
	gate->passed++;
}

static void release(void *argument)
{
	sem_post(&((struct gate *)argument)->released);
}

static void gate_init(struct gate *gate, unsigned openings)
{
	sem_init(&gate->opened, 0, openings);
	sem_init(&gate->released, 0, 0);
}

static void calls_take_turns_and_destroying_waits_for_the_last(UNUSED void **state)
{
	static struct gate gate;
	struct task *task = NULL;

	gate_init(&gate, 100);
	assert_true(task_await(task, 0));
	for (int i = 0; i < 100; i++)
		assert_int_equal(task_start(&task, pass, &gate), 0);
	task_destroy(task);
	assert_int_equal(gate.passed, 100);
}

static void a_hung_call_delays_no_other_and_is_released_when_it_returns(UNUSED void **state)
{
	static struct gate shut, open;
	struct task *hung = NULL, *other = NULL;

	gate_init(&shut, 0);
	gate_init(&open, 1);
	assert_int_equal(task_start(&hung, pass, &shut), 0);
	assert_false(task_await(hung, clock_now() + MILLISECOND));
	task_abandon(hung, release);

	assert_int_equal(task_start(&other, pass, &open), 0);
	assert_true(task_await(other, FOREVER));
	task_abandon(other, release);
	sem_wait(&open.released);

	assert_int_equal(sem_trywait(&shut.released), -1);
	sem_post(&shut.opened);
	sem_wait(&shut.released);
	assert_int_equal(shut.passed, 1);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(calls_take_turns_and_destroying_waits_for_the_last),
		cmocka_unit_test(a_hung_call_delays_no_other_and_is_released_when_it_returns),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
