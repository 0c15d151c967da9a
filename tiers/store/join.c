/* The writes of opening: a new volume, new devices, forgotten ones. private.h gives their order. */
#include "tiers/files.h"
#include "tiers/label.h"
#include "tiers/store/private.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

static int make_slot(struct survey *survey, struct slot *slot)
{
	if (slot->state != SLOT_ABSENT || slot->skipped)
		return 0;
	AUTO_CLOSE int fd = directory_make(AT_FDCWD, slot->path);
	int result = fd < 0 ? fd : slot_open(slot);
	if (result < 0)
		return slot_error(survey, slot, result, "cannot create %s: %s", slot->path, strerror(-result));
	slot->state = SLOT_EMPTY;
	return 0;
}

/* Returns a descriptor. */
static int make_with_parents(char *path)
{
	for (char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
		*slash = '\0';
		AUTO_CLOSE int fd = file_exists(AT_FDCWD, path) ? -EEXIST : directory_make(AT_FDCWD, path);
		*slash = '/';
		if (fd < 0 && fd != -EEXIST)
			return fd;
	}
	return directory_make(AT_FDCWD, path);
}

int join_create(struct survey *survey)
{
	FOR_EACH_SLOT (slot, survey) {
		int result = make_slot(survey, slot);

		if (result < 0)
			return result;
	}
	AUTO_CLOSE int fd = make_with_parents(survey->state_path);
	int result = MIN(fd, 0);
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

static int mark(struct survey *survey, struct slot *slot)
{
	struct marker *marker = &slot->marker;

	marker->format = FORMAT_VERSION;
	memcpy(marker->volume_id, survey->store->volume_id, VOLUME_ID_SIZE);
	memcpy(marker->tier, slot_tier(survey, slot), TIER_NAME_SIZE);
	int result = marker_new_device_id(&marker->device);
	if (result == 0)
		result = marker_write(slot->device->root_fd, marker);
	if (result == 0)
		slot->state = SLOT_MARKED;
	return result;
}

static void describe(struct slot *slot)
{
	slot->device->id = slot->marker.device;
	slot->device->cache_only = slot->cache_only;
	memcpy(slot->device->tier_name, slot->marker.tier, TIER_NAME_SIZE);
}

static int prepare(struct survey *survey, struct slot *slot)
{
	struct failures *failures = survey->store->private->failures;
	int result = make_slot(survey, slot);

	if (result < 0)
		return result;
	if (slot->state != SLOT_MARKED)
		result = mark(survey, slot);
	describe(slot);
	if (result == 0 && failures && device_share_failures(slot->device, failures) < 0)
		return slot_error(survey, slot, -ENOBUFS, "too many devices have joined this mount; mount again");
	if (result == 0)
		result = device_prepare(slot->device, survey->config->tiers[slot->tier].driver);
	/* An earlier attempt may have died before it synced. */
	if (result == 0 && !slot->is_known)
		result = sys_sync_dir(slot->device->root_fd);
	if (result == 0 && !slot->is_known)
		result = directory_sync_entry(slot->device->root_fd);
	if (result < 0)
		return slot_error(survey, slot, result, "cannot write to %s: %s", slot->path, strerror(-result));
	return 0;
}

static bool is_joining(const struct slot *slot)
{
	return !slot->skipped && !slot->in_store;
}

static int forget_devices(struct survey *survey)
{
	struct map *map = survey->store->map;
	int result = map_begin(map);

	for (unsigned i = 0; result == 0 && i < survey->row_count; i++)
		if (survey->forget[i])
			result = map_device_forget(map, survey->rows[i].id);
	return map_end_durably(map, result);
}

static int save_devices(struct survey *survey)
{
	struct map *map = survey->store->map;
	int result = map_begin(map);

	FOR_EACH_SLOT (slot, survey)
		if (result == 0 && is_joining(slot))
			result = map_device_save(map, slot->device);
	return map_end_durably(map, result);
}

void join_marked(struct survey *survey)
{
	struct store *store = survey->store;

	FOR_EACH_SLOT (slot, survey) {
		if (!is_joining(slot) || slot->state != SLOT_MARKED)
			continue;
		describe(slot);
		slot->device->index = store->device_count;
		store->devices[slot->device->index] = slot->device;
		store->private->locks[slot->device->index] = slot->lock;
		slot->in_store = true;
		store->device_count++;
	}
	if (strcmp(store->degraded, survey->degraded) != 0)
		memcpy(store->degraded, survey->degraded, sizeof(store->degraded));
}

int join_devices(struct survey *survey)
{
	/* Before a wiped directory gets its new marker: afterwards nothing would show what became of the old device. */
	int result = forget_devices(survey);

	FOR_EACH_SLOT (slot, survey) {
		int failure = result == 0 && is_joining(slot) ? prepare(survey, slot) : 0;

		if (failure < 0)
			return failure;
	}
	if (result == 0)
		result = save_devices(survey);
	if (result < 0)
		return error_set(survey->error, result, "cannot write the map in %s: %s", survey->store->state_path,
				 strerror(-result));
	join_marked(survey);
	return 0;
}

static int device_rank(const struct device *device)
{
	return keeping_rank(device->cache_only, device->is_volatile, device->is_remote);
}

/* The anchor stays where it is while it can, so that no other device keeps labels of nodes that are gone. */
static int choose_anchor(struct store *store)
{
	int64_t previous;
	int result = map_value_get(store->map, "anchor", &previous);

	store->anchor = store_device(store, (uint32_t)previous);
	if (result < 0 || (store->anchor && !store->anchor->cache_only))
		return result;
	store->anchor = store->devices[0];
	for (unsigned i = 0; result == 0 && i < store->device_count; i++) {
		if (device_rank(store->devices[i]) > device_rank(store->anchor))
			store->anchor = store->devices[i];
		result = map_labels_expire(store->map, store->devices[i]->has_xattrs ? 0 : store->devices[i]->id);
	}
	if (result == 0)
		result = map_labels_expire(store->map, 0);
	return result < 0 ? result : map_value_set(store->map, "anchor", store->anchor->id);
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

static int note_label_file(void *context, node_id id, UNUSED const char *entry)
{
	struct store_private *private = context;

	private->label_files[id % LABEL_FILE_HINTS] = true;
	return 0;
}

int join_finish(struct store *store, bool with_root)
{
	int result = map_begin(store->map);

	if (result == 0)
		result = choose_anchor(store);
	if (result == 0 && with_root)
		result = ensure_root(store->map);
	result = map_end_durably(store->map, result);
	if (result < 0)
		return result;
	store->private->labels_fd = directory_open(store->anchor->root_fd, "labels");
	if (store->private->labels_fd < 0)
		return store->private->labels_fd;
	return label_scan(store->anchor, note_label_file, store->private);
}
