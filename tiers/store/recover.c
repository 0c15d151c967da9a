/* Recovery: bringing the map and the devices into agreement.
 *
 * 1. A killed process leaves commits and objects that are visible but not durable. The map was synced when it was
 *    opened, the entries of objects/ are synced first here, and a home is synced before its twin goes.
 * 2. Rows are corrected, durably, before any object is removed; objects are removed, durably, before their rows.
 * 3. Bytes that may be a file's only copy are set aside, never removed.
 * 4. Where an earlier worker failed to sync objects/, no entry becomes durable, and no row of a deleted file goes. */
#include "tiers/files.h"
#include "tiers/label.h"
#include "tiers/store/inventory.h"

#include <errno.h>
#include <inttypes.h>
#include <string.h>

static void set_aside_entry(struct device *device, const char *entry)
{
	int result = object_set_aside(device, entry);

	if (result < 0)
		log_warning("the map does not explain %s/objects/%s, and it cannot be moved: %s", device->path, entry,
			    strerror(-result));
	else
		log_warning("the map does not explain %s/objects/%s; it is now in %s/lost+found", device->path, entry,
			    device->path);
}

static int set_aside_stray(UNUSED void *context, struct device *device, const char *entry)
{
	/* NFS keeps a file that was removed while open under such a name. */
	if (strncmp(entry, ".nfs", 4) != 0)
		set_aside_entry(device, entry);
	return 0;
}

static int sync_entries(struct store *store, uint32_t devices, struct error *error)
{
	for (unsigned i = 0; i < store->device_count; i++) {
		struct device *device = store->devices[i];
		int result = devices >> i & 1 && !device_entries_failure(device) ? device_sync_removals(device) : 0;

		if (result < 0 && result != -EROFS && !store_can_spare(store, device))
			return error_set(error, result, "tier \"%s\": cannot sync %s/objects: %s", device->tier_name,
					 device->path, strerror(-result));
	}
	return 0;
}

/* Refuses while a passthrough or direct writer of a dead daemon still has a file open. Its engine's lock file does not
 * exclude a second engine on the new mount. */
static int refuse_writers(const struct inventory *inventory, struct error *error)
{
	for (size_t i = 0; i < inventory->object_count; i++) {
		const struct found_object *object = &inventory->objects[i];
		const struct item *item = object->item;
		char path[PATH_MAX];

		if (object->name.kind != OBJECT_HOME ||
		    (item && item->record.durability == DURABLE_ALL && item->record.device))
			continue;
		if (object_has_writers(object->device, &object->name) > 0)
			return error_set(
				error, -EBUSY,
				"a process from an earlier mount still has %s open for writing, on tier \"%s\"; "
				"stop it first (fuser -v %s/objects/* names it)",
				inventory_path(inventory, item, path), object->device->tier_name, object->device->path);
	}
	return 0;
}

struct loss {
	const struct inventory *inventory;
	const struct item *item;
};

static int log_loss(void *context, const struct map_name *name)
{
	const struct loss *loss = context;
	char path[PATH_MAX];

	inventory_path(loss->inventory, inventory_find(loss->inventory, name->parent), path);
	log_warning("lost with its tier: %s/%s (%" PRIu64 " bytes)", name->parent == ROOT_ID ? "" : path, name->name,
		    loss->item->record.size);
	return 0;
}

static int settle(struct inventory *inventory, struct item *item, const struct recovery *recovery)
{
	struct store *store = inventory->store;
	struct record *record = &item->record;
	char path[PATH_MAX];

	item->is_open = recovery->is_open && recovery->is_open(recovery->context, record->id);
	item->to_remove = record->links == 0 && item->name_count == 0 && !item->is_open && record->id != ROOT_ID;
	if (item->to_remove || !S_ISREG(record->mode))
		return 0;
	int result = home_settle(inventory, item);
	if (result < 0 || !item->missing)
		return result;
	if (store_device(store, record->device) || item->is_open) {
		log_error("%s is missing from its tier; restore it from a backup, or remove it",
			  inventory_path(inventory, item, path));
		return 0;
	}
	char key[GIVEN_UP_KEY_SIZE];
	int64_t keeps_names;
	result = map_value_get(store->map, device_given_up_key(record->device, key), &keeps_names);
	if (result < 0)
		return result;
	if (!keeps_names) {
		item->to_remove = item->changed = true;
		record->links = 0;
	}
	return map_names_of(store->map, record->id, log_loss, &(struct loss){inventory, item});
}

static int settle_all(struct inventory *inventory, const struct recovery *recovery, struct error *error)
{
	for (size_t i = 0; i < inventory->item_count; i++) {
		char path[PATH_MAX];
		int result = settle(inventory, &inventory->items[i], recovery);

		if (result < 0)
			return error_set(error, result, "cannot recover %s: %s",
					 inventory_path(inventory, &inventory->items[i], path), strerror(-result));
	}
	return 0;
}

static int save_item(struct map *map, struct item *item)
{
	if (!item->changed)
		return 0;
	int result = item->to_remove ? map_names_remove(map, item->record.id) : 0;
	if (result == 0)
		result = map_node_update(map, &item->record);
	return result < 0 ? result : 1;
}

static int remove_item(struct map *map, struct item *item)
{
	if (!item->to_remove)
		return 0;
	for (size_t i = 0; i < item->object_count; i++)
		if (item->objects[i].keep)
			return 0;
	int result = map_node_remove(map, item->record.id);
	return result < 0 ? result : 1;
}

static int mark_in_use(struct inventory *inventory)
{
	struct map *map = inventory->store->map;
	int result = map_begin(map);

	if (inventory->object_count)
		map_skip_ids(map, inventory->objects[inventory->object_count - 1].name.id);
	if (result == 0)
		result = map_reserve_ids(map, false);
	if (result == 0)
		result = map_value_set(map, "clean", 0);
	return map_end_durably(map, result);
}

/* Whether the twin, the second object that an interrupted move left, can go: the home is durable and complete. */
static bool twin_is_spare(const struct item *item, const struct found_object *twin)
{
	struct stat home_status, twin_status;
	struct object *home;

	if (!item->home || object_stat_name(twin->device, &twin->name, &twin_status) < 0 ||
	    object_open(item->home->device, &item->home->name, 0, &home) < 0)
		return false;
	bool durable = object_sync(home) == 0 && object_stat(home, &home_status) == 0;
	object_unref(home);
	if (!durable)
		return false;
	if (item->record.durability == DURABLE_ALL)
		return (uint64_t)home_status.st_size == item->record.size;
	return home_status.st_size >= twin_status.st_size;
}

static bool home_has_wrong_size(const struct item *item)
{
	struct stat status;

	return item->home && object_stat_name(item->home->device, &item->home->name, &status) == 0 &&
	       (uint64_t)status.st_size != item->record.size;
}

enum fate { KEEP, REMOVE, SET_ASIDE };

static enum fate judge(const struct store *store, const struct recovery *recovery, const struct found_object *object)
{
	const struct item *item = object->item;

	/* A device from another epoch may have bytes that the map knows nothing of. */
	if (store->private->mismatched && object->name.kind == OBJECT_HOME)
		return item && object == item->home ? KEEP : SET_ASIDE;
	if (item && item->to_remove && !item->missing)
		return REMOVE;
	switch (object->name.kind) {
	case OBJECT_HOME:
		if (item && object == item->home)
			return KEEP;
		return item && twin_is_spare(item, object) ? REMOVE : SET_ASIDE;
	case OBJECT_LENGTH:
	case OBJECT_JOURNAL:
		if (!item || !item->home)
			return SET_ASIDE;
		return (item->is_open || item->sync_failed) && object->device == item->home->device ? KEEP : REMOVE;
	case OBJECT_CURSOR:
		return item && item->is_open ? KEEP : REMOVE;
	case OBJECT_COPY:
		if (!item || !item->home || !item_has_copy(item, object))
			return REMOVE;
		return recovery->keeps_copies || home_has_wrong_size(item) ? KEEP : REMOVE;
	default:
		return REMOVE;
	}
}

static int sweep_object(struct inventory *inventory, const struct recovery *recovery, struct found_object *object,
			struct error *error)
{
	const struct item *item = object->item;
	enum fate fate = judge(inventory->store, recovery, object);
	char entry[OBJECT_NAME_SIZE];

	object->keep = fate == KEEP;
	if (fate == KEEP)
		return 0;
	object_name_format(entry, &object->name);
	if (fate == SET_ASIDE) {
		set_aside_entry(object->device, entry);
		return 0;
	}
	int result = object_remove(object->device, &object->name);
	if (result == 0)
		return 0;
	/* A leftover length or journal would corrupt later writes at the next recovery. Any other only wastes space. */
	if (object_amends_home(object->name.kind))
		return error_set(error, result, "cannot remove %s/objects/%s: %s", object->device->path, entry,
				 strerror(-result));
	log_warning("cannot remove %s/objects/%s: %s", object->device->path, entry, strerror(-result));
	object->keep = item && item->to_remove;
	return 0;
}

static int sweep_label(void *context, node_id id, const char *entry)
{
	const struct inventory *inventory = context;
	const struct item *item = inventory_find(inventory, id);
	int result = item && !item->to_remove ? 0 : file_remove(inventory->store->private->labels_fd, entry);

	if (result < 0)
		log_warning("cannot remove the label %s: %s", entry, strerror(-result));
	map_skip_ids(inventory->store->map, id);
	return 0;
}

static int sweep(struct inventory *inventory, const struct recovery *recovery, struct error *error)
{
	uint32_t touched = 0;

	for (size_t i = 0; i < inventory->object_count; i++) {
		struct found_object *object = &inventory->objects[i];
		int result = sweep_object(inventory, recovery, object, error);

		if (result < 0)
			return result;
		touched |= (uint32_t)!object->keep << object->device->index;
	}
	int result = label_scan(inventory->store->anchor, sweep_label, inventory);
	if (result < 0)
		return error_set(error, result, "cannot list %s/labels: %s", inventory->store->anchor->path,
				 strerror(-result));
	return sync_entries(inventory->store, touched, error);
}

/* Labels are not synced, so after a power cut rewrite those of the nodes that changed last. */
static void doubt_recent_labels(struct inventory *inventory)
{
	enum { WRITEBACK_SECONDS = 120 };
	time_t last = 0;

	for (size_t i = 0; i < inventory->item_count; i++)
		last = MAX(last, inventory->items[i].record.ctime.tv_sec);
	for (size_t i = 0; i < inventory->item_count; i++)
		if (inventory->items[i].record.ctime.tv_sec >= last - WRITEBACK_SECONDS)
			inventory->items[i].record.label_stale = true;
}

static int report(const struct item *item, const struct recovery *recovery)
{
	struct found found = {
		.record = item->record,
		.parent = item->parent,
		.name = item->name,
		.allocated = item->allocated,
		.missing = item->missing,
		.sync_failed = item->sync_failed,
	};
	const struct found_object *journal = item_object(item, OBJECT_JOURNAL, item->record.device);

	found.has_journal = journal && journal->keep;
	return recovery->visit(recovery->context, &found);
}

static int map_error(const struct store *store, int result, struct error *error)
{
	if (result == 0)
		return 0;
	return error_set(error, result, "cannot write the map in %s: %s", store->state_path, strerror(-result));
}

static bool removals_are_durable(const struct store *store)
{
	for (unsigned i = 0; i < store->device_count; i++)
		if (device_entries_failure(store->devices[i]) && !store_can_spare(store, store->devices[i]))
			return false;
	return true;
}

static int end_mismatch(struct store *store)
{
	if (!store->private->mismatched)
		return 0;
	store->private->mismatched = false;
	int result = map_begin(store->map);
	return map_end_durably(store->map, result < 0 ? result : map_value_set(store->map, "mismatched", 0));
}

static int reconcile(struct inventory *inventory, const struct recovery *recovery, struct error *error)
{
	struct store *store = inventory->store;
	int result = store->was_clean ? 0 : sync_entries(store, UINT32_MAX, error);

	if (result == 0)
		result = inventory_take(inventory, error);
	if (result == 0 && !store->private->resuming)
		result = refuse_writers(inventory, error);
	if (result == 0)
		result = settle_all(inventory, recovery, error);
	if (result == 0)
		result = map_error(store, inventory_commit(inventory, save_item), error);
	if (result == 0)
		result = map_error(store, mark_in_use(inventory), error);
	if (result == 0)
		result = sweep(inventory, recovery, error);
	if (result == 0 && removals_are_durable(store))
		result = map_error(store, inventory_commit(inventory, remove_item), error);
	if (result == 0)
		result = map_error(store, end_mismatch(store) ?: join_upgrade(store), error);
	return result;
}

int store_recover(struct store *store, const struct recovery *recovery, struct error *error)
{
	struct inventory inventory = {.store = store, .stray = set_aside_stray};
	int result = reconcile(&inventory, recovery, error);

	if (!store->was_clean && !store->private->resuming)
		doubt_recent_labels(&inventory);
	for (size_t i = 0; result == 0 && recovery->visit && i < inventory.item_count; i++) {
		result = inventory.items[i].to_remove ? 0 : report(&inventory.items[i], recovery);
		if (result < 0)
			error_set(error, result, "cannot load the volume: %s", strerror(-result));
	}
	inventory_release(&inventory);
	return result;
}
