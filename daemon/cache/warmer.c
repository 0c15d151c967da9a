/* The thread takes two kinds of job. A table that has just been written comes first, while its bytes are in the page
 * cache. A table from before this worker is looked at a moment after it was opened, when the engine's own read has put
 * its tail in the cache, so that it stays there. */
#include "daemon/cache/warmer.h"

#include "common/ioctl.h"
#include "common/mounts.h"
#include "daemon/cache/cache.h"
#include "daemon/cache/prefill.h"
#include "daemon/core/tuning.h"
#include "daemon/names/paths.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/sysmacros.h>

#define AFTER_OPENING SECOND

struct job {
	struct job *next;
	struct node *node;
	uint64_t version;
	int64_t due; /* 0 for a table that was just written */
};

struct queue {
	struct job *first, **end;
};

struct warmer {
	struct volume *volume;
	pthread_t thread;
	unsigned sector; /* to which an engine without the preload library rounds O_DIRECT reads */

	/* Guarded by `lock`, which is held across nothing. */
	pthread_mutex_t lock;
	pthread_cond_t wakeup;
	struct queue written, opened;
	bool stopping;
};

static struct job *queue_take(struct queue *queue)
{
	struct job *job = queue->first;

	if (job && !(queue->first = job->next))
		queue->end = &queue->first;
	return job;
}

static void job_destroy(struct job *job)
{
	node_unref(job->node);
	free(job);
}

static void post(struct warmer *warmer, struct node *node, int64_t due)
{
	struct queue *queue = due ? &warmer->opened : &warmer->written;
	struct job *job = malloc(sizeof(*job));

	if (!job)
		return;
	*job = (struct job){NULL, node_ref(node), node_version(node), due};
	node->cache.warming.unsettled += !due;
	LOCKED(&warmer->lock);
	*queue->end = job;
	queue->end = &job->next;
	pthread_cond_signal(&warmer->wakeup);
}

/* NULL once it is time to stop. */
static struct job *next_job(struct warmer *warmer)
{
	LOCKED(&warmer->lock);
	while (!warmer->stopping) {
		struct job *opened = warmer->opened.first;
		int64_t now = clock_now();

		if (warmer->written.first || (opened && opened->due <= now))
			return queue_take(warmer->written.first ? &warmer->written : &warmer->opened);
		if (opened)
			cond_wait_until(&warmer->wakeup, &warmer->lock, opened->due);
		else
			pthread_cond_wait(&warmer->wakeup, &warmer->lock);
	}
	return NULL;
}

/* Returns what it was. */
static bool set_queued(struct node *node, bool is_queued)
{
	LOCKED(&node->lock);
	bool was_queued = node->cache.warming.is_queued;

	node->cache.warming.is_queued = is_queued;
	return was_queued;
}

static void settle(struct warmer *warmer, struct job *job)
{
	AUTO_OBJECT struct object *home = NULL;
	struct node *node = job->node;

	if (cache_open_home(node, HOME_RANDOM, &home) == 0 && home)
		prefill_written(warmer->volume, node, job->version, home);
	node->cache.warming.unsettled--;
	if (home && !node->backing_cached)
		object_drop_pages(home);
}

static void *run(void *argument)
{
	struct warmer *warmer = argument;

	for (struct job *job; (job = next_job(warmer)); job_destroy(job)) {
		if (!job->due) {
			settle(warmer, job);
			continue;
		}
		if (!prefill_is_done(job->node))
			prefill_opened(warmer->volume, job->node, job->version);
		set_queued(job->node, false);
	}
	return NULL;
}

/* RocksDB asks the mount's block device, and assumes a page where there is none. */
static unsigned sector_of_mount(const struct volume *volume)
{
	struct mount mount;

	return mounts_find(volume->options.mountpoint, &mount) == 0 && major(mount.device) ? KEIGO_SECTOR : PAGE_GRAIN;
}

int warmer_start(struct volume *volume)
{
	struct warmer *warmer = malloc(sizeof(*warmer));

	if (!warmer)
		return -ENOMEM;
	*warmer = (struct warmer){
		.volume = volume,
		.sector = sector_of_mount(volume),
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.wakeup = PTHREAD_COND_INITIALIZER,
		.written.end = &warmer->written.first,
		.opened.end = &warmer->opened.first,
	};
	int result = thread_start(&warmer->thread, "keigo-warmer", run, warmer);
	if (result)
		free(warmer);
	else
		volume->cache.warmer = warmer;
	return result;
}

void warmer_stop(struct volume *volume)
{
	struct warmer *warmer = volume->cache.warmer;

	if (!warmer)
		return;
	pthread_mutex_lock(&warmer->lock);
	warmer->stopping = true;
	pthread_cond_signal(&warmer->wakeup);
	pthread_mutex_unlock(&warmer->lock);
	pthread_join(warmer->thread, NULL);
	for (struct job *job; (job = queue_take(&warmer->written)) || (job = queue_take(&warmer->opened));)
		job_destroy(job);
	volume->cache.warmer = NULL;
	free(warmer);
}

static bool is_table(struct node *node)
{
	LOCKED(&node->lock);
	return node->record.role == ROLE_TABLE;
}

bool warmer_wants_pages(const struct volume *volume, struct node *node)
{
	const struct tier *cache = volume->extent_tier;

	return cache && node->home && cache->rank < node->home->tier->rank && is_table(node);
}

void warmer_written(struct volume *volume, struct node *node)
{
	struct record record = node_record(node);

	if (volume->cache.warmer && volume->extent_tier && record.role == ROLE_TABLE && record.has_checksum &&
	    record.links)
		post(volume->cache.warmer, node, 0);
}

static unsigned grain_of(const struct warmer *warmer, int flags, bool by_client, bool is_exact)
{
	if (flags & O_DIRECT)
		return by_client ? KEIGO_SECTOR : warmer->sector;
	return by_client || is_exact ? 1 : PAGE_GRAIN;
}

/* An engine keeps its tables open, so a backup that reads them another way does not count. */
void warmer_opened(struct volume *volume, struct node *node, int flags, bool by_client, bool is_exact)
{
	struct warmer *warmer = volume->cache.warmer;

	if (!warmer || !is_table(node))
		return;
	AUTO_NODE struct node *directory = paths_parent(volume, node);
	if (directory) {
		directory->cache.warming.grain = grain_of(warmer, flags, by_client, is_exact);
		directory->cache.warming.is_read_direct = flags & O_DIRECT;
	}
	if (volume->extent_tier && !prefill_is_done(node) && !set_queued(node, true))
		post(warmer, node, clock_now() + AFTER_OPENING);
}

bool warmer_reads_are_padded(const struct node *directory)
{
	return directory->cache.warming.is_read_direct && directory->cache.warming.grain > KEIGO_SECTOR;
}

struct object *warmer_leaving(struct volume *volume, struct node *node, uint64_t *version)
{
	struct object *home = NULL;

	*version = node_version(node);
	return volume->extent_tier && is_table(node) && cache_open_home(node, HOME_RANDOM, &home) == 0 ? home : NULL;
}
