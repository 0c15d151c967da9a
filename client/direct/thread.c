#include "client/direct/thread.h"

#include "common/direct.h"
#include "common/util.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/prctl.h>

enum { READS_BETWEEN_NAMINGS = 4096 };

_Thread_local struct thread *thread_current __attribute__((tls_model("initial-exec")));

/* Records are reused and never freed, so the list is walked without a lock. */
static struct thread *_Atomic threads;
static atomic_uint thread_count;

static pthread_once_t once = PTHREAD_ONCE_INIT;
static pthread_key_t exit_key;
static bool has_exit_key;

static void give_back(void *record)
{
	struct thread *thread = record;

	if (thread == thread_current)
		thread_current = NULL;
	thread_unwatch(thread);
	thread->inside = thread->marked_background = thread->tagged_background = thread->tagged_wal = false;
	thread->reads_until_naming = 0;
	thread->own_tag[0] = '\0';
	thread->creates_table = false;
	atomic_store(&thread->taken, false);
}

static void create_exit_key(void)
{
	has_exit_key = pthread_key_create(&exit_key, give_back) == 0;
}

static struct thread *take_record(void)
{
	for (struct thread *thread = threads; thread; thread = thread->next)
		if (!thread->taken && !atomic_exchange(&thread->taken, true))
			return thread;

	/* Not malloc: this may be a signal handler, or the allocator itself. */
	struct thread *thread = mmap(NULL, sizeof(*thread), PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	if (thread == MAP_FAILED)
		return NULL;
	thread->taken = true;
	thread->stripe = atomic_fetch_add(&thread_count, 1) % DIRECT_STRIPES;
	thread->next = threads;
	while (!atomic_compare_exchange_weak(&threads, &thread->next, thread))
		continue;
	return thread;
}

struct thread *thread_register(void)
{
	int saved = errno;

	pthread_once(&once, create_exit_key);
	thread_current = take_record();
	if (thread_current && has_exit_key)
		pthread_setspecific(exit_key, thread_current);
	errno = saved;
	return thread_current;
}

void threads_wait_for(const struct file *file)
{
	for (struct thread *thread = threads; thread; thread = thread->next) {
		if (thread->watched != file)
			continue;
		unsigned watches = thread->watches;
		while (thread->watched == file && thread->watches == watches)
			clock_sleep(20 * MICROSECOND);
	}
}

static bool has_background_name(void)
{
	static const char *const pools[] = {"rocksdb:low", "rocksdb:high",  "rocksdb:bottom", "speedb:low",
					    "speedb:high", "speedb:bottom", "backup_engine"};
	char name[16] = "";

	prctl(PR_GET_NAME, name);
	for (size_t i = 0; i < ARRAY_SIZE(pools); i++)
		if (strncmp(name, pools[i], strlen(pools[i])) == 0)
			return true;
	return false;
}

bool thread_is_background(struct thread *thread)
{
	if (thread->reads_until_naming-- == 0) {
		thread->reads_until_naming = READS_BETWEEN_NAMINGS;
		thread->named_background = has_background_name();
	}
	return thread->named_background || thread->tagged_background || thread->marked_background;
}

void threads_forget_others(void)
{
	for (struct thread *thread = threads; thread; thread = thread->next)
		if (thread != thread_current)
			give_back(thread);
}
