#include "daemon/io/route.h"

#include "daemon/clients/client_table.h"
#include "daemon/core/home.h"
#include "daemon/core/space.h"
#include "daemon/durability/durability.h"
#include "daemon/io/passthrough.h"
#include "daemon/io/table_route.h"
#include "daemon/names/engine.h"
#include "daemon/names/paths.h"
#include "daemon/place/place.h"
#include "daemon/place/preallocate.h"
#include "daemon/place/room.h"
#include "policy/wal.h"

#include <fcntl.h>

bool route_is_client(struct volume *volume, const struct caller *caller)
{
	return volume_config(volume)->direct && client_table_client_count(volume->client_table) &&
	       client_table_has_client(volume->client_table, callers_process(caller->thread));
}

static void learn_from(struct node *other, node_id directory, struct wal_outlook *outlook)
{
	LOCKED(&other->lock);
	if (other->record.role != ROLE_WAL || other->names.parent != directory)
		return;
	outlook->follows = true;
	outlook->previous = MAX(outlook->previous, other->record.size);
	outlook->announced = MAX(outlook->announced, other->space.reserved_end);
}

/* Only RocksDB writes this file, and it does so before its first WAL. */
static bool has_identity(struct volume *volume, const struct node *directory)
{
	AUTO_NODE struct node *identity = NULL;

	LOCKED(&volume->lock);
	return paths_child(volume, directory->id, "IDENTITY", &identity) == 0;
}

static struct wal_outlook outlook_of(struct volume *volume, struct node *wal)
{
	AUTO_NODE struct node *directory = engine_directory(volume, wal);
	AUTO_NODES struct node_list writing = {0};
	struct wal_outlook outlook = {.usual = space_usual_size(volume, ROLE_WAL)};

	pthread_mutex_lock(&wal->lock);
	node_id parent = wal->names.parent;
	pthread_mutex_unlock(&wal->lock);
	if (node_list_writing(volume, &writing) < 0)
		return outlook;
	for (size_t i = 0; i < writing.count; i++)
		if (writing.nodes[i] != wal)
			learn_from(writing.nodes[i], parent, &outlook);
	if (!directory)
		return outlook;
	outlook.memtables = passthrough_memtables(volume, directory->names.engine);
	outlook.writes_options = outlook.memtables || has_identity(volume, directory);
	return outlook;
}

static bool has_other_home(const struct volume *volume, const struct drive *home)
{
	for (unsigned i = 0; i < volume->store->device_count; i++)
		if (volume->drives[i] && volume->drives[i] != home && !volume->drives[i]->device->cache_only)
			return true;
	return false;
}

/* A WAL of which nothing is known gets a generous allocation, and probably uses little of it. That is worth neither
 * memory nor cached bytes, so it must fit in the room that the tier keeps empty for WALs anyway. */
static bool can_spare(const struct volume *volume, const struct drive *drive, uint64_t bytes)
{
	const struct layout *layout = volume->layout;
	int index = layout_index(layout, drive->tier);

	return index >= 0 && !drive->device->is_volatile && space_of_tier(volume, layout, index).wal_reserve >= bytes;
}

static bool allocate_room(struct volume *volume, struct node *node, const struct wal_outlook *outlook)
{
	uint64_t bytes = wal_first_allocation(outlook);

	return (wal_is_known(outlook) || outlook->writes_options || can_spare(volume, node->home, bytes)) &&
	       preallocate_take(volume, node, bytes, CLAIM_RESERVE) == 0;
}

/* Passthrough cannot spill, so a WAL takes it only where the most that it can grow to is within reach. Where all tiers
 * fill together, it is enough to charge what it is likely to need. */
static bool secure_room(struct volume *volume, struct node *node)
{
	struct wal_outlook outlook = outlook_of(volume, node);
	bool is_unchecked = !has_other_home(volume, node->home) ||
			    (volume_config(volume)->passthrough == PASSTHROUGH_ALL && !wal_is_known(&outlook));
	uint64_t needed = is_unchecked ? space_usual_size(volume, ROLE_WAL) : wal_safe_room(&outlook);

	if (room_within_reach(volume, node, node->home) < needed)
		return false;
	if (!is_unchecked && preallocate_is_needed(volume, node->home))
		return allocate_room(volume, node, &outlook);
	return room_grow(volume, node, space_for(wal_likely_size(&outlook)), CLAIM_RESERVE) == 0;
}

static bool wal_can_pass(struct volume *volume, struct node *node, const struct handle *handle)
{
	if (volume->connection.no_passthrough || volume_config(volume)->passthrough == PASSTHROUGH_OFF)
		return false;
	if (!node->home && place_new(volume, node, 0, false) < 0)
		return false;
	return drive_can_pass(node->home, handle) && !node->home->tier->draining && secure_room(volume, node);
}

/* The route for a file that nothing else has open. */
static enum route first_route(struct volume *volume, struct node *node, const struct caller *caller,
			      const struct handle *handle)
{
	struct record record = node_record(node);
	bool writes_only = !handle_reads(handle); /* so it cannot be mapped, which needs the page cache */

	if (record.mode & (S_ISUID | S_ISGID))
		return ROUTE_SERVED;
	if (record.role == ROLE_WAL && handle_writes(handle)) {
		if (!(writes_only && route_is_client(volume, caller)) && wal_can_pass(volume, node, handle))
			return ROUTE_PASSTHROUGH;
		return writes_only ? ROUTE_SERVED_UNCACHED : ROUTE_SERVED;
	}
	if (!role_is_immutable(record.role))
		return ROUTE_SERVED;
	return table_route_choose(volume, node, caller, handle, route_is_client(volume, caller));
}

static enum route best_route(struct volume *volume, struct node *node, const struct caller *caller,
			     const struct handle *handle)
{
	if (node->io.passed_opens)
		return node->space.stranded || !drive_can_pass(node->home, handle) ? ROUTE_SERVED_STRANDED
										   : ROUTE_PASSTHROUGH;
	if (node->io.uncached_writers)
		return ROUTE_SERVED_UNCACHED;
	return node->io.handles ? ROUTE_SERVED : first_route(volume, node, caller, handle);
}

/* A new table that will be read exactly is written past the mount's page cache too, and so stays in its tier's. */
static bool is_exact(struct volume *volume, struct node *node, const struct caller *caller, const struct handle *handle)
{
	struct record record = node_record(node);
	bool is_new = !handle_reads(handle) && !record.size && !node->io.handles;

	return role_is_immutable(record.role) && !(record.mode & (S_ISUID | S_ISGID)) && !(handle->flags & O_DIRECT) &&
	       (is_new || !node->io.writers) && table_route_is_exact(volume, caller);
}

static int register_backing(struct volume *volume, struct node *node)
{
	AUTO_OBJECT struct object *object = NULL;

	if (node->io.passed_opens)
		return 0;
	int result = home_open(node, &object);
	if (result)
		return result;
	node->io.backing_id = volume->backing_open(volume->connection.fd, object_share_fd(object));
	return MIN(node->io.backing_id, 0);
}

/* O_SYNC and msync go straight to the backing file, so the rest of a sync is done beforehand. An engine's new table
 * needs neither, and is spared that. */
static bool may_sync_unseen(struct node *node, const struct handle *handle)
{
	return handle_is_passed(handle) && handle_writes(handle) &&
	       (handle_reads(handle) || handle->flags & O_DSYNC || !role_is_immutable(node_record(node).role));
}

int route_choose(struct volume *volume, struct node *node, const struct caller *caller, struct handle *handle)
{
	handle->route = best_route(volume, node, caller, handle);
	if (handle->route == ROUTE_SERVED && is_exact(volume, node, caller, handle))
		handle->route = ROUTE_SERVED_UNCACHED;
	int result = may_sync_unseen(node, handle) ? durability_sync(volume, node) : 0;
	if (result)
		return result;
	if (handle_is_passed(handle) && register_backing(volume, node) < 0)
		handle->route = ROUTE_SERVED;
	if (handle_is_passed(handle)) {
		handle->backing_id = node->io.backing_id;
		handle->stranded_device = node->space.stranded ? node->space.stranded->device->id : 0;
	}
	return 0;
}
