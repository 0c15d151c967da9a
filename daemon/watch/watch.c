#include "daemon/watch/watch.h"

#include "daemon/core/tuning.h"
#include "daemon/names/engine.h"
#include "daemon/names/paths.h"
#include "daemon/watch/follow.h"

#include <errno.h>
#include <string.h>

#define REPORT_LASTS (30 * SECOND)

enum { MANY_DIRECTORIES = 256 };

struct watch {
	struct volume *volume;
	pthread_t thread;
};

static int64_t processor_time(void)
{
	struct timespec used;

	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &used);
	return used.tv_sec * SECOND + used.tv_nsec;
}

/* Follows the news in a directory, unless its user has had their share of the processor: `due` is then brought forward
 * to when they have some again. Returns true if there is more. */
static bool follow_within_share(struct volume *volume, struct node *directory, int64_t *due)
{
	struct quotas *quotas = callers_quotas(volume->callers);
	const struct engine *engine = directory->names.engine;

	if (!engine->renamed && !engine->grown)
		return false;
	int64_t resumes_at = quota_resumes_at(quotas, engine->user, clock_now());
	if (resumes_at) {
		*due = *due ? MIN(*due, resumes_at) : resumes_at;
		return false;
	}
	int64_t start = processor_time();
	bool more = follow_engine(volume, directory);
	quota_spend_time(quotas, engine->user, processor_time() - start, clock_now());
	return more;
}

static void *run(void *argument)
{
	struct volume *volume = argument;
	int64_t due = 0;

	for (uint64_t seqno; (seqno = engines_await_news(volume, due));) {
		AUTO_NODES struct node_list directories = {0};
		bool more = false;

		due = 0;
		int64_t start = processor_time();
		engines_list(volume, &directories);
		int64_t listing = processor_time() - start;
		for (size_t i = 0; i < directories.count; i++)
			more |= follow_within_share(volume, directories.nodes[i], &due);
		engines_answer(volume, seqno, more);
		/* Listing very many directories counts against no user's quota, so it is rate-limited instead. */
		if (directories.count > MANY_DIRECTORIES)
			clock_sleep(listing * BACKGROUND_DUTY);
	}
	return NULL;
}

int watch_start(struct volume *volume, struct watch **started)
{
	struct watch *watch = malloc(sizeof(*watch));

	if (!watch)
		return -ENOMEM;
	watch->volume = volume;
	engines_set_followed(volume, true);
	int result = thread_start(&watch->thread, "keigo-watch", run, volume);
	if (result) {
		engines_set_followed(volume, false);
		free(watch);
		return result;
	}
	*started = watch;
	return 0;
}

void watch_stop(struct watch *watch)
{
	if (!watch)
		return;
	engines_set_followed(watch->volume, false);
	pthread_join(watch->thread, NULL);
	free(watch);
}

int watch_report_stall(struct node *directory, bool stalled)
{
	struct engine *engine = directory->names.engine;

	if (!engine)
		return -ENOENT;
	LOCKED(&engine->lock);
	engine->reported_until = stalled ? clock_now() + REPORT_LASTS : 0;
	return 0;
}

/* A database that is closed stalls no one, however many L0 tables it has. */
static void mark_running(struct volume *volume, const struct node_list *writing, int64_t now)
{
	for (size_t i = 0; i < writing->count; i++) {
		AUTO_NODE struct node *directory = engine_directory(volume, writing->nodes[i]);

		if (directory)
			directory->names.engine->written_at = now;
	}
}

/* The tick does not wait for the watcher, which may be deep in a large edit. */
static enum stall stall_of(struct engine *engine, int64_t now)
{
	bool running = engine->written_at == now;
	size_t count = 0;

	if (pthread_mutex_trylock(&engine->lock) != 0)
		return engine->last_stall;
	const struct family *families = engine->manifest ? manifest_families(engine->manifest, &count) : NULL;
	engine->stall.reported = running && now < engine->reported_until;
	engine->last_stall =
		stall_update(&engine->stall, running && count ? stall_from_l0(families, count) : STALL_NONE,
			     engine->log ? infolog_stalls(engine->log) : 0, now);
	pthread_mutex_unlock(&engine->lock);
	return engine->last_stall;
}

enum stall watch_stall(struct volume *volume, const struct node_list *writing, int64_t now)
{
	AUTO_NODES struct node_list directories = {0};
	enum stall worst = STALL_NONE;

	engines_list(volume, &directories);
	mark_running(volume, writing, now);
	for (size_t i = 0; i < directories.count; i++)
		worst = MAX(worst, stall_of(directories.nodes[i]->names.engine, now));
	return worst;
}

unsigned watch_report(struct volume *volume, char *trouble, size_t size)
{
	AUTO_NODES struct node_list directories = {0};
	unsigned count = 0;

	*trouble = '\0';
	engines_list(volume, &directories);
	for (size_t i = 0; i < directories.count; i++) {
		struct engine *engine = directories.nodes[i]->names.engine;
		char buffer[PATH_MAX];
		const char *path = paths_of(volume, directories.nodes[i], buffer);

		LOCKED(&engine->lock);
		count += engine->manifest != NULL;
		if (engine->is_refused)
			snprintf(
				trouble, size,
				"the MANIFEST in %.100s is not followed, as user %u is at the limit of memory for them",
				path, engine->user);
		if (engine->manifest && manifest_trouble(engine->manifest))
			snprintf(trouble, size,
				 "the MANIFEST in %.100s cannot be read (%s), so its tables may be misplaced", path,
				 manifest_trouble(engine->manifest));
	}
	return count;
}
