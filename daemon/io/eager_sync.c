#include "daemon/io/eager_sync.h"

#include "daemon/io/sync.h"
#include "daemon/names/engine.h"

/* Whether a writer's close() is still to come. An open handle does not prove that, since the kernel releases it only
 * some time after close() has returned. */
static bool awaits_close(struct node *node)
{
	LOCKED(&node->change_lock);
	for (const struct handle *handle = node->open.handles; handle; handle = handle->next)
		if (handle_writes(handle) && !handle->was_closed)
			return true;
	return false;
}

/* `directory` may be NULL, or no engine's. */
static bool engine_is_running(struct volume *volume, const struct node *directory)
{
	const struct engine *engine = directory ? directory->names.engine : NULL;
	AUTO_NODE struct node *lock = engine && engine->lock_id ? node_get(volume, engine->lock_id) : NULL;

	return lock && awaits_close(lock);
}

static bool is_wal_of(struct volume *volume, struct node *node, const struct node *directory)
{
	struct record record = node_record(node);

	if (record.role != ROLE_WAL || !record.links || record.durability == DURABLE_ALL)
		return false;
	AUTO_NODE struct node *owner = engine_directory(volume, node);
	return owner == directory;
}

static int sync_wals(struct volume *volume, const struct node *directory)
{
	AUTO_NODES struct node_list all = {0};
	int failure = node_list_all(volume, &all);

	for (size_t i = 0; i < all.count; i++) {
		int result = is_wal_of(volume, all.nodes[i], directory) ? sync_file(volume, all.nodes[i]) : 0;

		failure = failure ?: result;
	}
	return failure;
}

int eager_sync_names(struct volume *volume)
{
	struct map *map = volume->store->map;

	return volume->connection.syncs_eagerly ? map_sync(map, map_latest(map)) : 0;
}

/* A file with no name is not there after a power cut. */
static int sync_node(struct volume *volume, struct node *node)
{
	if (!S_ISREG(node->type))
		return eager_sync_names(volume);
	return node_record(node).links ? sync_file(volume, node) : 0;
}

int eager_sync_close(struct volume *volume, struct handle *handle)
{
	struct node *node = handle->node;

	if (!volume->connection.syncs_eagerly)
		return 0;
	handle->was_closed = true;
	AUTO_NODE struct node *directory = engine_directory(volume, node);
	if (directory && directory->names.engine->lock_id == node->id)
		return sync_wals(volume, directory) ?: sync_node(volume, node) ?: eager_sync_names(volume);
	if (node_record(node).role == ROLE_WAL && engine_is_running(volume, directory))
		return 0;
	return sync_node(volume, node);
}

int eager_sync_node(struct volume *volume, struct node *node)
{
	return volume->connection.syncs_eagerly && !awaits_close(node) ? sync_node(volume, node) : 0;
}

int eager_sync_removal(struct volume *volume, node_id parent)
{
	if (!volume->connection.syncs_eagerly)
		return 0;
	AUTO_NODE struct node *directory = node_get(volume, parent);
	return engine_is_running(volume, directory) ? 0 : eager_sync_names(volume);
}
