#include "daemon/cache/cache.h"

#include "daemon/cache/extents.h"
#include "daemon/clients/client_table.h"

#include <errno.h>

/* The home as it was at one moment. */
struct location {
	struct drive *drive;
	uint64_t version;
	struct object_name name;
};

/* Gives the open object if there is one, and otherwise what to open. One object serves every kind of read on a device
 * that has no page cache. */
static struct object *locate(struct node *node, enum home_access *access, struct location *location)
{
	LOCKED(&node->lock);
	if (node->home && (node->home->device->is_volatile || node->home->device->is_dax))
		*access = HOME_UNCACHED;
	if (node->writer || node->cache.homes[*access])
		return object_ref(node->writer ? node->writer : node->cache.homes[*access]);
	*location = (struct location){node->home, node->version, record_object(&node->record, OBJECT_HOME)};
	return NULL;
}

/* Returns false if the file has moved or changed since it was located. */
static bool adopt(struct node *node, enum home_access access, const struct location *location, struct object *home)
{
	LOCKED(&node->lock);
	if (node->version != location->version || node->home != location->drive)
		return false;
	if (home && node->open.count && !node->cache.homes[access] && !node->open.writers)
		node->cache.homes[access] = object_ref(home);
	return true;
}

/* A fallback for when descriptors run out: the home opened for any kind of access gives the right bytes. */
static struct object *any_open_home(struct node *node)
{
	LOCKED(&node->lock);
	for (unsigned access = 0; access < HOME_ACCESSES; access++)
		if (node->cache.homes[access])
			return object_ref(node->cache.homes[access]);
	return NULL;
}

int cache_open_home(struct node *node, enum home_access access, struct object **home)
{
	static const unsigned flags[HOME_ACCESSES] = {
		[HOME_UNCACHED] = OBJECT_UNCACHED,
		[HOME_RANDOM] = OBJECT_RANDOM,
		[HOME_SEQUENTIAL] = OBJECT_SEQUENTIAL,
	};

	for (;;) {
		struct location location = {0};

		*home = locate(node, &access, &location);
		if (*home || !location.drive)
			return 0;
		int result = object_open(location.drive->device, &location.name, flags[access], home);
		if (!adopt(node, access, &location, *home))
			object_unref(*home);
		else if (result == -EMFILE || result == -ENFILE || result == -ENOMEM)
			return (*home = any_open_home(node)) ? 0 : result;
		else
			return result && node_log_error(node, result, "open") == -ENOENT ? -EIO : result;
	}
}

static void take_homes(struct node *node, struct object *homes[HOME_ACCESSES])
{
	for (unsigned access = 0; access < HOME_ACCESSES; access++) {
		homes[access] = node->cache.homes[access];
		node->cache.homes[access] = NULL;
	}
}

void cache_switch_readers(struct volume *volume, struct node *node, bool shrinks)
{
	struct object *homes[HOME_ACCESSES];

	pthread_mutex_lock(&node->lock);
	take_homes(node, homes);
	bool granted = node->cache.granted;
	pthread_mutex_unlock(&node->lock);
	for (unsigned access = 0; access < HOME_ACCESSES; access++)
		object_unref(homes[access]);
	if (granted)
		client_table_revoke(volume->client_table, node->id, shrinks);
}

void cache_follow_move(struct volume *volume, struct node *node)
{
	cache_switch_readers(volume, node, false);
	extents_follow_home(node);
}

void cache_invalidate(struct volume *volume, struct node *node)
{
	cache_switch_readers(volume, node, true);
	extents_forget(node);
}

/* A table's records may be in a part of the log that has not been loaded yet. */
static bool may_have_records(struct node *node)
{
	LOCKED(&node->lock);
	return node->cache.was_cached ||
	       (role_is_immutable(node->record.role) && node->record.has_checksum && node->record.size);
}

void cache_overwrite(struct volume *volume, struct node *node)
{
	cache_invalidate(volume, node);
	if (may_have_records(node))
		extents_erase(volume, node);
}

void cache_note_grant(struct node *node)
{
	node->cache.granted = true;
}

void cache_close(struct node *node, struct object *homes[HOME_ACCESSES])
{
	take_homes(node, homes);
	node->cache.granted = false;
}
