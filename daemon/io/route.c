#include "daemon/io/route.h"

#include "daemon/clients/client_table.h"
#include "daemon/core/home.h"
#include "daemon/core/layout.h"
#include "daemon/core/space.h"
#include "daemon/durability/durability.h"
#include "daemon/io/passthrough.h"
#include "daemon/io/table_route.h"
#include "daemon/names/engine.h"
#include "daemon/names/paths.h"
#include "daemon/place/place.h"
#include "daemon/place/preallocate.h"
#include "daemon/place/room.h"
#include "policy/view.h"
#include "policy/wal.h"

#include <fcntl.h>

bool route_is_client(struct volume *volume, const struct caller *caller)
{
	return volume_config(volume)->direct && client_table_client_count(volume->client_table) &&
	       client_table_has_client(volume->client_table, callers_process(caller->thread));
}

static bool is_wal_in(struct node *node, node_id directory)
{
	LOCKED(&node->lock);
	return node->record.role == ROLE_WAL && node->parent == directory;
}

/* A WAL on passthrough may have been filled since the tick last saw its size. */
static void learn_from(struct volume *volume, struct node *other, struct wal_outlook *outlook)
{
	home_observe(volume, other);
	LOCKED(&other->lock);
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
	node_id parent = wal->parent;
	pthread_mutex_unlock(&wal->lock);
	if (node_list_writing(volume, &writing) < 0)
		return outlook;
	for (size_t i = 0; i < writing.count; i++)
		if (writing.nodes[i] != wal && is_wal_in(writing.nodes[i], parent))
			learn_from(volume, writing.nodes[i], &outlook);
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

/* A WAL of unknown size gets a generous allocation and probably uses little of it. That must not take memory or evict
 * cached bytes, so it has to fit in the tier's WAL reserve. */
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

/* Passthrough cannot spill, so a WAL takes it only where there is room for the most that it can grow to. Where all
 * tiers share one file system's free space, spilling could not help, and charging its likely size is enough. */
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

/* Whether the drive is slower than the WAL's own tier, and others are writing to it. */
static bool is_slow_and_busy(const struct volume *volume, const struct drive *drive, const struct node *wal,
			     int own_tier)
{
	return drive && layout_index(volume->layout, drive->tier) > own_tier &&
	       drive->writers + drive->movers > (drive == wal->home);
}

/* Passthrough begins with a sync of the WAL and the map, which must not queue behind a compaction. */
static bool can_sync_quickly(struct volume *volume, struct node *node)
{
	int own_tier = place_own_tier(volume, node);

	return node->home->device->is_volatile || !(is_slow_and_busy(volume, node->home, node, own_tier) ||
						    is_slow_and_busy(volume, layout_map_drive(volume), node, own_tier));
}

static bool wal_can_pass(struct volume *volume, struct node *node, const struct handle *handle)
{
	if (!node->home && place_new(volume, node, 0, false) < 0)
		return false;
	return drive_can_pass(node->home, handle) && !node->home->tier->draining && can_sync_quickly(volume, node) &&
	       secure_room(volume, node);
}

/* The facts that cost nothing to find out. */
static struct route_facts facts_of(const struct choice *choice, const struct record *record)
{
	const struct handle *handle = choice->handle;
	struct node *node = choice->node;
	bool is_table = role_is_immutable(record->role);

	return (struct route_facts){
		.passthrough = choice->volume->connection.no_passthrough ? PASSTHROUGH_OFF
									 : choice->layout->config->passthrough,
		.last_tier = (int)choice->layout->count - 1,
		.reads = handle_reads(handle),
		.writes = handle_writes(handle),
		.is_o_direct = handle->flags & O_DIRECT,
		.is_wal = record->role == ROLE_WAL,
		.is_table = is_table,
		.is_mapped = is_table && table_route_is_mapped(node),
		.is_empty = !record->size,
		.is_setid = record->mode & (S_ISUID | S_ISGID),
		.is_stranded = node->open.passed && node->space.stranded,
		.home_tier = node->home ? (int)node->home->tier->rank : NO_TIER,
		.own_tier = NO_TIER,
		.has_opens = node->open.handles,
		.has_passed_opens = node->open.passed,
		.has_uncached_writers = node->io.uncached_writers,
		.has_writers = node->open.writers,
	};
}

static bool answer(struct choice *choice, enum route_question question)
{
	switch (question) {
	case ASK_CLIENT:
		return route_is_client(choice->volume, choice->caller);
	case ASK_HOME_CAN_PASS:
		return drive_can_pass(choice->node->home, choice->handle);
	case TRY_WAL_ROOM:
		return wal_can_pass(choice->volume, choice->node, choice->handle);
	default:
		return table_route_answer(choice, question);
	}
}

static struct route_decision decide(struct volume *volume, struct node *node, const struct caller *caller,
				    const struct handle *handle)
{
	struct choice choice = {
		.volume = volume, .layout = volume->layout, .node = node, .caller = caller, .handle = handle};
	struct record record = node_record(node);
	struct route_facts *facts = &choice.facts;

	*facts = facts_of(&choice, &record);
	if (facts->is_table && !facts->writes && !facts->has_opens && record.size > volume->io.largest_table)
		volume->io.largest_table = record.size;
	for (;;) {
		struct route_decision decision = route_decide(facts);

		if (!decision.question)
			return decision;
		bool yes = answer(&choice, decision.question);
		facts->yes = yes ? facts->yes | decision.question : facts->yes & ~(uint32_t)decision.question;
		facts->answered |= decision.question;
	}
}

static int register_backing(struct volume *volume, struct node *node)
{
	AUTO_OBJECT struct object *object = NULL;

	if (node->open.passed)
		return 0;
	int result = home_open(node, &object);
	if (result)
		return result;
	node->io.backing_id = volume->backing_open(volume->connection.fd, object_share_fd(object));
	return MIN(node->io.backing_id, 0);
}

/* On passthrough the daemon never sees O_SYNC writes or msync, so the name and the map row are made durable at the
 * open. An engine uses neither on a new table, which is spared that sync. */
static bool may_sync_unseen(struct node *node, const struct handle *handle)
{
	return handle_is_passed(handle) && handle_writes(handle) &&
	       (handle_reads(handle) || handle->flags & O_DSYNC || !role_is_immutable(node_record(node).role));
}

int route_choose(struct volume *volume, struct node *node, const struct caller *caller, struct handle *handle)
{
	struct route_decision decision = decide(volume, node, caller, handle);

	handle->route = decision.route;
	node->io.wants_read_back |= decision.reads_back;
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
