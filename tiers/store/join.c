/* The stage of opening that writes: creates a volume, adds new devices and forgets lost ones. See private.h for the
 * order. */
#include "tiers/files.h"
#include "tiers/store/buckets.h"
#include "tiers/store/private.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

static int make_tier_dir(struct tier_dir *dir)
{
	if (dir->state != TIER_DIR_ABSENT || dir->skipped)
		return 0;
	AUTO_CLOSE int fd = directory_make_with_parents(dir->path);
	int result = fd < 0 ? fd : tier_dir_open(dir);
	if (result == 0)
		dir->state = TIER_DIR_EMPTY;
	return result;
}

int join_create(struct survey *survey)
{
	FOR_EACH_DIR(dir, survey)
	{
		int result = dir->cache_only ? 0 : make_tier_dir(dir);

		if (result < 0)
			return tier_dir_error(survey, dir, result, "cannot create %s: %s", dir->path,
					      strerror(-result));
	}
	int result = state_make(survey, survey->state_path);
	if (result == 0 && survey->is_new)
		result = marker_new_volume_id(survey->volume_id);
	if (result == 0)
		result = map_create(survey->state_path, MAP_DRAFT, survey->volume_id);
	if (result == 0 && survey->is_new)
		result = map_install(survey->state_path, MAP_DRAFT);
	if (result < 0)
		return error_set(survey->error, result, "cannot create the map in %s: %s", survey->state_path,
				 strerror(-result));
	return 0;
}

/* Fills in the marker's list of caches and their mount depths. An absent cache keeps the depth last recorded. */
static void describe_caches(const struct survey *survey, const struct tier_dir *dir, struct marker *marker)
{
	struct cache_place places[MAX_DEVICES];
	unsigned count = 0;

	FOR_EACH_CONST_DIR(cache, survey)
	{
		const struct cache_place *known = caches_recall(survey, cache);
		unsigned depth = cache->mounting.depth;

		if (dir->cache_only || cache->given_up || !(cache->cache_only || cache->skipped))
			continue;
		if (cache->skipped && known)
			depth = known->depth;
		else if (cache->skipped && !cache->predecessor)
			continue;
		else if (cache->skipped && !tier_dir_has_own_mount(survey, cache))
			depth++; /* format 1 recorded no depth, but its mount must be deeper */
		places[count++] = (struct cache_place){marker_hash(cache->path), depth};
	}
	memcpy(marker->caches, places, count * sizeof(*places));
	marker->cache_count = count;
	marker->serves = dir->cache_only ? survey_served(survey) : 0;
}

static void list_members(const struct survey *survey, const struct tier_dir *dir, struct marker *marker)
{
	marker->member_count = 0;
	FOR_EACH_CONST_DIR(member, survey)
	if (!dir->cache_only && !member->cache_only && !member->skipped)
		memcpy(marker->members[marker->member_count++], tier_dir_tier(survey, member), TIER_NAME_SIZE);
}

static int mark(struct survey *survey, struct tier_dir *dir)
{
	struct marker *marker = &dir->marker;

	*marker = (struct marker){.format = FORMAT_VERSION, .serves = dir->cache_only ? survey_served(survey) : 0};
	memcpy(marker->volume_id, survey->store->volume_id, VOLUME_ID_SIZE);
	memcpy(marker->tier, tier_dir_tier(survey, dir), TIER_NAME_SIZE);
	dir->epochs = (struct epochs){0};
	int result = cache_empty(dir->device);
	if (result == 0)
		result = file_remove(dir->device->root_fd, STAMP_FILE);
	if (result == 0)
		result = marker_new_device_id(&marker->device);
	if (result == 0)
		result = marker_write(dir->device->root_fd, marker);
	if (result == 0)
		dir->state = TIER_DIR_MARKED;
	return result;
}

static void describe(struct tier_dir *dir)
{
	dir->device->id = dir->marker.device;
	dir->device->cache_only = dir->cache_only;
	memcpy(dir->device->tier_name, dir->marker.tier, TIER_NAME_SIZE);
}

static int prepare(struct survey *survey, struct tier_dir *dir)
{
	struct failures *failures = survey->store->private->failures;
	int result = dir->is_bucket && !dir->device ? buckets_make_catalog(survey, dir) : make_tier_dir(dir);

	if (result < 0)
		return tier_dir_error(survey, dir, result, "cannot create %s: %s", dir->path, strerror(-result));
	if (dir->state != TIER_DIR_MARKED)
		result = mark(survey, dir);
	else if (!dir->row || survey->mismatched)
		result = extents_remove(dir->device);
	describe(dir);
	if (result == 0 && failures && device_share_failures(dir->device, failures) < 0)
		return tier_dir_error(survey, dir, -ENOBUFS, "too many devices have joined this mount; mount again");
	if (result == 0 && !dir->is_bucket)
		result = device_prepare(dir->device, survey->config->tiers[dir->tier].driver);
	/* An earlier attempt may have died before it synced. */
	if (result == 0 && !dir->row)
		result = sys_sync_dir(dir->device->root_fd);
	if (result == 0 && !dir->row)
		result = directory_sync_entry(dir->device->root_fd);
	if (result < 0)
		return tier_dir_error(survey, dir, result, "cannot write to %s: %s", dir->path, strerror(-result));
	return dir->is_bucket && !dir->row ? buckets_mark_store(survey, dir) : 0;
}

static int prepare_or_go_without(struct survey *survey, struct tier_dir *dir)
{
	int result = buckets_check_host(survey, dir) ?: prepare(survey, dir);
	char cause[128];

	if (result == 0 || !dir->cache_only || survey->is_new || dir->has_homes || (dir->row && dir->row->files))
		return result;
	snprintf(cause, sizeof(cause), "cannot be written to: %s", strerror(-result));
	tier_dir_go_without(survey, dir, cause);
	survey->error->text[0] = '\0';
	return 0;
}

static bool is_joining(const struct tier_dir *dir)
{
	return !dir->skipped && !dir->in_store;
}

char *device_given_up_key(uint32_t device, char key[GIVEN_UP_KEY_SIZE])
{
	snprintf(key, GIVEN_UP_KEY_SIZE, "given-up.%u", device);
	return key;
}

static int forget_device(struct map *map, const struct device_row *row)
{
	char key[GIVEN_UP_KEY_SIZE];
	int result = map_device_forget(map, row->id);

	return result || !row->files || row->is_volatile ? result
							 : map_value_set(map, device_given_up_key(row->id, key), 1);
}

static int forget_devices(struct survey *survey)
{
	struct map *map = survey->store->map;
	char key[LOST_KEY_SIZE];
	int result = map_begin(map);

	for (unsigned i = 0; result == 0 && i < survey->row_count; i++)
		if (survey->forget[i])
			result = forget_device(map, &survey->rows[i]);
	FOR_EACH_DIR(dir, survey)
	if (result == 0 && dir->given_up)
		result = map_value_set(map, tier_dir_lost_key(dir, key), 1);
	return map_end_durably(map, result);
}

static int save_tier_dir(struct map *map, const struct tier_dir *dir)
{
	const struct device_row *missed = dir->predecessor ?: dir->row;

	if (dir->skipped) /* an impossible epoch, so that it is emptied if it comes back */
		return missed ? map_epochs_set(map, missed->id, (struct epochs){-1, -1}) : 0;
	if (dir->in_store && dir->cache_only == dir->device->cache_only)
		return 0;
	int result = map_device_save(map, dir->device, dir->cache_only);
	if (result == 0 && !dir->in_store)
		result = map_epochs_set(map, dir->device->id, dir->epochs);
	if (result == 0 && dir->predecessor)
		result = map_device_forget(map, dir->predecessor->id);
	return result;
}

static int save_devices(struct survey *survey)
{
	struct map *map = survey->store->map;
	int result = map_begin(map);

	FOR_EACH_DIR(dir, survey)
	if (result == 0)
		result = save_tier_dir(map, dir);
	if (result == 0 && survey->mismatched)
		result = map_value_set(map, "mismatched", 1) ?: map_value_set(map, "clean", 0);
	return map_end_durably(map, result);
}

void join_absences(struct survey *survey)
{
	struct store *store = survey->store;

	for (unsigned i = 0; i < survey->absence_count; i++) {
		bool is_news = true;

		for (unsigned j = 0; j < store->absence_count; j++)
			is_news &= strcmp(survey->absences[i].text, store->absences[j].text) != 0;
		if (is_news && store->private->mountpoint)
			log_warning("%s", survey->absences[i].text);
	}
	LOCKED(&store->absences_lock);
	memcpy(store->absences, survey->absences, sizeof(store->absences));
	store->absence_count = survey->absence_count;
}

static void add_member(struct store *store, struct tier_dir *dir)
{
	struct member *member = &store->private->members[store->device_count];

	member->lock = dir->lock;
	member->loss_refused = dir->loss_refused;
	member->had_files = dir->has_homes;
	member->marker = dir->marker;
	member->epochs = dir->epochs;
	member->mounting = dir->mounting;
	member->written = dir->epochs.seen == 0;
	memcpy(member->resolved, dir->resolved, PATH_MAX);
	describe(dir);
	dir->device->index = store->device_count;
	store->devices[dir->device->index] = dir->device;
	dir->in_store = true;
	store->device_count++;
}

void join_marked(struct survey *survey)
{
	FOR_EACH_DIR(dir, survey)
	{
		if (is_joining(dir) && dir->state == TIER_DIR_MARKED)
			add_member(survey->store, dir);
		if (!dir->in_store)
			continue;
		survey->store->private->members[dir->device->index].had_files |= !dir->cache_only;
		dir->device->cache_only = dir->cache_only;
	}
	join_absences(survey);
}

/* The volume works with the old marker, so a device that is full or read-only keeps it. */
static void rewrite_marker(struct store *store, const struct device *device, const struct marker *marker)
{
	struct marker *current = &store->private->members[device->index].marker;

	if (marker_equal(marker, current))
		return;
	int result = marker_write(device->root_fd, marker);
	if (result < 0)
		log_warning("cannot update %s/" MARKER_FILE ": %s", device->path, strerror(-result));
	else
		*current = *marker;
}

static void update_markers(struct survey *survey)
{
	FOR_EACH_DIR(dir, survey)
	{
		struct marker marker = dir->marker;

		if (!dir->in_store || dir->is_silent)
			continue;
		describe_caches(survey, dir, &marker);
		list_members(survey, dir, &marker);
		rewrite_marker(survey->store, dir->device, &marker);
	}
}

int join_devices(struct survey *survey)
{
	/* Forget old devices first. Once a wiped directory has a new marker, nothing shows what became of the old
	 * device. */
	int result = forget_devices(survey);

	/* Buckets come last, since their catalogs are on the other devices. */
	for (int buckets = 0; result == 0 && buckets < 2; buckets++) {
		FOR_EACH_DIR(dir, survey)
		{
			int failure =
				is_joining(dir) && dir->is_bucket == buckets ? prepare_or_go_without(survey, dir) : 0;

			if (failure < 0)
				return failure;
		}
	}
	if (result == 0)
		result = save_devices(survey);
	if (result < 0)
		return error_set(survey->error, result, "cannot write the map in %s: %s", survey->store->state_path,
				 strerror(-result));
	join_marked(survey);
	update_markers(survey);
	return 0;
}

int join_upgrade(struct store *store)
{
	int result = map_upgrade(store->map);

	for (unsigned i = 0; result == 0 && i < store->device_count; i++) {
		struct marker marker = store->private->members[i].marker;

		marker.format = FORMAT_VERSION;
		rewrite_marker(store, store->devices[i], &marker);
	}
	return result;
}

struct record store_new_directory(node_id id, mode_t permissions)
{
	struct timespec now;

	clock_gettime(CLOCK_REALTIME, &now);
	return (struct record){
		.id = id,
		.mode = S_IFDIR | permissions,
		.uid = geteuid(),
		.gid = getegid(),
		.links = 2,
		.atime = now,
		.mtime = now,
		.ctime = now,
		.durability = DURABLE_ALL,
		.level = NO_LEVEL,
		.label_stale = true,
	};
}

static int ensure_root(struct map *map)
{
	struct record root;
	int result = map_node_get(map, ROOT_ID, &root);

	if (result != -ENOENT)
		return result;
	root = store_new_directory(ROOT_ID, 0755);
	return map_node_restore(map, &root, NULL);
}

int join_root(struct store *store)
{
	int result = map_begin(store->map);

	if (result == 0 && store->private->mountpoint)
		result = map_text_set(store->map, "mountpoint", store->private->mountpoint);
	return map_end_durably(store->map, result < 0 ? result : ensure_root(store->map));
}
