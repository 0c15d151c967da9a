#include "daemon/host/caller.h"

#include "daemon/host/procfs.h"
#include "policy/lsm/names.h"

#include <dirent.h>
#include <errno.h>
#include <fcntl.h>
#include <stdatomic.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

enum { VERDICTS = 1024, START_TIME_FIELD = 22, MOST_DESCRIPTORS = 4096 };

/* Whether a thread flushes or compacts is cached in one atomic word: expiry time, thread id, and the answer. */
#define VERDICT_TICK (64 * MILLISECOND) /* the unit of that time */
#define THREAD_BITS 23

/* How long a thread counts as a background one after callers_note_background(), and after it has tagged itself so. */
#define NOTE_LASTS (20 * SECOND)
#define TAG_LASTS (3600 * SECOND)

#define SWEEP_INTERVAL (250 * MILLISECOND) /* at least, between searches for tagged threads that have ended */

/* A thread that has said what it is working on. */
struct tagged {
	pid_t thread;
	uid_t user;
	uint64_t started; /* tells it from a later thread with its id */
	struct context context;
};

struct callers {
	struct quotas *quotas;
	_Atomic uint64_t verdicts[VERDICTS];

	pthread_mutex_t lock;
	struct tagged *tagged;
	size_t tagged_count, tagged_capacity;
	int64_t swept_at;
};

struct callers *callers_create(void)
{
	struct callers *callers = calloc(1, sizeof(*callers));

	if (!callers)
		return NULL;
	pthread_mutex_init(&callers->lock, NULL);
	callers->quotas = quotas_create();
	if (callers->quotas)
		return callers;
	callers_destroy(callers);
	return NULL;
}

void callers_destroy(struct callers *callers)
{
	if (!callers)
		return;
	quotas_destroy(callers->quotas);
	free(callers->tagged);
	pthread_mutex_destroy(&callers->lock);
	free(callers);
}

struct quotas *callers_quotas(const struct callers *callers)
{
	return callers->quotas;
}

enum context_kind callers_named_kind(pid_t thread)
{
	char name[32];

	return lsm_thread_kind(procfs_read(thread, "comm", name, sizeof(name)));
}

pid_t callers_process(pid_t thread)
{
	static const char key[] = "\nTgid:";
	char text[256];
	const char *field = strstr(procfs_read(thread, "status", text, sizeof(text)), key);

	return field ? (pid_t)strtol(field + strlen(key), NULL, 10) : 0;
}

/* The line has its id in each namespace that it is in, the innermost last. */
pid_t callers_alias(pid_t thread)
{
	static const char key[] = "\nNSpid:";
	char text[4096];
	const char *field = strstr(procfs_read(thread, "status", text, sizeof(text)), key);
	pid_t alias = thread;

	if (!field)
		return alias;
	char *rest = text + (field - text) + strlen(key);
	while (*rest == '\t')
		alias = (pid_t)strtol(rest, &rest, 10);
	return alias;
}

/* Reading a descriptor's link sends no request to its file system. */
enum lock_holding callers_lock_holding(pid_t thread)
{
	enum lock_holding holding = HOLDS_NO_LOCK;
	char text[PATH_MAX];

	int fd = procfs_open(thread, "fd", O_RDONLY | O_DIRECTORY);
	DIR *descriptors = fd < 0 ? NULL : fdopendir(fd);
	if (!descriptors) {
		cleanup_close(&fd);
		return MAY_HOLD_LOCK;
	}
	unsigned seen = 0;
	for (struct dirent *entry; holding == HOLDS_NO_LOCK && (entry = readdir(descriptors));) {
		ssize_t length = readlinkat(dirfd(descriptors), entry->d_name, text, sizeof(text) - 1);

		if ((length < 0 && errno == EACCES) || ++seen > MOST_DESCRIPTORS)
			holding = MAY_HOLD_LOCK;
		text[MAX(length, 0)] = '\0';
		const char *name = strrchr(text, '/');
		if (name && strcmp(name, "/LOCK") == 0)
			holding = HOLDS_LOCK;
	}
	closedir(descriptors);
	return holding;
}

/* 0 for a thread that is gone. The second field is a name that may hold anything, and ends at the last bracket. */
static uint64_t start_time(pid_t thread)
{
	char text[1024];
	const char *field = strrchr(procfs_read(thread, "stat", text, sizeof(text)), ')');

	for (int i = 2; field && i < START_TIME_FIELD; i++)
		field = strchr(field + 1, ' ');
	return field ? strtoull(field, NULL, 10) + 1 : 0;
}

static void set_verdict(struct callers *callers, pid_t thread, bool background, int64_t until)
{
	uint64_t lapses = until / VERDICT_TICK;

	callers->verdicts[thread % VERDICTS] = (lapses << THREAD_BITS | (uint64_t)thread) << 1 | background;
}

bool callers_is_background(struct callers *callers, pid_t thread, int64_t now)
{
	uint64_t verdict = atomic_load_explicit(&callers->verdicts[thread % VERDICTS], memory_order_relaxed);

	if ((verdict >> 1 & ((1U << THREAD_BITS) - 1)) == (uint64_t)thread &&
	    (int64_t)(verdict >> (THREAD_BITS + 1)) > now / VERDICT_TICK)
		return verdict & 1;
	bool background = callers_named_kind(thread) != CONTEXT_NONE;
	set_verdict(callers, thread, background, now + PROCFS_FACT_LASTS);
	return background;
}

void callers_note_background(struct callers *callers, pid_t thread)
{
	set_verdict(callers, thread, true, clock_now() + NOTE_LASTS);
}

static struct tagged *find(struct callers *callers, pid_t thread)
{
	for (size_t i = 0; i < callers->tagged_count; i++)
		if (callers->tagged[i].thread == thread)
			return &callers->tagged[i];
	return NULL;
}

static void drop(struct callers *callers, struct tagged *tagged)
{
	quota_return(callers->quotas, tagged->user, QUOTA_TAGGED_THREADS, 1);
	*tagged = callers->tagged[--callers->tagged_count];
}

static void drop_ended(struct callers *callers)
{
	if (clock_now() - callers->swept_at < SWEEP_INTERVAL)
		return;
	callers->swept_at = clock_now();
	for (size_t i = callers->tagged_count; i-- > 0;)
		if (start_time(callers->tagged[i].thread) != callers->tagged[i].started)
			drop(callers, &callers->tagged[i]);
}

int callers_set_context(struct callers *callers, const struct caller *caller, struct context context)
{
	pid_t thread = caller->thread;
	bool background = context.kind == CONTEXT_FLUSH || context.kind == CONTEXT_COMPACTION;
	uint64_t started = context.kind == CONTEXT_NONE ? 0 : start_time(thread);

	if (!thread)
		return -ESRCH;
	set_verdict(callers, thread, background, background ? clock_now() + TAG_LASTS : 0);
	LOCKED(&callers->lock);
	struct tagged *earlier = find(callers, thread);
	if (earlier)
		drop(callers, earlier);
	if (context.kind == CONTEXT_NONE)
		return 0;
	if (!quota_has_room(callers->quotas, caller->uid, QUOTA_TAGGED_THREADS, 1))
		drop_ended(callers);
	struct tagged *all =
		array_grow(callers->tagged, &callers->tagged_capacity, callers->tagged_count, sizeof(*all));
	if (!all)
		return -ENOMEM;
	callers->tagged = all;
	if (quota_take(callers->quotas, caller->uid, QUOTA_TAGGED_THREADS, 1) < 0)
		return -ENOSPC;
	all[callers->tagged_count++] = (struct tagged){thread, caller->uid, started, context};
	return 0;
}

struct context callers_context(struct callers *callers, pid_t thread)
{
	const struct context none = {CONTEXT_NONE, NO_LEVEL};

	pthread_mutex_lock(&callers->lock);
	const struct tagged *found = find(callers, thread);
	struct tagged tagged = found ? *found : (struct tagged){0};
	pthread_mutex_unlock(&callers->lock);
	return found && tagged.started == start_time(thread) ? tagged.context : none;
}
