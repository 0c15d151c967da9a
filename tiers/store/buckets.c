/* Devices in an object store (tiers/bucket/bucket.h) as members of the volume. A bucket's catalog stands in for its
 * directory, and is kept on the anchor. */
#include "tiers/store/buckets.h"

#include "tiers/bucket/bucket.h"

#include <errno.h>
#include <string.h>

#define START_PATIENCE (5 * SECOND)

static bool may_host(const struct survey *survey, const struct tier_dir *dir)
{
	return !dir->is_bucket && dir->state == TIER_DIR_MARKED && !dir->is_silent &&
	       !strcmp(dir->marker.volume_id, survey->volume_id);
}

/* A catalog is on a cache only if its tier has just become one. Other caches may hang, and are not asked. */
static int find_host(struct survey *survey, const struct tier_dir *dir, struct device **host)
{
	int64_t latest = -1;

	for (int caches = 0; caches < 2 && latest < 0 && !(caches && survey->store->device_count); caches++) {
		FOR_EACH_DIR(other, survey)
		{
			int64_t moves = may_host(survey, other) && other->cache_only == caches
						? catalog_find(other->device, tier_dir_tier(survey, dir))
						: -ENOENT;

			if (moves < 0 && moves != -ENOENT && !caches)
				return tier_dir_error(survey, dir, (int)moves, "cannot read its catalog in %s: %s",
						      other->path, strerror((int)-moves));
			*host = moves > latest ? other->device : *host;
			latest = MAX(latest, moves);
		}
	}
	return 0;
}

static int attach(struct tier_dir *dir, struct device *host)
{
	int result = bucket_attach(dir->new_bucket, host, &dir->device);

	if (result == 0)
		dir->new_bucket = NULL;
	return result;
}

static int is_home(UNUSED void *context, UNUSED const char *entry, const struct object_name *name)
{
	return name && name->kind == OBJECT_HOME;
}

int buckets_examine(struct survey *survey, struct tier_dir *dir)
{
	struct device *host = NULL;
	struct error cause;
	int result = bucket_create(&survey->config->tiers[dir->tier], &dir->new_bucket, &cause);

	if (result < 0)
		return tier_dir_error(survey, dir, result, "%s", cause.text);
	dir->state = TIER_DIR_EMPTY;
	result = match_is_given_up(survey, tier_dir_tier(survey, dir)) ? 0 : find_host(survey, dir, &host);
	if (result < 0 || !host)
		return result;
	result = attach(dir, host) ?: marker_read(dir->device->root_fd, &dir->marker);
	if (result < 0)
		return tier_dir_error(survey, dir, result, "cannot read its catalog in %s/" CATALOGS_DIRECTORY ": %s",
				      host->path, strerror(-result));
	dir->has_homes = object_scan(dir->device, is_home, NULL) != 0;
	dir->state = TIER_DIR_MARKED;
	return 0;
}

static int check_objects(struct survey *survey, struct tier_dir *dir, int standing, struct s3_call *call)
{
	const struct store_private *private = survey->store->private;
	char names[600];
	int gone = bucket_audit(dir->device->bucket, names, sizeof(names), call);

	if (gone < 0)
		return tier_dir_error(survey, dir, gone, "%s", call->error.text);
	if (gone && standing == BUCKET_UNCLAIMED && private->mountpoint && !private->ignore_mismatch)
		return tier_dir_error(
			survey, dir, -ESTALE,
			"%s has no marker of this volume, and lacks %s. Check the tier's path and endpoint", dir->path,
			names);
	if (!gone || !private->mountpoint || private->ignore_mismatch)
		return 0;
	return tier_dir_error(
		survey, dir, -ESTALE,
		"%d file%s gone from %s: %s. Are the local disks from a snapshot older than the retention? "
		"Restore a newer one, or go on without those files with --ignore-mismatch; keigoctl fsck "
		"lists them",
		gone, gone == 1 ? " is" : "s are", dir->path, names);
}

static int check_bucket(struct survey *survey, struct tier_dir *dir)
{
	const struct store_private *private = survey->store->private;
	struct s3_call call = {.patience = START_PATIENCE};
	int standing = bucket_look(dir->new_bucket ?: dir->device->bucket, survey->volume_id, &call);

	/* The database can start during an outage, as it can go on during one. But a copy of the volume may be too
	 * old, and has to be checked. */
	if (standing == -EAGAIN && dir->row && private->mountpoint && bucket_is_in_place(dir->device->bucket)) {
		log_warning("tier \"%s\": %s; reads of its files wait until it is back", tier_dir_tier(survey, dir),
			    call.error.text);
		return 0;
	}
	if (standing < 0)
		return tier_dir_error(survey, dir, standing, "%s", call.error.text);
	if (standing == BUCKET_FOREIGN)
		return tier_dir_error(
			survey, dir, -EXDEV,
			"%s belongs to another volume; give each volume a prefix of its own, or empty this "
			"one if that volume is gone",
			dir->path);
	bool is_current = standing == BUCKET_OWNER || standing == BUCKET_MOVED;
	return dir->has_homes && (!is_current || !private->mountpoint) ? check_objects(survey, dir, standing, &call)
								       : 0;
}

int buckets_check_host(struct survey *survey, const struct tier_dir *dir)
{
	FOR_EACH_CONST_DIR(host, survey)
	if (dir->is_bucket && dir->device && host->skipped && host->device == dir->device->host)
		return tier_dir_error(survey, dir, -ENXIO,
				      "its catalog is in %s, which cannot be used as a cache; make that a tier again",
				      host->path);
	return 0;
}

int buckets_check(struct survey *survey)
{
	/* A new worker takes over what the first has checked, and must not wait for the network. */
	bool is_resuming = survey->store->private->resuming && !survey->store->device_count;
	int result = 0;

	FOR_EACH_DIR(dir, survey)
	{
		if (result < 0 || !dir->is_bucket || dir->skipped)
			continue;
		if (!dir->in_store)
			result = buckets_check_host(survey, dir) ?: is_resuming ? 0 : check_bucket(survey, dir);
		else if (!bucket_reconfigure(dir->device->bucket, &survey->config->tiers[dir->tier]))
			result = tier_dir_error(survey, dir, -EBUSY,
						"endpoint, region and storage_class cannot change while %s is in use; "
						"unmount first",
						dir->path);
	}
	return result;
}

int buckets_make_catalog(struct survey *survey, struct tier_dir *dir)
{
	struct device *host = survey->store->anchor ?: state_best_dir(survey)->device;

	return catalog_create(host, tier_dir_tier(survey, dir)) ?: attach(dir, host);
}

int buckets_mark_store(struct survey *survey, struct tier_dir *dir)
{
	struct s3_call call = {.patience = START_PATIENCE};
	int standing = bucket_renew(dir->device->bucket, survey->store->volume_id, &call);

	if (standing >= 0 && standing != BUCKET_FOREIGN)
		return 0;
	if (standing == BUCKET_FOREIGN || standing == -EEXIST)
		return tier_dir_error(survey, dir, -EXDEV, "another volume has just taken %s", dir->path);
	return tier_dir_error(survey, dir, standing, "%s", call.error.text);
}

/* Removes what a crash in the middle of a move has left. */
static void remove_former_catalogs(struct store *store, const struct device *device)
{
	for (unsigned i = 0; i < store->device_count; i++) {
		struct device *other = store->devices[i];

		if (other != device->host && !other->is_remote && !other->cache_only &&
		    catalog_remove(other, device->tier_name) < 0)
			log_warning("cannot remove a former catalog in %s", other->path);
	}
}

static bool has_bucket(const struct store *store, const char *tier)
{
	for (unsigned i = 0; i < store->device_count; i++)
		if (store->devices[i]->bucket && strcmp(store->devices[i]->tier_name, tier) == 0)
			return true;
	return false;
}

static int reach(const struct store *store, const struct tier_config *tier, struct error *error)
{
	struct s3_call call = {.patience = START_PATIENCE};
	struct bucket *bucket = NULL;
	int result = bucket_create(tier, &bucket, &call.error) ?: bucket_look(bucket, store->volume_id, &call);

	bucket_destroy(bucket);
	return result < 0 ? error_set(error, result, "tier \"%s\": %s", tier->name, call.error.text) : 0;
}

int store_reach_buckets(const struct store *store, const struct config *config, struct error *error)
{
	int result = 0;

	for (unsigned i = 0; result == 0 && i < config->tier_count; i++)
		if (config->tiers[i].is_bucket && !has_bucket(store, config->tiers[i].name))
			result = reach(store, &config->tiers[i], error);
	return result;
}

void store_settle_buckets(struct store *store)
{
	for (unsigned i = 0; i < store->device_count; i++) {
		struct device *device = store->devices[i], *anchor = store->anchor;

		if (!device->bucket)
			continue;
		int result = device->host == anchor ? 0 : catalog_move(device, anchor);
		if (result < 0)
			log_error("tier \"%s\": cannot move its catalog from %s to %s: %s", device->tier_name,
				  device->host->path, anchor->path, strerror(-result));
		remove_former_catalogs(store, device);
	}
}

int store_start_buckets(struct store *store, uint64_t memory)
{
	int result = 0;

	for (unsigned i = 0; result == 0 && i < store->device_count; i++) {
		if (!store->devices[i]->bucket)
			continue;
		bucket_limit_memory(store->devices[i]->bucket, memory);
		result = bucket_start(store->devices[i]->bucket, store->volume_id);
	}
	return result;
}

void store_outdate_snapshots(struct store *store)
{
	for (unsigned i = 0; i < store->device_count; i++)
		if (store->devices[i]->bucket)
			bucket_renew_soon(store->devices[i]->bucket);
}

void store_cancel_buckets(struct store *store)
{
	for (unsigned i = 0; i < store->device_count; i++)
		if (store->devices[i]->bucket)
			bucket_cancel(store->devices[i]->bucket);
}

uint32_t store_catalog_devices(const struct store *store)
{
	uint32_t hosts = 0;

	for (unsigned i = 0; i < store->device_count; i++)
		if (store->devices[i]->bucket)
			hosts |= UINT32_C(1) << store->devices[i]->host->index;
	return hosts;
}
