#include "daemon/io/table_route.h"

#include "daemon/cache/extents.h"
#include "daemon/core/space.h"
#include "daemon/host/memory.h"
#include "daemon/io/latency_probe.h"
#include "daemon/io/passthrough.h"
#include "daemon/place/place.h"
#include "daemon/place/preallocate.h"
#include "daemon/place/room.h"
#include "daemon/place/view.h"
#include "policy/placement.h"
#include "policy/route.h"

#include <errno.h>
#include <string.h>

/* An open, and what has been found out for it. */
struct choice {
	struct volume *volume;
	const struct layout *layout;
	struct node *node;
	const struct handle *handle;
	int tier; /* that the table belongs on */
	bool is_mapped, is_client;
	bool is_last_quick; /* no cache can repay, so the last tier's tables need not be served */
};

static bool tables_may_pass(const struct volume *volume, const struct config *config)
{
	return !volume->connection.no_passthrough && config->passthrough != PASSTHROUGH_WAL &&
	       config->passthrough != PASSTHROUGH_OFF;
}

bool table_route_is_mapped(struct node *node)
{
	LOCKED(&node->lock);
	const char *ending = strrchr(node->names.name, '.');

	return ending && strcmp(ending, ".ldb") == 0;
}

bool table_route_is_exact(const struct volume *volume, const struct caller *caller)
{
	const struct layout *layout = volume->layout;
	int cache = layout_index(layout, volume->cache.extent_tier);
	struct read_outlook outlook = {.own_memory = memory_own_limit()};

	/* LevelDB maps its tables, which an older kernel refuses on this route. */
	if (cache == NO_TIER || !volume->connection.maps_uncached)
		return false;
	for (unsigned i = 0; i < MAX_DEVICES; i++)
		outlook.tables +=
			volume->drives[i] ? less_or_zero(volume->drives[i]->used, volume->drives[i]->wal_used) : 0;
	outlook.fast_tier = space_of_tier(volume, layout, cache).size;
	outlook.memory = memory_limit_of(caller->thread);
	return route_reads_exactly(&outlook);
}

/* Whoever gives a volume a device that can only cache wants the slow one spared, however quick that is. */
static bool has_pure_cache(const struct volume *volume)
{
	for (unsigned i = 0; i < volume->store->device_count; i++)
		if (volume->drives[i] && volume->drives[i]->device->cache_only)
			return true;
	return false;
}

/* The devices of the last tier if their tables may go by what is measured, or else 0. */
static uint32_t measured_devices(const struct volume *volume, const struct layout *layout)
{
	const struct tier *last = layout->tiers[layout->count - 1];

	return layout->config->passthrough == PASSTHROUGH_FIRST || last->draining || has_pure_cache(volume)
		       ? 0
		       : last->devices;
}

bool table_route_found_last_quick(const struct volume *volume)
{
	uint32_t devices = measured_devices(volume, volume->layout);
	bool is_quick = devices;

	for (uint32_t rest = devices; rest; rest &= rest - 1)
		is_quick &= latency_probe_is_quick(volume, volume_first_drive(volume, rest));
	return is_quick;
}

/* Over a quick tier there is no cache to leave room for, only the WAL and new tables. */
uint64_t table_route_budget(const struct volume *volume)
{
	const struct layout *layout = volume->layout;
	uint64_t size = space_of_tier(volume, layout, 0).configured;

	if (!tables_may_pass(volume, layout->config))
		return 0;
	return amount_resolve(layout->config->passthrough_budget, size,
			      table_route_found_last_quick(volume) ? size / 4 * 3 : size / 2);
}

/* The other files of the table's directory that are open for writing. */
struct company {
	bool exists, has_wal;
	uint64_t largest_wal;
};

static struct company company_of(const struct choice *choice)
{
	AUTO_NODES struct node_list writing = {0};
	struct company company = {0};

	pthread_mutex_lock(&choice->node->lock);
	node_id directory = choice->node->names.parent;
	pthread_mutex_unlock(&choice->node->lock);
	if (node_list_writing(choice->volume, &writing) < 0)
		return company;
	for (size_t i = 0; i < writing.count; i++) {
		struct node *other = writing.nodes[i];

		LOCKED(&other->lock);
		if (other == choice->node || other->names.parent != directory)
			continue;
		company.exists = true;
		company.has_wal |= other->record.role == ROLE_WAL;
		if (other->record.role == ROLE_WAL)
			company.largest_wal = MAX(company.largest_wal, other->record.size);
	}
	return company;
}

/* An engine holds its LOCK open for writing before it opens a table, which a backup does not. */
static struct probe_reader reader_of(const struct choice *choice, const struct caller *caller)
{
	return (struct probe_reader){caller->thread, !choice->volume->io.passed_opens && company_of(choice).exists};
}

/* With a `reader`, measures first where that is due. */
static bool is_last_quick(const struct choice *choice, const struct caller *reader)
{
	const struct layout *layout = choice->layout;
	uint32_t devices = measured_devices(choice->volume, layout);

	if (!devices)
		return false;
	for (uint32_t rest = layout->count > 1 ? devices : 0; rest; rest &= rest - 1) {
		struct drive *drive = volume_first_drive(choice->volume, rest);

		if (!drive_can_pass(drive, choice->handle) || !drive_is_available(drive, clock_now()))
			return false;
		if (reader)
			latency_probe_refresh(choice->volume, drive, reader_of(choice, reader));
		if (!latency_probe_is_quick(choice->volume, drive))
			return false;
	}
	return true;
}

static bool is_on_quick_last(const struct choice *choice)
{
	return choice->is_last_quick && choice->tier == (int)choice->layout->count - 1;
}

/* The answer of a rule of policy/placement.h for the table. */
static bool ask_placement(const struct choice *choice, bool (*rule)(const struct view *, const struct file_view *))
{
	struct file_view file = view_of_file(choice->volume, choice->layout, choice->node, clock_now());
	struct view view;

	view_of_volume(choice->volume, choice->layout, &view);
	return rule(&view, &file);
}

/* Passthrough holds a table in place for as long as it is open. From the last tier it has nowhere to go; on the first
 * it takes from a budget, which cannot count mappings. */
static bool reads_may_pass(const struct choice *choice, uint64_t size)
{
	const struct layout *layout = choice->layout;

	if (is_on_quick_last(choice))
		return true;
	if (choice->is_mapped)
		return false;
	if (layout->config->passthrough == PASSTHROUGH_ALL && choice->handle->flags & O_DIRECT &&
	    choice->tier == (int)layout->count - 1)
		return true;
	return choice->tier == 0 && choice->volume->io.passed_bytes + size <= table_route_budget(choice->volume) &&
	       ((choice->is_last_quick && !engine_traits(choice->volume, choice->node).is_fifo) ||
		ask_placement(choice, placement_may_hold));
}

static bool is_explained(struct node *node)
{
	LOCKED(&node->lock);
	return node->record.role == ROLE_BLOB || node->record.level != NO_LEVEL ||
	       node->names.creator_kind != CONTEXT_NONE;
}

/* A table of which no engine has told may yet turn out to belong elsewhere. */
static bool is_placed_for_good(const struct choice *choice)
{
	if (choice->layout->count == 1 || is_explained(choice->node))
		return true;
	engines_catch_up_briefly(choice->volume);
	return is_explained(choice->node);
}

static enum route reading_route(struct choice *choice, const struct caller *caller, uint64_t size)
{
	struct node *node = choice->node;

	pthread_mutex_lock(&node->lock);
	bool has_copies = extents_have_whole(node);
	pthread_mutex_unlock(&node->lock);
	if (size > choice->volume->io.largest_table)
		choice->volume->io.largest_table = size;
	if (choice->is_client) /* the answer decides no route here, but what the cache admits */
		is_last_quick(choice, caller);
	if (choice->is_client || !size || !node->home || node->io.writers || has_copies ||
	    !drive_can_pass(node->home, choice->handle))
		return ROUTE_SERVED;
	choice->tier = place_own_tier(choice->volume, node);
	choice->is_last_quick = is_placed_for_good(choice) && is_last_quick(choice, caller);
	bool is_in_place = (int)node->home->tier->rank == choice->tier;
	choice->tier = (int)node->home->tier->rank;
	/* One that is to move is served, so that its readers follow it; unless that costs more than the move gains. */
	bool may_stay = is_in_place || (is_on_quick_last(choice) && ask_placement(choice, placement_is_contested));
	return may_stay && reads_may_pass(choice, size) ? ROUTE_PASSTHROUGH : ROUTE_SERVED;
}

/* Whether a guess at the table's level decides nothing, or only that it starts where it can stay for now. */
static bool is_guess_harmless(const struct choice *choice)
{
	struct file_view file = view_of_file(choice->volume, choice->layout, choice->node, clock_now());
	struct view view;

	view_of_volume(choice->volume, choice->layout, &view);
	if (choice->tier == placement_contested_tier(&view))
		return true;
	for (file.rank = 0; file.rank < MAX_LEVELS; file.rank++)
		if (placement_start(&view, &file) != choice->tier)
			return false;
	return true;
}

/* Only the size of what a flush or a compaction writes has a bound. LevelDB's thread has no name, but its LOG tells.
 * RocksDB's LOG may tell of a compaction only after its first table has been created. */
static bool is_foreseeable(const struct choice *choice)
{
	struct node *node = choice->node;

	pthread_mutex_lock(&node->lock);
	enum context_kind creator = node->names.creator_kind;
	bool is_tagged = node->names.tag.kind != CONTEXT_NONE, has_level = node->record.level != NO_LEVEL;
	pthread_mutex_unlock(&node->lock);
	if (choice->is_mapped)
		return has_level && company_of(choice).has_wal;
	return creator != CONTEXT_NONE && (creator == CONTEXT_FLUSH || is_tagged || is_guess_harmless(choice));
}

static struct table_outlook outlook_of(const struct choice *choice)
{
	struct volume *volume = choice->volume;
	AUTO_NODE struct node *directory = engine_directory(volume, choice->node);
	struct table_outlook outlook = {
		.usual = MAX(space_usual_size(volume, ROLE_WAL),
			     space_usual_size(volume, node_record(choice->node).role)),
		.largest = volume->io.largest_table,
		.memtables = directory ? passthrough_memtables(volume, directory->names.engine) : 0,
		.has_small_jobs = choice->is_mapped,
	};

	outlook.usual = MAX(outlook.usual, company_of(choice).largest_wal);
	for (unsigned i = 0; i < choice->layout->count; i++) {
		uint64_t used = space_of_tier(volume, choice->layout, i).used;

		outlook.volume += used;
		outlook.below += (int)i > choice->tier ? used : 0;
	}
	return outlook;
}

static bool can_take(const struct choice *choice, const struct drive *drive, const struct table_outlook *outlook)
{
	int tier = drive ? layout_index(choice->layout, drive->tier) : NO_TIER;

	if (tier == NO_TIER || !drive_can_pass(drive, choice->handle))
		return false;
	uint64_t reach = room_within_reach(choice->volume, choice->node, drive);
	uint64_t wal_reserve = space_of_tier(choice->volume, choice->layout, tier).wal_reserve;
	return reach >= route_safe_room(outlook) && (!preallocate_is_needed(choice->volume, drive) ||
						     less_or_zero(reach, wal_reserve) >= route_allocation(outlook));
}

static int take_room(const struct choice *choice, const struct table_outlook *outlook)
{
	if (preallocate_is_needed(choice->volume, choice->node->home))
		return preallocate_take(choice->volume, choice->node, route_allocation(outlook), CLAIM_FILE);
	return room_grow(choice->volume, choice->node, space_for(route_likely_size(outlook)), CLAIM_FILE);
}

/* Passthrough cannot spill. A table that does not take it is better placed at its first bytes, when more is known.
 * But LevelDB writes a quick last tier by passthrough far faster than the first through the daemon. */
static bool secure_room(struct choice *choice)
{
	struct volume *volume = choice->volume;
	struct node *node = choice->node;
	struct tier *own = choice->layout->tiers[choice->tier];
	struct table_outlook outlook = outlook_of(choice);
	uint64_t likely = space_for(route_likely_size(&outlook));
	int result = -ENOSPC;

	/* A client's reads give heat, which a table inherits only from writes that the daemon sees. */
	if (choice->is_client && outlook.below)
		return false;
	if (can_take(choice, view_choose_drive(volume, own, likely, 0), &outlook)) {
		result = place_new(volume, node, 0, false);
	} else if (choice->is_mapped && choice->is_last_quick && ask_placement(choice, placement_is_contested)) {
		struct drive *last =
			view_choose_drive(volume, choice->layout->tiers[choice->layout->count - 1], likely, 0);

		result = can_take(choice, last, &outlook) ? place_aside(volume, node, last, own) : -ENOSPC;
	}
	if (result || !can_take(choice, node->home, &outlook) || take_room(choice, &outlook) < 0)
		return false;
	choice->tier = (int)node->home->tier->rank;
	return true;
}

static bool is_read_on_tier(const struct choice *choice, uint64_t size)
{
	return choice->is_client || reads_may_pass(choice, size);
}

static bool is_paced(const struct choice *choice)
{
	const struct tier *tier = choice->layout->tiers[choice->tier];

	return tier->piece_size && !device_is_memory(volume_first_drive(choice->volume, tier->devices)->device);
}

/* RocksDB makes few and large writes, so a table that will be cached is served, which fills the cache from them. So is
 * every table where writes are paced. LevelDB writes each block by a call of its own, and gains even if the daemon has
 * to read the table back. */
static enum route writing_route(struct choice *choice, uint64_t usual)
{
	struct node *node = choice->node;

	choice->tier = place_own_tier(choice->volume, node);
	choice->is_last_quick = is_last_quick(choice, NULL) && (!choice->is_client || choice->layout->count == 1);
	bool gains = is_on_quick_last(choice) || (choice->tier == 0 && is_read_on_tier(choice, usual)) ||
		     (choice->is_mapped && !(choice->handle->flags & O_DIRECT));
	bool passes = gains && choice->tier != NO_TIER && !node->home && !is_paced(choice) && is_foreseeable(choice) &&
		      secure_room(choice);

	if (passes) {
		node->io.wants_read_back = !is_read_on_tier(choice, usual);
		return ROUTE_PASSTHROUGH;
	}
	/* A table that will be read from the tier's page cache is not put in the mount's. */
	return is_read_on_tier(choice, usual) ? ROUTE_SERVED_UNCACHED : ROUTE_SERVED;
}

enum route table_route_choose(struct volume *volume, struct node *node, const struct caller *caller,
			      const struct handle *handle, bool is_client)
{
	struct choice choice = {volume, volume->layout, node, handle, .is_mapped = table_route_is_mapped(node)};
	struct record record = node_record(node);
	/* A file that is open for writing alone cannot be mapped, which needs the page cache. */
	bool is_new = !handle_reads(handle) && !record.size;

	choice.is_client = is_client && !choice.is_mapped;
	if (!tables_may_pass(volume, choice.layout->config))
		return is_new && choice.is_client ? ROUTE_SERVED_UNCACHED : ROUTE_SERVED;
	if (!handle_writes(handle))
		return reading_route(&choice, caller, record.size);
	return is_new ? writing_route(&choice, space_usual_size(volume, record.role)) : ROUTE_SERVED;
}
