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

#include <string.h>

static bool tables_may_pass(const struct volume *volume, const struct config *config)
{
	return !volume->connection.no_passthrough && config->passthrough != PASSTHROUGH_WAL &&
	       config->passthrough != PASSTHROUGH_OFF;
}

bool table_route_is_mapped(struct node *node)
{
	LOCKED(&node->lock);
	const char *ending = strrchr(node->name, '.');

	return ending && strcmp(ending, ".ldb") == 0;
}

static bool reads_exactly(const struct volume *volume, const struct caller *caller)
{
	const struct layout *layout = volume->layout;
	int cache = layout_index(layout, volume->extent_tier);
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

/* A cache-only device shows that the operator wants reads kept off the last tier, however quick that is. */
static bool has_pure_cache(const struct volume *volume)
{
	for (unsigned i = 0; i < volume->store->device_count; i++)
		if (volume->drives[i] && volume->drives[i]->device->cache_only)
			return true;
	return false;
}

/* The last tier's devices if their measured latency may decide routes, or else 0. */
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

/* Above a quick last tier nothing is cached, so the budget need only leave room for the WAL and new tables. */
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
	node_id directory = choice->node->parent;
	pthread_mutex_unlock(&choice->node->lock);
	if (node_list_writing(choice->volume, &writing) < 0)
		return company;
	for (size_t i = 0; i < writing.count; i++) {
		struct node *other = writing.nodes[i];

		LOCKED(&other->lock);
		if (other == choice->node || other->parent != directory)
			continue;
		company.exists = true;
		company.has_wal |= other->record.role == ROLE_WAL;
		if (other->record.role == ROLE_WAL)
			company.largest_wal = MAX(company.largest_wal, other->record.size);
	}
	return company;
}

/* An engine holds its LOCK open for writing before it opens a table, which a backup does not. */
static struct probe_reader reader_of(const struct choice *choice)
{
	return (struct probe_reader){choice->caller->thread,
				     !choice->volume->io.passed_opens && company_of(choice).exists};
}

/* An open for reading measures first where that is due. */
static bool is_last_quick(const struct choice *choice)
{
	const struct layout *layout = choice->layout;
	uint32_t devices = measured_devices(choice->volume, layout);

	if (!devices)
		return false;
	for (uint32_t rest = layout->count > 1 ? devices : 0; rest; rest &= rest - 1) {
		struct drive *drive = volume_first_drive(choice->volume, rest);

		if (!drive_can_pass(drive, choice->handle) || !drive_is_available(drive, clock_now()))
			return false;
		if (!choice->facts.writes)
			latency_probe_refresh(choice->volume, drive, reader_of(choice));
		if (!latency_probe_is_quick(choice->volume, drive))
			return false;
	}
	return true;
}

/* The answer of a rule of policy/placement.h for the table. */
static bool ask_placement(const struct choice *choice, bool (*rule)(const struct view *, const struct file_view *))
{
	struct file_view file = view_of_file(choice->volume, choice->layout, choice->node, clock_now());
	struct view view;

	view_of_volume(choice->volume, choice->layout, &view);
	return rule(&view, &file);
}

static bool is_within_budget(const struct choice *choice)
{
	struct record record = node_record(choice->node);
	uint64_t size = choice->facts.writes ? space_usual_size(choice->volume, record.role) : record.size;

	return choice->volume->io.passed_bytes + size <= table_route_budget(choice->volume);
}

static bool is_wholly_cached(struct node *node)
{
	LOCKED(&node->lock);
	return extents_have_whole(node);
}

static bool is_explained(struct node *node)
{
	LOCKED(&node->lock);
	return node->record.role == ROLE_BLOB || node->record.level != NO_LEVEL ||
	       node->names.creator_kind != CONTEXT_NONE;
}

/* A table whose level and creator are unknown may belong elsewhere once the MANIFEST has been read. */
static bool is_placed_for_good(const struct choice *choice)
{
	if (choice->layout->count == 1 || is_explained(choice->node))
		return true;
	engines_catch_up_briefly(choice->volume);
	return is_explained(choice->node);
}

/* Whether the table starts on the same tier at any level, or on the contested tier, where any level may stay. */
static bool is_guess_harmless(const struct choice *choice)
{
	struct file_view file = view_of_file(choice->volume, choice->layout, choice->node, clock_now());
	struct view view;

	view_of_volume(choice->volume, choice->layout, &view);
	if (choice->facts.own_tier == placement_contested_tier(&view))
		return true;
	for (file.rank = 0; file.rank < MAX_LEVELS; file.rank++)
		if (placement_start(&view, &file) != choice->facts.own_tier)
			return false;
	return true;
}

static bool is_beside_wal(const struct choice *choice)
{
	return node_record(choice->node).level != NO_LEVEL && company_of(choice).has_wal;
}

static enum context_kind creator_of(struct node *node)
{
	LOCKED(&node->lock);
	return node->names.creator_kind;
}

static bool is_tagged(struct node *node)
{
	LOCKED(&node->lock);
	return node->names.tag.kind != CONTEXT_NONE;
}

static uint64_t used_from(const struct choice *choice, int first_tier)
{
	uint64_t used = 0;

	for (unsigned i = first_tier; i < choice->layout->count; i++)
		used += space_of_tier(choice->volume, choice->layout, i).used;
	return used;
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
		.volume = used_from(choice, 0),
		.below = used_from(choice, choice->facts.own_tier + 1),
		.has_small_jobs = choice->facts.is_mapped,
		.is_like_others = node_record(choice->node).level == 0 || (directory && directory->io.has_compacted),
	};

	outlook.usual = MAX(outlook.usual, company_of(choice).largest_wal);
	return outlook;
}

static bool can_take(const struct choice *choice, const struct drive *drive)
{
	const struct table_outlook *outlook = &choice->outlook;
	int tier = drive ? layout_index(choice->layout, drive->tier) : NO_TIER;

	if (tier == NO_TIER || !drive_can_pass(drive, choice->handle))
		return false;
	uint64_t reach = room_within_reach(choice->volume, choice->node, drive);
	uint64_t wal_reserve = space_of_tier(choice->volume, choice->layout, tier).wal_reserve;
	return reach >= route_safe_room(outlook) && (!preallocate_is_needed(choice->volume, drive) ||
						     less_or_zero(reach, wal_reserve) >= route_allocation(outlook));
}

static int take_room(const struct choice *choice)
{
	const struct table_outlook *outlook = &choice->outlook;

	if (preallocate_is_needed(choice->volume, choice->node->home))
		return preallocate_take(choice->volume, choice->node, route_allocation(outlook), CLAIM_FILE);
	return room_grow(choice->volume, choice->node, space_for(route_likely_size(outlook)), CLAIM_FILE);
}

static struct drive *drive_on(const struct choice *choice, int tier)
{
	uint64_t likely = space_for(route_likely_size(&choice->outlook));

	return view_choose_drive(choice->volume, choice->layout->tiers[tier], likely, 0);
}

static bool place_on_last_tier(const struct choice *choice)
{
	struct drive *last = drive_on(choice, choice->facts.last_tier);

	return can_take(choice, last) &&
	       place_aside(choice->volume, choice->node, last, choice->layout->tiers[choice->facts.own_tier]) == 0;
}

/* For a table that has just been placed, which may have changed two earlier answers. */
static bool secure_room(struct choice *choice)
{
	choice->facts.answered &= ~(uint32_t)(ASK_WITHIN_BUDGET | ASK_MAY_HOLD);
	if (!can_take(choice, choice->node->home) || take_room(choice) < 0)
		return false;
	choice->facts.home_tier = (int)choice->node->home->tier->rank;
	AUTO_NODE struct node *directory = engine_directory(choice->volume, choice->node);
	if (directory && node_record(choice->node).level > 0)
		directory->io.has_compacted = true;
	return true;
}

bool table_route_answer(struct choice *choice, enum route_question question)
{
	struct volume *volume = choice->volume;
	struct node *node = choice->node;

	switch (question) {
	case ASK_EXACT:
		return reads_exactly(volume, choice->caller);
	case ASK_OWN_TIER:
		choice->facts.own_tier = place_own_tier(volume, node);
		return choice->facts.own_tier != NO_TIER;
	case ASK_WHOLLY_CACHED:
		return is_wholly_cached(node);
	case ASK_PLACED_FOR_GOOD:
		return is_placed_for_good(choice);
	case ASK_LAST_QUICK:
		return is_last_quick(choice);
	case ASK_CONTESTED:
		return ask_placement(choice, placement_is_contested);
	case ASK_MAY_HOLD:
		return ask_placement(choice, placement_may_hold);
	case ASK_WITHIN_BUDGET:
		return is_within_budget(choice);
	case ASK_FIFO:
		return engine_traits(volume, node).is_fifo;
	case ASK_BESIDE_WAL:
		return is_beside_wal(choice);
	case ASK_BY_ENGINE_JOB:
		return creator_of(node) != CONTEXT_NONE;
	case ASK_LEVEL_SURE:
		return creator_of(node) == CONTEXT_FLUSH || is_tagged(node) || is_guess_harmless(choice);
	case ASK_FITS_OWN_TIER:
		choice->outlook = outlook_of(choice);
		return can_take(choice, drive_on(choice, choice->facts.own_tier));
	case TRY_OWN_TIER:
		return place_new(volume, node, 0, false) == 0 && secure_room(choice);
	case TRY_LAST_TIER:
		return place_on_last_tier(choice) && secure_room(choice);
	default:
		return false;
	}
}
