#include "common/task.h"

#include <errno.h>

struct task {
	pthread_t thread;

	/* Guarded by `lock`, which is never held during a call. */
	pthread_mutex_t lock;
	pthread_cond_t changed;
	task_call *call; /* NULL once it has returned */
	task_call *release;
	void *argument;
	enum { TASK_OWNED, TASK_DESTROYED, TASK_ABANDONED } state;
};

static void task_free(struct task *task)
{
	pthread_mutex_destroy(&task->lock);
	pthread_cond_destroy(&task->changed);
	free(task);
}

/* NULL once the task has no owner and nothing to run. */
static task_call *await_call(struct task *task)
{
	LOCKED(&task->lock);
	while (!task->call && task->state == TASK_OWNED)
		pthread_cond_wait(&task->changed, &task->lock);
	return task->call;
}

static void *run(void *argument)
{
	struct task *task = argument;

	for (task_call *call; (call = await_call(task));) {
		call(task->argument);
		pthread_mutex_lock(&task->lock);
		task->call = NULL;
		pthread_mutex_unlock(&task->lock);
		pthread_cond_broadcast(&task->changed);
	}
	if (task->release)
		task->release(task->argument);
	if (task->state == TASK_ABANDONED)
		task_free(task);
	return NULL;
}

static int task_create(struct task **created)
{
	struct task *task = malloc(sizeof(*task));

	if (!task)
		return -ENOMEM;
	*task = (struct task){.lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};
	int result = thread_start(&task->thread, "keigo-task", run, task);
	if (result)
		task_free(task);
	else
		*created = task;
	return result;
}

int task_start(struct task **slot, task_call *call, void *argument)
{
	int result = *slot ? 0 : task_create(slot);

	if (result)
		return result;
	struct task *task = *slot;
	pthread_mutex_lock(&task->lock);
	while (task->call)
		pthread_cond_wait(&task->changed, &task->lock);
	task->call = call;
	task->argument = argument;
	pthread_mutex_unlock(&task->lock);
	pthread_cond_broadcast(&task->changed);
	return 0;
}

bool task_await(struct task *task, int64_t deadline)
{
	if (!task)
		return true;
	LOCKED(&task->lock);
	while (task->call && cond_wait_until(&task->changed, &task->lock, deadline))
		continue;
	return !task->call;
}

void task_destroy(struct task *task)
{
	if (!task)
		return;
	pthread_mutex_lock(&task->lock);
	task->state = TASK_DESTROYED;
	pthread_mutex_unlock(&task->lock);
	pthread_cond_broadcast(&task->changed);
	pthread_join(task->thread, NULL);
	task_free(task);
}

/* The signal is sent under the lock, since the thread may free the task as soon as that is released. */
void task_abandon(struct task *task, task_call *release)
{
	if (!task)
		return;
	pthread_detach(task->thread);
	LOCKED(&task->lock);
	task->state = TASK_ABANDONED;
	task->release = release;
	pthread_cond_broadcast(&task->changed);
}
