/* The library's per-thread state.
 *
 * A "watch" is a hazard pointer: a thread publishes here which file it is using, and so needs no lock or shared
 * counter. To free a file's lease, unpublish it and then wait for the file's watchers. That wait holds the file's
 * `lock`, so a watcher must never take it. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

struct file;

struct thread {
	/* Read by other threads. */
	struct file *_Atomic watched;
	atomic_uint watches; /* tells one watch of a file from the next */
	atomic_bool taken;   /* by a living thread */
	struct thread *next;

	/* The thread's own. */
	volatile bool inside; /* in the library: a nested call is its own or a signal handler's */
	unsigned stripe;
	bool marked_background, tagged_background, named_background, tagged_wal;
	unsigned reads_until_naming;
	char own_tag[32];   /* for its tables, if the daemon cannot tell it from other threads; else "" */
	bool creates_table; /* in the open() that is under way */
};

extern _Thread_local struct thread *thread_current __attribute__((tls_model("initial-exec")));

/* Whether the process's opens pass through the library. */
extern atomic_bool threads_see_opens;

struct thread *thread_register(void);

/* NULL if there is no memory for it. */
static inline struct thread *thread_self(void)
{
	return thread_current ? thread_current : thread_register();
}

/* NULL if the thread is in the library already. The call must then go to the mount. */
static inline struct thread *thread_enter(void)
{
	struct thread *thread = thread_self();

	if (!thread || thread->inside)
		return NULL;
	thread->inside = true;
	return thread;
}

static inline void thread_leave(struct thread *thread)
{
	thread->inside = false;
}

static inline void thread_watch(struct thread *thread, struct file *file)
{
	unsigned watches = atomic_load_explicit(&thread->watches, memory_order_relaxed);

	atomic_store_explicit(&thread->watches, watches + 1, memory_order_release);
	atomic_store(&thread->watched, file);
}

static inline void thread_unwatch(struct thread *thread)
{
	atomic_store_explicit(&thread->watched, NULL, memory_order_release);
}

/* Returns once every watch of `file` that began before the call has ended. */
void threads_wait_for(const struct file *file);

/* Whether the thread flushes or compacts, by its tag or its name. */
bool thread_is_background(struct thread *thread);

/* In the child of a fork, where the other threads are gone. */
void threads_forget_others(void);
