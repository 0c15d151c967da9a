/* An inventory: every row of the map beside every object on the devices. Taking one changes nothing. */
#pragma once

#include "tiers/store/private.h"

struct found_object {
	struct device *device;
	struct item *item; /* NULL if the map has no row of its id */
	struct object_name name;
	bool keep;
};

struct item {
	struct record record;
	node_id parent; /* of its oldest name */
	char *name;
	uint32_t name_count;
	struct found_object *objects; /* those with its id */
	size_t object_count;

	/* For recovery. */
	struct found_object *home;
	struct found_object *new_home; /* owned: a home that was made after the inventory was taken */
	uint64_t allocated;
	bool is_open, changed, to_remove, missing, sync_failed;
};

struct inventory {
	struct store *store;
	struct item *items; /* by rising id */
	size_t item_count, item_capacity;
	struct found_object *objects; /* likewise */
	size_t object_count, object_capacity;

	/* Called for an entry of objects/ that is no object's. Optional. */
	int (*stray)(void *context, struct device *device, const char *entry);
	void *context;
};

/* Set `store`, and `stray` if wanted; release it also after a failure. */
MUST_CHECK int inventory_take(struct inventory *inventory, struct error *error);
void inventory_release(struct inventory *inventory);

struct item *inventory_find(const struct inventory *inventory, node_id id);
/* The path of the item's oldest name, with "..." in front where it is too long or leads nowhere. Returns `out`. */
char *inventory_path(const struct inventory *inventory, const struct item *item, char out[PATH_MAX]);

/* The item's object of `kind` on the device with this id, or NULL. */
struct found_object *item_object(const struct item *item, enum object_kind kind, uint32_t device);
/* Whether the object is a copy of the bytes that the record has now. */
bool item_has_copy(const struct item *item, const struct found_object *object);

/* Runs `change` on every item, in commits small enough for the room that the map sets aside. `change` returns 1 if it
 * wrote to the map, 0, or a negative errno. */
MUST_CHECK int inventory_commit(struct inventory *inventory, int (*change)(struct map *map, struct item *item));

/* Finds the home of a regular file and corrects its record by it, restoring the home from a twin or a copy if need
 * be. Sets `home`, or `missing`, or neither for a file without bytes. */
MUST_CHECK int home_settle(const struct inventory *inventory, struct item *item);
void item_set_home(struct item *item, struct found_object *home);
/* Takes size and time from the object. Returns whether the record changed. */
bool record_follow(struct record *record, const struct stat *status);
bool time_is_later(struct timespec a, struct timespec b);

/* Replays the item's journal into its home, durably, and moves the home if its own device cannot take the writes.
 * Returns 0 then, or if there is no journal. After a failure, and on a resumed mount, the journal stays for the daemon
 * to replay when the file is opened, and the result is the length that the journal shows to be synced. */
uint64_t home_replay(const struct inventory *inventory, struct item *item);
