#include "tiers/store/inventory.h"

#include <errno.h>
#include <string.h>

enum { ROWS_PER_COMMIT = 200 };

static int add_item(void *context, const struct record *record)
{
	struct inventory *inventory = context;
	struct item *items =
		array_grow(inventory->items, &inventory->item_capacity, inventory->item_count, sizeof(*items));

	if (!items)
		return -ENOMEM;
	inventory->items = items;
	items[inventory->item_count++] = (struct item){.record = *record};
	return 0;
}

struct item *inventory_find(const struct inventory *inventory, node_id id)
{
	size_t low = 0, high = inventory->item_count;

	while (low < high) {
		size_t middle = low + (high - low) / 2;

		if (inventory->items[middle].record.id < id)
			low = middle + 1;
		else
			high = middle;
	}
	return low < inventory->item_count && inventory->items[low].record.id == id ? &inventory->items[low] : NULL;
}

static int add_name(void *context, const struct map_name *name)
{
	struct item *item = inventory_find(context, name->node);

	if (!item || item->name_count++ > 0)
		return 0;
	item->parent = name->parent;
	item->name = strdup(name->name);
	return item->name ? 0 : -ENOMEM;
}

struct scan {
	struct inventory *inventory;
	struct device *device;
};

static int add_object(void *context, const char *entry, const struct object_name *name)
{
	const struct scan *scan = context;
	struct inventory *inventory = scan->inventory;

	/* Ids are stored as signed numbers and only rise, so none that large is ours. */
	if (!name || name->id > INT64_MAX / 2)
		return inventory->stray ? inventory->stray(inventory->context, scan->device, entry) : 0;
	struct found_object *objects =
		array_grow(inventory->objects, &inventory->object_capacity, inventory->object_count, sizeof(*objects));
	if (!objects)
		return -ENOMEM;
	inventory->objects = objects;
	objects[inventory->object_count++] = (struct found_object){.device = scan->device, .name = *name};
	return 0;
}

static int by_id_and_device(const void *left, const void *right)
{
	const struct found_object *a = left, *b = right;

	if (a->name.id != b->name.id)
		return a->name.id < b->name.id ? -1 : 1;
	return (int)a->device->index - (int)b->device->index;
}

static void attach_objects(struct inventory *inventory)
{
	if (inventory->object_count)
		qsort(inventory->objects, inventory->object_count, sizeof(struct found_object), by_id_and_device);
	for (size_t i = 0, at = 0; i < inventory->object_count; i++) {
		struct found_object *object = &inventory->objects[i];

		while (at < inventory->item_count && inventory->items[at].record.id < object->name.id)
			at++;
		if (at == inventory->item_count || inventory->items[at].record.id != object->name.id)
			continue;
		object->item = &inventory->items[at];
		if (object->item->object_count++ == 0)
			object->item->objects = object;
	}
}

int inventory_take(struct inventory *inventory, struct error *error)
{
	struct store *store = inventory->store;
	int result = map_nodes(store->map, add_item, inventory);

	if (result == 0)
		result = map_names(store->map, add_name, inventory);
	if (result < 0)
		return error_set(error, result, "cannot read the map in %s: %s; run keigoctl fsck", store->state_path,
				 strerror(-result));
	for (unsigned i = 0; i < store->device_count; i++) {
		struct device *device = store->devices[i];

		result =
			device->objects_fd < 0 ? 0 : object_scan(device, add_object, &(struct scan){inventory, device});
		if (result < 0)
			return error_set(error, result, "tier \"%s\": cannot list %s/objects: %s", device->tier_name,
					 device->path, strerror(-result));
	}
	attach_objects(inventory);
	return 0;
}

void inventory_release(struct inventory *inventory)
{
	for (size_t i = 0; i < inventory->item_count; i++) {
		free(inventory->items[i].name);
		free(inventory->items[i].new_home);
	}
	free(inventory->items);
	free(inventory->objects);
	*inventory = (struct inventory){.store = inventory->store};
}

char *inventory_path(const struct inventory *inventory, const struct item *item, char out[PATH_MAX])
{
	char *start = out + PATH_MAX - 1;

	*start = '\0';
	while (item && item->name && strlen(item->name) + strlen(".../") <= (size_t)(start - out)) {
		start -= strlen(item->name);
		memcpy(start, item->name, strlen(item->name));
		*--start = '/';
		item = inventory_find(inventory, item->parent);
	}
	if (!item || item->record.id != ROOT_ID)
		for (int i = 0; i < 3; i++)
			*--start = '.';
	else if (!*start)
		*--start = '/';
	return memmove(out, start, strlen(start) + 1);
}

struct found_object *item_object(const struct item *item, enum object_kind kind, uint32_t device)
{
	for (size_t i = 0; i < item->object_count; i++) {
		struct found_object *object = &item->objects[i];

		if (object->name.kind == kind && object->device->id == device &&
		    (kind != OBJECT_HOME || !strcmp(object->name.stem, item->record.stem)))
			return object;
	}
	return NULL;
}

bool item_has_copy(const struct item *item, const struct found_object *object)
{
	const struct record *record = &item->record;
	bool named = object->name.kind == OBJECT_COPY && !strcmp(object->name.stem, record->stem);

	return named && record->durability == DURABLE_ALL && record->has_checksum &&
	       object->name.tag == record->checksum;
}

int inventory_commit(struct inventory *inventory, int (*change)(struct map *map, struct item *item))
{
	struct map *map = inventory->store->map;
	int result = 0;

	for (size_t next = 0; result == 0 && next < inventory->item_count;) {
		result = map_begin(map);
		for (int rows = 0; result >= 0 && rows < ROWS_PER_COMMIT && next < inventory->item_count;
		     rows += result)
			result = change(map, &inventory->items[next++]);
		result = map_end(map, MIN(result, 0), NULL);
	}
	return result;
}
