/* The calls on the map that only the store and the offline tools need. The rules of map.h apply. */
#pragma once

#include "tiers/failures.h"
#include "tiers/map/map.h"

#define MAP_FILE "map.db"

enum { VOLUME_ID_SIZE = 37 };

/* Makes the file `name` in `directory`: a durable map with no node and no device. Replaces what a crash left under
 * that name, so `name` is never MAP_FILE; map_install() puts the result in place. */
MUST_CHECK int map_create(const char *directory, const char *name, const char *volume_id);
/* Renames a closed map to MAP_FILE, durably. An earlier map's files are kept as map.db.old-TIME*. */
MUST_CHECK int map_install(const char *directory, const char *name);

/* Opens a map for reading. -EBUSY: another process has it; -EPROTONOSUPPORT: a newer format; -EBADMSG: damaged. */
MUST_CHECK int map_open(const char *directory, const char *name, struct map **map, struct error *error);
/* Keeps the error that stops the map in `failure`. Call it before map_activate(). */
void map_share_failure(struct map *map, struct map_failure *failure);
/* Syncs what earlier processes committed, preallocates space for changes, and makes the map writable. */
MUST_CHECK int map_activate(struct map *map);
/* Raises an older format to this release's, durably. */
MUST_CHECK int map_upgrade(struct map *map);
/* Copies the map into `directory`, by way of the file `draft`, and switches to the copy. The old files are closed and
 * left in place. After a failure the old ones stay in use, unless map_failure() says that the map has stopped. */
MUST_CHECK int map_move(struct map *map, const char *directory, const char *draft);
void map_close(struct map *map); /* NULL is fine */

/* map_end(), then map_sync(). */
MUST_CHECK int map_end_durably(struct map *map, int result);

/* Reads every page. -EBADMSG, with SQLite's first complaint, if the file is damaged. */
MUST_CHECK int map_verify(struct map *map, struct error *error);

const char *map_volume_id(const struct map *map);

/* Numbers that describe the volume: "clean", "anchor", "mismatched". One that was never set is 0. */
MUST_CHECK int map_value_get(struct map *map, const char *key, int64_t *value);
MUST_CHECK int map_value_set(struct map *map, const char *key, int64_t value);
/* Likewise for text: "mountpoint". One that was never set is "". */
MUST_CHECK int map_text_get(struct map *map, const char *key, char *text, size_t size);
MUST_CHECK int map_text_set(struct map *map, const char *key, const char *text);

/* No id up to `id` will be given out. */
void map_skip_ids(struct map *map, node_id id);
/* Stores the limit below which ids may be given out. With `exactly`, for a clean stop, it reserves no ids ahead. */
MUST_CHECK int map_reserve_ids(struct map *map, bool exactly);

/* Like map_node_add(), under the id that `record` has. */
MUST_CHECK int map_node_restore(struct map *map, const struct record *record, const char *target);
MUST_CHECK int map_node_get(struct map *map, node_id id, struct record *record);
/* Every row, by rising id; every name, oldest first. Visitors work as in map.h. */
MUST_CHECK int map_nodes(struct map *map, int (*visit)(void *context, const struct record *record), void *context);
MUST_CHECK int map_names(struct map *map, map_name_visitor *visit, void *context);
/* Removes every name of a node. */
MUST_CHECK int map_names_remove(struct map *map, node_id node);
/* Sets every link count from the names; a node without one counts as having one. */
MUST_CHECK int map_count_links(struct map *map);
/* Marks stale the label of every node whose home is on `device` (0: that has no home) or that has several names. */
MUST_CHECK int map_labels_expire(struct map *map, uint32_t device);

/* The two epochs that are valid in a device's stamp (tiers/store/epochs.c). Both are 0 until it has been stamped. */
struct epochs {
	int64_t seen, next;
};

MUST_CHECK int map_epochs_set(struct map *map, uint32_t device, struct epochs epochs);

/* A device as it was when last seen. */
struct device_row {
	uint32_t id;
	char tier[TIER_NAME_SIZE];
	char path[PATH_MAX];
	bool is_volatile, cache_only;
	struct epochs epochs;
	int64_t files; /* linked files whose home is on it */
};

/* Returns how many there are; -EBADMSG if more than `capacity`. */
MUST_CHECK int map_devices(struct map *map, struct device_row *rows, unsigned capacity);
MUST_CHECK int map_device_save(struct map *map, const struct device *device, bool cache_only);
/* From then on, a node whose home was there is lost. */
MUST_CHECK int map_device_forget(struct map *map, uint32_t id);
