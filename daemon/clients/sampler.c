#include "daemon/clients/sampler.h"

#include "daemon/core/disk_reads.h"
#include "daemon/core/node.h"
#include "daemon/core/space.h"
#include "daemon/host/memory.h"
#include "daemon/host/procfs.h"
#include "policy/page_cache.h"
#include "policy/sizing.h"
#include "policy/view.h"

#include <string.h>

#define PRUNING_INTERVAL (2 * SECOND)

enum { MOST_LAPS = 64 }; /* overwritten samples are made up for by weight, up to this many rings' worth */

struct sampler {
	struct sample_ring served;
	struct volume *volume;
	_Atomic pid_t reader;

	pthread_mutex_t lock;
	uint64_t taken;
	const struct tier *tier; /* the first, to which the rest belongs */
	uint64_t hits, misses;	 /* the reads of its disks and of the others', as last seen */
	bool has_news;
	int64_t pruned_at;
	struct sizing_scene scene; /* but for its `size` */
	struct sizing sizing;
	struct page_cache page_cache;
	struct cache_room cache_room; /* of `reader` */
	int64_t cache_room_lapses_at;
};

struct sampler *sampler_create(struct volume *volume)
{
	struct sampler *sampler = allocate_aligned(alignof(struct sampler), sizeof(*sampler));

	if (!sampler)
		return NULL;
	memset(sampler, 0, sizeof(*sampler));
	sampler->volume = volume;
	pthread_mutex_init(&sampler->lock, NULL);
	sizing_start(&sampler->sizing);
	sampler->served.limit = sampler->sizing.limit;
	return sampler;
}

void sampler_destroy(struct sampler *sampler)
{
	pthread_mutex_destroy(&sampler->lock);
	free(sampler);
}

void sampler_offer(struct sampler *sampler, uint64_t file, uint64_t offset, uint64_t length, uint32_t flags)
{
	sample_offer(&sampler->served, file, offset, length, flags);
}

void sampler_set_reader(struct sampler *sampler, pid_t process)
{
	sampler->reader = process;
}

/* Called with the lock. */
static struct sizing_scene scene_of(const struct sampler *sampler)
{
	struct sizing_scene scene = sampler->scene;

	scene.size = space_of_tier(sampler->volume, sampler->volume->layout, 0).configured;
	return scene;
}

static bool is_on_tier(struct node *node, const struct tier *tier)
{
	LOCKED(&node->lock);
	return node->home && node->home->tier == tier;
}

static void add(struct sampler *sampler, const struct sizing_scene *scene, const struct sample *sample, double weight)
{
	struct volume *volume = sampler->volume;
	AUTO_NODE struct node *node = node_get(volume, sample->file);
	const struct tier *first = volume->layout->tiers[0];
	bool was_hit = sample->from_extents ? volume->extent_tier == first : node && is_on_tier(node, first);

	sizing_add(&sampler->sizing, scene, sample, node ? node_record(node).level : NO_LEVEL, was_hit, weight);
	if ((sample->is_paged || sample->fills_pages) && clock_now() >= sampler->cache_room_lapses_at) {
		memory_cache_room_of(sampler->reader, &sampler->cache_room);
		sampler->cache_room_lapses_at = clock_now() + PROCFS_FACT_LASTS;
	}
	struct page_cache_scene memory = {sampler->cache_room.bytes, sampler->cache_room.taken, scene->data,
					  sampler->sizing.limit};
	page_cache_add(&sampler->page_cache, &memory, sample, weight);
	sampler->has_news = true;
}

void sampler_drain(struct sampler *sampler, struct sample_ring *ring, uint64_t *taken)
{
	LOCKED(&sampler->lock);
	uint64_t added = ring->added, fresh = MIN(added - *taken, (uint64_t)MOST_LAPS * SAMPLE_SLOTS);
	uint64_t kept = MIN(fresh, (uint64_t)SAMPLE_SLOTS);
	struct sizing_scene scene = kept ? scene_of(sampler) : (struct sizing_scene){0};
	struct sample sample;

	for (uint64_t serial = added - kept; serial != added; serial++)
		if (sample_take(ring, serial, &sample))
			add(sampler, &scene, &sample, (double)fresh / (double)kept);
	*taken = added;
	if (ring->limit != sampler->sizing.limit)
		ring->limit = sampler->sizing.limit;
}

static bool exists(void *volume, uint64_t file)
{
	AUTO_NODE struct node *node = node_get(volume, file);

	return node;
}

/* Data is what an engine looks keys up in. Archived WALs, backups and tables that only a checkpoint names are not, and
 * give way on the first tier. */
void sampler_set_files(struct sampler *sampler, const struct file_view *files, size_t count)
{
	struct sizing_scene scene = {0};

	for (const struct file_view *file = files; file < files + count; file++) {
		if (role_is_immutable(file->role) && !file->checkpoint_only && !file->discarded)
			scene.data += file->size;
		if (file->role == ROLE_TABLE && file->cacheable && file->level != NO_LEVEL)
			scene.levels[file->level] += file->size;
		if (file->home == 0 && (file->role == ROLE_WAL || file->role == ROLE_META))
			scene.overhead += file->size;
	}
	LOCKED(&sampler->lock);
	sampler->scene = scene;
}

void sampler_update(struct sampler *sampler)
{
	struct volume *volume = sampler->volume;
	int64_t now = clock_now();

	sampler_drain(sampler, &sampler->served, &sampler->taken);
	LOCKED(&sampler->lock);
	struct disk_lookups lookups = disk_reads_update(volume, page_cache_spared_share(&sampler->page_cache));
	page_cache_count(&sampler->page_cache, lookups.faster, lookups.last);

	const struct layout *layout = volume->layout;
	const struct tier *first = layout->tiers[0];
	uint64_t hits = first->counters[TIER_DISK_READS], misses = 0;
	for (unsigned i = 1; i < layout->count; i++)
		misses += layout->tiers[i]->counters[TIER_DISK_READS];
	if (sampler->tier && sampler->tier != first)
		sizing_start(&sampler->sizing);
	else
		sizing_count(&sampler->sizing, hits - sampler->hits, less_or_zero(misses, sampler->misses));
	sampler->tier = first;
	sampler->hits = hits;
	sampler->misses = misses;
	if (sampler->has_news && now - sampler->pruned_at >= PRUNING_INTERVAL) {
		sizing_prune(&sampler->sizing, exists, volume);
		sampler->has_news = false;
		sampler->pruned_at = now;
	}
}

void sampler_forecast(struct sampler *sampler, struct size_curve *forecast)
{
	static const double factors[CURVE_POINTS] = {0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8};
	const struct sizing *sizing = &sampler->sizing;

	LOCKED(&sampler->lock);
	struct sizing_scene scene = scene_of(sampler);
	*forecast = (struct size_curve){scene.data, (uint64_t)sizing->samples, sizing->limit / 0x1p32};
	for (unsigned i = 0; i < CURVE_POINTS; i++) {
		forecast->points[i].factor = factors[i];
		forecast->points[i].size = (uint64_t)((double)scene.size * factors[i]);
		forecast->points[i].hit_ratio = sizing_hit_ratio(sizing, &scene, forecast->points[i].size);
	}
}
