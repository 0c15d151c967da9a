/* Each ping is a task, which is abandoned if it hangs. Like the probe of tiers/health.c, it bypasses tiers/sys.h. */
#include "tiers/store/ping.h"

#include "common/task.h"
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
	LIST_ENTRY(ping) entry; /* in `unanswered`, under `lock`, once it is abandoned */
};

static pthread_mutex_t lock = PTHREAD_MUTEX_INITIALIZER;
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

static void touch(void *argument)
{
	const struct ping *ping = argument;
	AUTO_CLOSE int directory = open_nearest(ping->path);

	if (directory >= 0)
		health_touch(directory, MARKER_FILE, ping->for_writing);
}

static void forget(void *argument)
{
	AUTO_FREE struct ping *ping = argument;

	LOCKED(&lock);
	LIST_REMOVE(ping, entry);
}

static bool is_unanswered(const char *path)
{
	LOCKED(&lock);
	for (const struct ping *ping = LIST_FIRST(&unanswered); ping; ping = LIST_NEXT(ping, entry))
		if (!strcmp(ping->path, path))
			return true;
	return false;
}

/* If memory or a thread is lacking, assumes that the directory responds. */
bool ping(const char *path, bool for_writing)
{
	struct task *task = NULL;

	if (is_unanswered(path))
		return false;
	struct ping *ping = calloc(1, sizeof(*ping));
	if (!ping)
		return true;
	snprintf(ping->path, sizeof(ping->path), "%s", path);
	ping->for_writing = for_writing;
	if (task_start(&task, touch, ping) < 0 || task_await(task, clock_now() + HUNG_AFTER)) {
		task_destroy(task);
		free(ping);
		return true;
	}
	LOCKED(&lock);
	LIST_INSERT_HEAD(&unanswered, ping, entry);
	task_abandon(task, forget);
	return false;
}
