/* The clean stop, which spares the next recovery a look at each file. */
#include "tiers/store/inventory.h"

/* Raises a file to DURABLE_ALL, unless recovery has work to do on it: its object is elsewhere, has a length or a
 * journal, or is still open for writing. */
static int raise_item(struct map *map, struct item *item)
{
	struct record *record = &item->record;
	const struct found_object *home = item_object(item, OBJECT_HOME, record->device);
	struct stat status;

	if (!S_ISREG(record->mode) || record->durability == DURABLE_ALL || record->links == 0)
		return 0;
	if (record->device || item->object_count) {
		if (!home || item_object(item, OBJECT_LENGTH, record->device) ||
		    item_object(item, OBJECT_JOURNAL, record->device) ||
		    object_has_writers(home->device, &home->name) != 0 ||
		    object_stat_name(home->device, &home->name, &status) < 0)
			return 0;
		device_note_change(home->device);
		if (record->size != (uint64_t)status.st_size)
			record_follow(record, &status);
	}
	record->durability = DURABLE_ALL;
	int result = map_node_update(map, record);
	return result < 0 ? result : 1;
}

static int record_stop(struct map *map)
{
	int result = map_begin(map);

	if (result == 0)
		result = map_reserve_ids(map, true);
	if (result == 0)
		result = map_value_set(map, "clean", 1);
	result = map_end_durably(map, result);
	/* So that the main file alone is the whole map. The stop is clean without it. */
	if (result == 0 && map_checkpoint(map) < 0)
		log_warning("the map's last changes stay in " MAP_FILE "-wal");
	return result;
}

int store_mark_clean(struct store *store)
{
	struct inventory inventory = {.store = store};
	int result = 0;

	for (unsigned i = 0; i < store->device_count; i++) {
		int failure = device_sync_all(store->devices[i]) ?: device_sync_all_failure(store->devices[i]);

		if (result == 0 && !store_can_spare(store, store->devices[i]))
			result = failure;
	}
	if (result == 0)
		result = inventory_take(&inventory, NULL);
	if (result == 0)
		result = inventory_commit(&inventory, raise_item);
	inventory_release(&inventory);
	epochs_catch_up(store);
	if (result == 0)
		return record_stop(store->map);
	UNUSED int also = map_sync(store->map, map_latest(store->map));
	return result;
}
