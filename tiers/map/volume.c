/* What the map knows of the volume as a whole, and of its devices. */
#include "tiers/map/private.h"

#include <errno.h>

const char *map_volume_id(const struct map *map)
{
	return map->volume_id;
}

int map_value_get(struct map *map, const char *key, int64_t *value)
{
	*value = 0;
	int result = query_number(map, "SELECT value FROM volume WHERE key = ?", ARGUMENTS(TEXT(key)), value);
	return result == -ENOENT ? 0 : result;
}

int map_value_set(struct map *map, const char *key, int64_t value)
{
	return query_run(map, "REPLACE INTO volume (key, value) VALUES (?, ?)", ARGUMENTS(TEXT(key), NUMBER(value)));
}

struct text {
	char *bytes;
	size_t size;
};

static int read_text(void *context, sqlite3_stmt *row)
{
	const struct text *text = context;

	column_string(row, 0, text->bytes, text->size);
	return 0;
}

int map_text_get(struct map *map, const char *key, char *text, size_t size)
{
	*text = '\0';
	return query_each(map, "SELECT value FROM volume WHERE key = ?", ARGUMENTS(TEXT(key)), read_text,
			  &(struct text){text, size});
}

int map_text_set(struct map *map, const char *key, const char *text)
{
	return query_run(map, "REPLACE INTO volume (key, value) VALUES (?, ?)", ARGUMENTS(TEXT(key), NAME(text)));
}

struct device_list {
	struct device_row *rows;
	unsigned count, capacity;
};

static int read_device(void *context, sqlite3_stmt *row)
{
	struct device_list *list = context;

	if (list->count == list->capacity)
		return -EBADMSG;
	struct device_row *device = &list->rows[list->count++];
	device->id = sqlite3_column_int64(row, 0);
	column_string(row, 1, device->tier, sizeof(device->tier));
	column_string(row, 2, device->path, sizeof(device->path));
	device->is_volatile = sqlite3_column_int(row, 3);
	device->cache_only = sqlite3_column_int(row, 4);
	device->epochs = (struct epochs){sqlite3_column_int64(row, 5), sqlite3_column_int64(row, 6)};
	device->files = 0;
	return 0;
}

static int count_file(void *context, sqlite3_stmt *row)
{
	const struct device_list *list = context;

	for (unsigned i = 0; i < list->count; i++)
		list->rows[i].files += list->rows[i].id == sqlite3_column_int64(row, 0);
	return 0;
}

int map_devices(struct map *map, struct device_row *rows, unsigned capacity)
{
	struct device_list list = {rows, 0, capacity};

	int result = query_each(map,
				"SELECT id, tier, path, volatile, cache_only,"
				" (SELECT value FROM volume WHERE key = 'seen.' || id),"
				" (SELECT value FROM volume WHERE key = 'next.' || id) FROM devices",
				NULL, read_device, &list);
	if (result == 0)
		result =
			query_each(map, "SELECT device FROM nodes WHERE device AND links > 0", NULL, count_file, &list);
	return result < 0 ? result : (int)list.count;
}

int map_epochs_set(struct map *map, uint32_t device, struct epochs epochs)
{
	return query_run(map, "REPLACE INTO volume (key, value) VALUES ('seen.' || ?1, ?2), ('next.' || ?1, ?3)",
			 ARGUMENTS(NUMBER(device), NUMBER(epochs.seen), NUMBER(epochs.next)));
}

int map_device_save(struct map *map, const struct device *device, bool cache_only)
{
	return query_run(map, "REPLACE INTO devices (id, tier, path, volatile, cache_only) VALUES (?, ?, ?, ?, ?)",
			 ARGUMENTS(NUMBER(device->id), TEXT(device->tier_name), NAME(device->path),
				   NUMBER(device->is_volatile), NUMBER(cache_only)));
}

int map_device_forget(struct map *map, uint32_t id)
{
	int result = query_run(map, "DELETE FROM devices WHERE id = ?", ARGUMENTS(NUMBER(id)));

	if (result == 0)
		result = query_run(map, "DELETE FROM volume WHERE key IN ('seen.' || ?1, 'next.' || ?1)",
				   ARGUMENTS(NUMBER(id)));
	if (result < 0)
		return result;
	return query_run(map, "DELETE FROM draining WHERE tier NOT IN (SELECT tier FROM devices)", NULL);
}

int map_tier_set_draining(struct map *map, const char *tier, bool draining)
{
	return query_run(map,
			 draining ? "REPLACE INTO draining (tier) VALUES (?)" : "DELETE FROM draining WHERE tier = ?",
			 ARGUMENTS(TEXT(tier)));
}

int map_tier_is_draining(struct map *map, const char *tier)
{
	int64_t count;
	int result = query_number(map, "SELECT count(*) FROM draining WHERE tier = ?", ARGUMENTS(TEXT(tier)), &count);

	return result < 0 ? result : count > 0;
}
