#include "daemon/io/sync.h"

#include "daemon/core/home.h"
#include "daemon/durability/durability.h"
#include "daemon/durability/journal.h"
#include "daemon/durability/labels.h"
#include "daemon/io/wal_sync.h"
#include "daemon/names/paths.h"
#include "policy/lsm/names.h"

#include <errno.h>

int sync_file(struct volume *volume, struct node *node)
{
	LOCKED(&node->change_lock);
	return journal_end_own(volume, node) ?: durability_sync(volume, node);
}

int sync_requested(struct volume *volume, struct node *node)
{
	LOCKED(&node->change_lock);
	return wal_sync(volume, node);
}

int sync_replacement(struct volume *volume, struct place old, struct place new)
{
	AUTO_NODE struct node *replaced = NULL;
	AUTO_NODE struct node *replacement = NULL;

	pthread_mutex_lock(&volume->lock);
	bool replaces = paths_child(volume, new.parent, new.name, &replaced) == 0 &&
			paths_child(volume, old.parent, old.name, &replacement) == 0;
	pthread_mutex_unlock(&volume->lock);
	if (!replaces || !S_ISREG(replacement->type) || node_record(replaced).durability == DURABLE_NOTHING)
		return 0;
	return sync_file(volume, replacement);
}

static struct drive *home_if_manifest_in(struct node *node, const struct node *directory)
{
	LOCKED(&node->lock);
	return node->parent == directory->id && node->names.kind == LSM_MANIFEST && node->record.links ? node->home
												       : NULL;
}

/* The drive with the MANIFEST of the database that is open in the directory, or NULL if none is. */
static struct drive *manifest_drive(struct volume *volume, const struct node *directory)
{
	AUTO_NODES struct node_list writing = {0};
	struct drive *drive = NULL;

	if (node_list_writing(volume, &writing) < 0)
		return NULL;
	for (size_t i = 0; i < writing.count && !drive; i++)
		drive = home_if_manifest_in(writing.nodes[i], directory);
	return drive;
}

/* The kernel keeps the directory locked meanwhile, so an engine's writer cannot create its next WAL. Hence this waits
 * for as little as it can: for no tier below that of the database's MANIFEST, and for no commit later than the last
 * change of names. */
int sync_directory(struct volume *volume, struct node *directory)
{
	struct map *map = volume->store->map;
	const struct drive *manifest = manifest_drive(volume, directory);

	if (manifest && manifest->device->is_volatile) /* no power cut would leave this database usable */
		return map_failure(map);
	for (unsigned i = 0; i < MAX_DEVICES; i++) {
		struct drive *drive = volume->drives[i];

		if (drive && !drive->device->is_remote && !drive->device->cache_only && !drive->trouble &&
		    !(manifest && drive_is_faster(manifest, drive)))
			labels_write_urgent(volume, drive);
	}
	return map_sync(map, volume->names.last_change) ?: node_sync_row(volume, directory);
}

static bool may_be_synced_unseen(struct node *node)
{
	LOCKED(&node->lock);
	return node_has_unseen_writer(node) && node->record.durability != DURABLE_NOTHING && node->record.links;
}

/* A direct writer's sync, and an O_SYNC write by passthrough, reach only the backing file. So when such a file gets a
 * new name, its row is synced at once. For any other change this finds nothing to sync. */
static int sync_rows_ahead(struct volume *volume)
{
	AUTO_NODES struct node_list writing = {0};
	struct map *map = volume->store->map;

	if (node_list_writing(volume, &writing) < 0)
		return map_sync(map, map_latest(map));
	int result = 0;
	for (size_t i = 0; i < writing.count && !result; i++)
		result = may_be_synced_unseen(writing.nodes[i]) ? durability_sync_row(volume, writing.nodes[i]) : 0;
	return result;
}

int sync_change(struct volume *volume, struct node *node)
{
	struct map *map = volume->store->map;

	if (!volume->connection.is_sync)
		return node ? 0 : sync_rows_ahead(volume);
	int result = node && S_ISREG(node->type) ? sync_file(volume, node) : 0;
	return result ? result : map_sync(map, map_latest(map));
}

int sync_at_close(struct volume *volume, struct node *node)
{
	LOCKED(&node->change_lock);
	return durability_check(volume, node, true);
}

/* Write-back starts for all files before any is synced, so that the devices work in parallel and one journal commit
 * covers many files. */
static void start_write_back(struct node *node)
{
	AUTO_OBJECT struct object *object = NULL;

	LOCKED(&node->change_lock);
	if (node->home && node->durability.unsynced && home_open(node, &object) == 0)
		object_start_writeback(object, 0, 0);
}

/* A file with no name is not there after a power cut, and a file that is missing has been reported. */
static bool is_worth_syncing(struct node *node)
{
	LOCKED(&node->lock);
	return S_ISREG(node->type) && node->record.links && !node->missing &&
	       (node->record.durability != DURABLE_ALL || node->durability.error);
}

static int sync_object(struct volume *volume, struct node *node, struct sync_outcome *outcome)
{
	LOCKED(&node->change_lock);
	bool has_work = node->home && node->durability.unsynced;
	int result = is_worth_syncing(node) ? journal_end_own(volume, node) ?: durability_sync_object(volume, node) : 0;

	outcome->files += has_work && !result;
	if (result && !outcome->failures++)
		outcome->failed = node_ref(node);
	return result;
}

int sync_volume(struct volume *volume, struct pace pace, struct sync_outcome *outcome)
{
	AUTO_NODES struct node_list all = {0};
	struct map *map = volume->store->map;
	int result = node_list_all(volume, &all), failure = 0;

	*outcome = (struct sync_outcome){.total = all.count};
	for (size_t i = 0; i < all.count; i++)
		if (is_worth_syncing(all.nodes[i]))
			start_write_back(all.nodes[i]);
	for (size_t i = 0; i < all.count && !result; i++) {
		if (!is_worth_syncing(all.nodes[i]))
			continue;
		int synced = sync_object(volume, all.nodes[i], outcome);
		int64_t verdict = pace.next ? pace.next(pace.context, i) : 0;

		failure = failure ? failure : synced;
		result = verdict < 0 ? (int)verdict : 0;
	}
	if (!result)
		result = map_sync(map, map_latest(map));
	return failure ? failure : result;
}

/* syncfs may do nothing on a network or FUSE file system. */
static bool is_remote(struct node *node)
{
	LOCKED(&node->lock);
	return node->home && node->home->device->is_remote;
}

int sync_devices(struct volume *volume)
{
	AUTO_NODES struct node_list all = {0};
	int failure = node_list_all(volume, &all);

	for (size_t i = 0; i < all.count; i++) {
		struct node *node = all.nodes[i];
		int result = is_remote(node) && is_worth_syncing(node) ? sync_file(volume, node) : 0;

		failure = failure ?: result;
	}
	return store_sync(volume->store, false, &volume->lock) ?: failure;
}
