/* The thread takes two kinds of job. A table that has been sealed comes first, since its engine is about to wait for
 * it. A table from before this worker is looked at a moment after it was opened, when the engine's own read has put its
 * tail in the cache, so that it stays there. */
#include "daemon/cache/heirs.h"

#include "common/ioctl.h"
#include "common/mounts.h"
#include "daemon/cache/ancestry.h"
#include "daemon/cache/cache.h"
#include "daemon/cache/prefill.h"
#include "daemon/cache/probe.h"
#include "daemon/names/paths.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/sysmacros.h>

#define LONGEST_WAIT SECOND
#define AFTER_OPENING SECOND

struct job {
	struct job *next;
	struct node *node;
	uint64_t version;
	int64_t due; /* 0 for a table that was sealed */
};

struct queue {
	struct job *first, **end;
};

struct heirs {
	struct volume *volume;
	pthread_t thread;
	unsigned sector; /* to which an engine without the preload library rounds O_DIRECT reads */

	/* Guarded by `lock`, which is held across nothing; so is each node's `cache.heir.unsettled`. */
	pthread_mutex_t lock;
	pthread_cond_t stirred, settled;
	struct queue sealed, opened;
	int64_t busy_since; /* 0 between jobs */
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

static void post(struct heirs *heirs, struct node *node, int64_t due)
{
	struct queue *queue = due ? &heirs->opened : &heirs->sealed;
	struct job *job = malloc(sizeof(*job));

	if (!job)
		return;
	*job = (struct job){NULL, node_ref(node), node_version(node), due};
	LOCKED(&heirs->lock);
	*queue->end = job;
	queue->end = &job->next;
	node->cache.heir.unsettled += !due;
	pthread_cond_signal(&heirs->stirred);
}

/* NULL once it is time to stop. */
static struct job *next_job(struct heirs *heirs)
{
	LOCKED(&heirs->lock);
	while (!heirs->stopping) {
		struct job *opened = heirs->opened.first;
		int64_t now = clock_now();

		if (heirs->sealed.first || (opened && opened->due <= now)) {
			heirs->busy_since = now;
			return queue_take(heirs->sealed.first ? &heirs->sealed : &heirs->opened);
		}
		if (opened)
			cond_wait_until(&heirs->stirred, &heirs->lock, opened->due);
		else
			pthread_cond_wait(&heirs->stirred, &heirs->lock);
	}
	return NULL;
}

static void finish_job(struct heirs *heirs, struct job *job)
{
	LOCKED(&heirs->lock);
	heirs->busy_since = 0;
	job->node->cache.heir.unsettled -= !job->due;
	if (job->due)
		job->node->cache.heir.is_queued = false;
	pthread_cond_broadcast(&heirs->settled);
}

static void settle(struct heirs *heirs, struct job *job)
{
	AUTO_OBJECT struct object *home = NULL;
	struct node *node = job->node;

	if (cache_open_home(node, HOME_RANDOM, &home) < 0 || !home)
		return;
	prefill_sealed(heirs->volume, node, job->version, home);
	if (!node->backing_cached)
		object_drop_pages(home);
}

static void *run(void *argument)
{
	struct heirs *heirs = argument;

	for (struct job *job; (job = next_job(heirs)); job_destroy(job)) {
		if (!job->due)
			settle(heirs, job);
		else if (!probe_has_seen(job->node))
			prefill_opened(heirs->volume, job->node, job->version);
		finish_job(heirs, job);
	}
	return NULL;
}

/* RocksDB asks the mount's block device, and assumes a page where there is none. */
static unsigned sector_of_mount(const struct volume *volume)
{
	struct mount mount;

	return mounts_find(volume->options.mountpoint, &mount) == 0 && major(mount.device) ? KEIGO_SECTOR : PAGE_GRAIN;
}

int heirs_start(struct volume *volume)
{
	struct heirs *heirs = malloc(sizeof(*heirs));

	if (!heirs)
		return -ENOMEM;
	*heirs = (struct heirs){
		.volume = volume,
		.sector = sector_of_mount(volume),
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.stirred = PTHREAD_COND_INITIALIZER,
		.settled = PTHREAD_COND_INITIALIZER,
		.sealed.end = &heirs->sealed.first,
		.opened.end = &heirs->opened.first,
	};
	int result = thread_start(&heirs->thread, "keigo-heirs", run, heirs);
	if (result)
		free(heirs);
	else
		volume->cache.heirs = heirs;
	return result;
}

void heirs_stop(struct volume *volume)
{
	struct heirs *heirs = volume->cache.heirs;

	if (!heirs)
		return;
	pthread_mutex_lock(&heirs->lock);
	heirs->stopping = true;
	pthread_cond_signal(&heirs->stirred);
	pthread_mutex_unlock(&heirs->lock);
	pthread_join(heirs->thread, NULL);
	for (struct job *job; (job = queue_take(&heirs->sealed)) || (job = queue_take(&heirs->opened));)
		job_destroy(job);
	volume->cache.heirs = NULL;
	free(heirs);
}

static bool is_table(struct node *node)
{
	LOCKED(&node->lock);
	return node->record.role == ROLE_TABLE;
}

bool heirs_want_pages(const struct volume *volume, struct node *node)
{
	const struct tier *cache = volume->cache.extent_tier;

	return cache && node->home && cache->rank < node->home->tier->rank && is_table(node);
}

void heirs_sealed(struct volume *volume, struct node *node)
{
	struct record record = node_record(node);

	if (volume->cache.heirs && volume->cache.extent_tier && record.role == ROLE_TABLE && record.has_checksum &&
	    record.links)
		post(volume->cache.heirs, node, 0);
}

static unsigned grain_of(const struct heirs *heirs, int flags, bool by_client, bool is_exact)
{
	if (flags & O_DIRECT)
		return by_client ? KEIGO_SECTOR : heirs->sector;
	return by_client || is_exact ? 1 : PAGE_GRAIN;
}

static bool claim_opened_job(struct heirs *heirs, struct node *node)
{
	LOCKED(&heirs->lock);
	if (node->cache.heir.is_queued)
		return false;
	node->cache.heir.is_queued = true;
	return true;
}

static void await_heat(struct heirs *heirs, struct node *node)
{
	if (!node->cache.heir.unsettled || ancestry_is_flush(node))
		return;
	volume_expect_io(heirs->volume, NULL);
	LOCKED(&heirs->lock);
	/* While a job is stuck on a device, no open waits at all. */
	int64_t deadline = (heirs->busy_since ? heirs->busy_since : clock_now()) + LONGEST_WAIT;
	while (node->cache.heir.unsettled && cond_wait_until(&heirs->settled, &heirs->lock, deadline))
		continue;
}

/* An engine keeps its tables open, so a backup that reads them another way does not count. */
void heirs_opened(struct volume *volume, struct node *node, int flags, bool by_client, bool is_exact)
{
	struct heirs *heirs = volume->cache.heirs;

	if (!heirs || !is_table(node))
		return;
	AUTO_NODE struct node *directory = paths_parent(volume, node);
	if (directory) {
		directory->cache.heir.grain = grain_of(heirs, flags, by_client, is_exact);
		directory->cache.heir.is_read_direct = flags & O_DIRECT;
	}
	await_heat(heirs, node);
	if (volume->cache.extent_tier && !probe_has_seen(node) && claim_opened_job(heirs, node))
		post(heirs, node, clock_now() + AFTER_OPENING);
}

bool heirs_reads_are_padded(const struct node *directory)
{
	return directory->cache.heir.is_read_direct && directory->cache.heir.grain > KEIGO_SECTOR;
}

struct object *heirs_leaving(struct volume *volume, struct node *node, uint64_t *version)
{
	*version = node_version(node);
	return volume->cache.extent_tier && is_table(node) ? probe_fast_object(volume, node) : NULL;
}
