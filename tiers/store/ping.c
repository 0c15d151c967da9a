/* Each ping runs on its own thread, which is abandoned if it hangs. Like the probe of tiers/health.c, it bypasses
 * tiers/sys.h. */
#include "tiers/store/ping.h"

#include "tiers/files.h"
#include "tiers/health.h"
#include "tiers/store/marker.h"

#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <string.h>
#include <sys/queue.h>

struct ping {
	char path[PATH_MAX];
	bool for_writing;

	/* Guarded by `lock`. Whichever of its thread and its caller is the last to look at it frees it. */
	bool is_answered, is_abandoned;
	LIST_ENTRY(ping) entry; /* once abandoned */
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
static pthread_cond_t answered = PTHREAD_COND_INITIALIZER;
static LIST_HEAD(, ping) unanswered;

/* The directory, or the nearest above it that exists. */
static int open_nearest(const char *path)
{
	char head[PATH_MAX];
	unsigned missing = path_resolve(path, head);
	char *nearest = head;

	while (missing--)
		nearest = dirname(nearest);
	return open(nearest, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
}

static void touch(const struct ping *ping)
{
	AUTO_CLOSE int directory = open_nearest(ping->path);

	if (directory >= 0)
		health_touch(directory, MARKER_FILE, ping->for_writing);
}

static void *run(void *argument)
{
	struct ping *ping = argument;

	touch(ping);
	LOCKED(&lock);
	ping->is_answered = true;
	pthread_cond_broadcast(&answered);
	if (ping->is_abandoned) {
		LIST_REMOVE(ping, entry);
		free(ping);
	}
	return NULL;
}

/* Called with `lock`. */
static bool is_unanswered(const char *path)
{
	for (const struct ping *ping = LIST_FIRST(&unanswered); ping; ping = LIST_NEXT(ping, entry))
		if (!strcmp(ping->path, path))
			return true;
	return false;
}

/* If memory or a thread is lacking, assumes that the directory responds. */
bool ping(const char *path, bool for_writing)
{
	int64_t deadline = clock_now() + HUNG_AFTER;
	pthread_t thread;

	LOCKED(&lock);
	if (is_unanswered(path))
		return false;
	struct ping *ping = calloc(1, sizeof(*ping));
	if (!ping)
		return true;
	snprintf(ping->path, sizeof(ping->path), "%s", path);
	ping->for_writing = for_writing;
	bool is_sent = thread_start(&thread, "keigo-ping", run, ping) == 0;
	while (is_sent && !ping->is_answered && cond_wait_until(&answered, &lock, deadline))
		continue;
	if (is_sent && !ping->is_answered) {
		pthread_detach(thread);
		ping->is_abandoned = true;
		LIST_INSERT_HEAD(&unanswered, ping, entry);
		return false;
	}
	if (is_sent)
		pthread_join(thread, NULL);
	free(ping);
	return true;
}
