#include "daemon/core/heat.h"

#include "policy/cache.h"
#include "policy/use.h"

double heat_of(const struct volume *volume, struct node *node, int64_t now)
{
	if ((node->record.heat > 0 || node->heat.fresh_reads) && now > node->heat.time) {
		int64_t elapsed = now - node->heat.time, half_life = volume_config(volume)->heat_half_life;
		double fresh = (double)node->heat.fresh_reads;
		double heat = cache_cool(node->record.heat, elapsed, half_life) + fresh;

		node->record.heat = heat < 0.01 ? 0 : (float)heat;
		if (node->heat.fresh_reads)
			node->heat.used_at = now;
		node->heat.fresh_reads = 0;
		node->row_stale = true;
	}
	node->heat.time = MAX(node->heat.time, now);
	return node->record.heat;
}

double heat_of_syncs(const struct volume *volume, const struct node *node, int64_t now)
{
	if (node->heat.syncs <= 0)
		return 0;
	return cache_cool(node->heat.syncs, MAX(now - node->heat.synced_at, 0), volume_config(volume)->heat_half_life);
}

/* A write, a rename and an unlink all set the ctime. */
int64_t heat_idle_time(const struct node *node, int64_t now)
{
	struct timespec wall = node_time_now(), changed = node->record.ctime;
	int64_t unchanged = (wall.tv_sec - changed.tv_sec) * SECOND + wall.tv_nsec - changed.tv_nsec;

	return node->heat.used_at ? MIN(unchanged, now - node->heat.used_at) : unchanged;
}

void heat_count_sync(struct volume *volume, struct node *node)
{
	int64_t now = clock_now();

	LOCKED(&node->lock);
	if (node->record.role != ROLE_OTHER)
		return;
	double before = heat_of_syncs(volume, node, now);
	node->heat.syncs = before + use_is_commit(less_or_zero(node->record.size, node->heat.synced_size));
	node->heat.synced_at = node->heat.used_at = now;
	node->heat.synced_size = node->record.size;
	if (use_is_synced_often(node->heat.syncs) && !use_is_synced_often(before))
		volume_request_plan(volume);
}

void heat_clear(struct node *node)
{
	node->record.heat = 0;
	node->heat.fresh_reads = 0;
}

void heat_count_reads(struct volume *volume, struct drive *drive, uint64_t reads, uint64_t bytes, uint64_t foreground)
{
	const struct layout *layout = volume->layout;

	tier_count(drive->tier, TIER_READS, reads);
	tier_count(drive->tier, TIER_READ_BYTES, bytes);
	if (!foreground)
		return;
	tier_count(drive->tier, TIER_LOOKUPS, foreground);
	for (unsigned i = 0; i < layout->count && layout->tiers[i] != drive->tier; i++)
		tier_count(layout->tiers[i], TIER_LOOKUPS_BELOW, foreground);
}

void heat_count_direct(struct volume *volume, const struct read_source *source, const struct read_counts *counts)
{
	AUTO_NODE struct node *node = node_get(volume, source->id);
	uint64_t foreground = counts->foreground;

	heat_count_reads(volume, source->drive, counts->reads, counts->bytes, counts->foreground);
	volume_count(volume, COUNT_DIRECT_READS, counts->reads);
	if (source->extent_drive) {
		heat_count_reads(volume, source->extent_drive, counts->extent_reads, counts->extent_bytes,
				 counts->extent_foreground);
		tier_count(source->extent_drive->tier, TIER_BLOCK_HITS, counts->extent_reads);
		volume_count(volume, COUNT_DIRECT_READS, counts->extent_reads);
		foreground += counts->extent_foreground;
	}
	if (node) {
		LOCKED(&node->lock);
		heat_add(node, foreground);
	}
}
