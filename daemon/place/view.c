#include "daemon/place/view.h"

#include "daemon/cache/extents.h"
#include "daemon/core/heat.h"
#include "daemon/core/space.h"
#include "daemon/names/engine.h"
#include "daemon/names/level.h"
#include "daemon/place/relocate.h"
#include "policy/lsm/names.h"
#include "policy/placement.h"
#include "policy/use.h"

enum { LEAST_SAMPLED_HEAT = 8 }; /* a colder table is not worth caching whole */

static struct tier_view view_of_tier(const struct volume *volume, const struct layout *layout, unsigned index,
				     int64_t now)
{
	const struct tier *tier = layout->tiers[index];
	const struct tier_config *config = &layout->config->tiers[index];
	struct tier_space space = space_of_tier(volume, layout, index);
	uint32_t devices = tier->devices;
	struct tier_view view = {
		.holds = config->holds,
		.draining = tier->draining,
		.whole_files = config->is_bucket,
		.size = space.size,
		.used = space.used,
		.cached = space.cached,
		.free = space.free,
		.cache_limit = space.cache_limit,
		.wal_reserve = space.wal_reserve,
		.kept_free = space.kept_free,
		.hits = tier->hits,
		.misses = tier->misses,
		.bulk = tier->bulk,
		.extent_hits = tier->extent_hits,
	};

	for (uint32_t rest = devices; rest; rest &= rest - 1) {
		const struct drive *drive = volume_first_drive(volume, rest);
		struct extents_usage extents = extents_usage(volume, drive);

		view.cache_worth += extents.worth / __builtin_popcount(devices);
		view.keeps_files |= !drive->device->cache_only;
		view.available |= drive_is_available(drive, now);
		view.leaving += drive->deleted;
		view.writer_limit += device_writer_limit(drive->device, config->writers);
		view.writers += drive->writers + drive->movers;
		view.busy += drive->busy / __builtin_popcount(devices);
	}
	return view;
}

void view_of_volume(const struct volume *volume, const struct layout *layout, struct view *view)
{
	int64_t now = clock_now(), written_at = volume->place.written_at;

	*view = (struct view){
		.config = layout->config,
		.tier_count = layout->count,
		.wanted = now < volume->place.wanted_until ? volume->place.wanted : 0,
		.stall = volume->place.stall,
		.read_share = volume->place.read_share,
		.quiet = written_at ? now - written_at : INT64_MAX,
		.is_logging = volume->place.is_logging,
		.has_untimed_reads = volume->place.has_untimed_reads,
		.pricing.extra = volume->place.extra,
		.pricing.closed = volume->place.closed,
		.pricing.takes_values = volume->place.takes_values,
		.pricing.price = volume->place.price,
		.pricing.extent_worth = volume->place.extent_worth,
		.pricing.miss_worth = volume->place.miss_worth,
	};
	for (unsigned i = 0; i < layout->count; i++)
		view->tiers[i] = view_of_tier(volume, layout, i, now);
	for (unsigned level = 0; level < MAX_LEVELS; level++) {
		view->level_life[level] = volume->names.level_life[level];
		view->level_carried[level] = volume->names.level_carried[level];
	}
	for (unsigned rank = 0; rank < RANKS; rank++)
		view->pricing.headroom[rank] = volume->place.headroom[rank];
}

static bool is_stuck(const struct node *node)
{
	return !node->home || node->place.has_job || node->missing || node->durability.error ||
	       node->place.move_error || node_has_unseen_writer(node);
}

/* Moving a file blocks its writers, so a file that has any is movable only for a drain or a pin, or off a cache
 * device. */
static bool is_movable(const struct node *node)
{
	if (is_stuck(node))
		return false;
	if (node->home->tier->draining || node->home->device->cache_only ||
	    (node->names.pin && node->names.pin != node->home->tier))
		return true;
	return !node->open.writers && node->record.links && node->names.kind != LSM_TRASH;
}

/* A MANIFEST or a log stays open for life, so its move cannot wait for a close. */
static bool is_pausable(const struct node *node)
{
	return node->open.writers && relocate_may_pause(&node->record) && !is_stuck(node) && !is_movable(node);
}

/* An old info log is metadata, so it stays where a user has asked for that by a rule or by `holds`. */
static bool is_discarded(const struct layout *layout, const struct node *node)
{
	return !node->record.links || (node->record.role == ROLE_META && node->names.kind == LSM_OLD_INFO_LOG &&
				       !node->names.rule && layout->config->tiers[0].holds.by_default);
}

static struct file_view describe(struct volume *volume, const struct layout *layout, struct node *node, int64_t now)
{
	LOCKED(&node->lock);
	const struct record *record = &node->record;
	int64_t moved_at = MAX(node->place.moved_at, node->cache.admitted_at);
	struct file_view file = {
		.id = node->id,
		.directory = node->parent,
		.role = record->role,
		.level = record->level,
		.rule = layout_index(layout, node->names.rule),
		.pin = layout_index(layout, node->names.pin),
		.demoted = record->demoted,
		.urgent = node->names.urgent,
		.size = node->open.writers ? node->space.charged : node->space.occupied,
		.home = node->home ? layout_index(layout, node->home->tier) : NO_TIER,
		.heat = heat_of(volume, node, now),
		.age = now - node->names.level_since,
		.rested = moved_at ? now - moved_at : INT64_MAX,
		.cacheable = role_is_immutable(record->role) && !node->open.writers && record->links &&
			     !node->missing && !node->place.move_error && !node->durability.error,
		.movable = is_movable(node),
		.pausable = is_pausable(node),
		.held = node->open.passed && !node->space.stranded,
		.stays_local = !relocate_may_upload(node) || (record->role == ROLE_META && !node->names.pin &&
							      !node->names.rule && !is_discarded(layout, node)),
		.damaged = node->place.move_error,
		.diverted = node->place.diverted,
		.syncs = heat_of_syncs(volume, node, now),
		.discarded = is_discarded(layout, node),
		.reused = record->role == ROLE_WAL && node->open.reused,
	};

	file.idle = heat_idle_time(node, now);
	/* Most deleted files are closed a moment later. One that lingers holds its room like any other. */
	if (!record->links && node->open.count && !node->open.writers && !is_stuck(node))
		file.movable |= use_is_idle(layout->config, &file);

	for (unsigned i = 0; node->cache.extents && i < layout->count; i++) {
		struct extents_share share = extents_share(node, layout->tiers[i]);

		file.copies |= (unsigned)share.is_whole << i;
		file.cached[i] = (float)MIN((double)share.bytes / (double)record->size, 1);
	}
	return file;
}

static bool has_key_tree(struct volume *volume, node_id id)
{
	AUTO_NODE struct node *directory = node_get(volume, id);

	if (!directory)
		return false;
	LOCKED(&directory->lock);
	return directory->place.has_key_tree;
}

struct file_view view_of_file(struct volume *volume, const struct layout *layout, struct node *node, int64_t now)
{
	struct file_view file = describe(volume, layout, node, now);

	file.rank = file.level == NO_LEVEL ? NO_RANK : level_rank(volume, node);
	file.checkpoint_only = file.movable && engine_is_checkpoint(volume, node);
	if (file.role == ROLE_TABLE) {
		struct engine_traits traits = engine_traits(volume, node);

		file.unranked = traits.is_unreadable;
		file.queued = traits.is_fifo;
	}
	file.is_key_tree = role_is_immutable(file.role) && has_key_tree(volume, file.directory);
	if (file.cacheable && file.heat >= LEAST_SAMPLED_HEAT && file.home > 0) {
		AUTO_EXTENTS struct extents_file extents = {0};

		file.hot_share = extents_open(volume, node, &extents) ? extents_hot_share(&extents) : 0;
	}
	return file;
}

struct drive *view_choose_drive(const struct volume *volume, const struct tier *tier, uint64_t size, uint32_t shunned)
{
	struct device_view views[MAX_DEVICES];
	struct drive *drives[MAX_DEVICES];
	int64_t now = clock_now();
	unsigned count = 0;

	for (uint32_t rest = tier->devices & ~shunned; rest; rest &= rest - 1) {
		struct drive *drive = volume_first_drive(volume, rest);

		drives[count] = drive;
		views[count++] = (struct device_view){
			.available = drive_is_available(drive, now),
			.free = space_free_on_drive(drive) + drive->cached,
			.writers = drive->writers + drive->movers,
			.busy = drive->busy,
			.used = drive->used,
		};
	}
	int chosen = count ? placement_device(views, count, size) : -1;
	return chosen < 0 ? NULL : drives[chosen];
}

void view_set_pricing(struct volume *volume, const struct pricing *pricing)
{
	volume->place.extra = pricing->extra;
	volume->place.closed = pricing->closed;
	volume->place.takes_values = pricing->takes_values;
	for (unsigned rank = 0; rank < RANKS; rank++)
		volume->place.headroom[rank] = pricing->headroom[rank];
	volume->place.price = pricing->price;
	volume->place.extent_worth = pricing->extent_worth;
	volume->place.miss_worth = pricing->miss_worth;
}

void view_set_reads(struct volume *volume, double read_share, bool has_untimed_reads)
{
	volume->place.read_share = read_share;
	volume->place.has_untimed_reads = has_untimed_reads;
}

void view_set_logging(struct volume *volume, bool is_logging)
{
	volume->place.is_logging = is_logging;
}

void view_set_written(struct volume *volume, int64_t now)
{
	volume->place.written_at = now;
}

enum stall view_set_stall(struct volume *volume, enum stall stall)
{
	return atomic_exchange(&volume->place.stall, stall);
}

void view_set_key_tree(struct node *directory, bool is_key_tree)
{
	LOCKED(&directory->lock);
	directory->place.has_key_tree = is_key_tree;
}

void view_set_has_job(struct node *node, bool has_job)
{
	LOCKED(&node->lock);
	node->place.has_job = has_job;
}
