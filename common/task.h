/* Runs a call on another thread, so that the caller can go on, wait for a limited time, or give up on it.
 *
 * A call into a hung disk cannot be interrupted, so this is how one is abandoned. A task is one thread, which runs its
 * owner's calls one at a time and sleeps between them. Tasks share nothing, so one that hangs delays no other. A NULL
 * task is one that has run no call yet, and every function here takes it. */
#pragma once

#include "common/util.h"

struct task;

typedef void task_call(void *argument);

/* Starts `call`, after waiting for the task's previous one. Creates the task if `*task` is NULL, which alone can fail.
 */
MUST_CHECK int task_start(struct task **task, task_call *call, void *argument);

/* Waits for the call until `deadline`, a clock_now() time; 0 only looks. Returns whether the call has returned. */
bool task_await(struct task *task, int64_t deadline);

/* Waits for the call, however long it takes, and frees the task. */
void task_destroy(struct task *task);

/* Gives the task up without waiting. Once its call has returned, its thread runs `release`, if any, on that call's
 * argument, and frees the task. Until then the argument and all that the call uses must stay valid. */
void task_abandon(struct task *task, task_call *release);
