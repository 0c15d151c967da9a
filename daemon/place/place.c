#include "daemon/place/place.h"

#include "daemon/core/home.h"
#include "daemon/core/space.h"
#include "daemon/core/tuning.h"
#include "daemon/durability/delete_queue.h"
#include "daemon/durability/durability.h"
#include "daemon/durability/labels.h"
#include "daemon/names/guess.h"
#include "daemon/place/relocate.h"
#include "daemon/place/room.h"
#include "daemon/place/view.h"
#include "policy/lsm/names.h"
#include "policy/placement.h"

#include <errno.h>

/* A WAL's writer is the application. Beyond this, starting the WAL on a slower tier costs it less than waiting. */
#define WAL_PATIENCE (100 * MILLISECOND)

static struct file_view view_of_new(struct volume *volume, const struct layout *layout, struct node *node,
				    enum guess_stage stage, uint64_t bytes)
{
	int rank = node->home ? NO_RANK : guess_level(volume, node, stage, bytes);
	struct file_view file = view_of_file(volume, layout, node, clock_now());

	if (rank != NO_RANK)
		file.rank = rank;
	/* An engine writes its LOG and IDENTITY before any name has proved the directory its own. */
	LOCKED(&node->lock);
	if (!node->home && file.role == ROLE_OTHER && lsm_name_parse(node->name).role == ROLE_META)
		file.role = ROLE_META;
	return file;
}

int place_own_tier(struct volume *volume, struct node *node)
{
	const struct layout *layout = volume->layout;
	struct file_view file = view_of_new(volume, layout, node, TABLE_OPENED, 0);
	struct view view;

	view_of_volume(volume, layout, &view);
	return placement_start(&view, &file);
}

static int create_home(struct node *node, struct drive *drive, uint64_t taken)
{
	struct record record = node_record(node);
	struct object_name name = record_object(&record, OBJECT_HOME);
	struct object *writer;

	int result = object_open(drive->device, &name, OBJECT_CREATE, &writer);
	if (result) {
		space_return(drive, taken, CLAIM_MOVE);
		if (result != -EMFILE && result != -ENFILE)
			drive_note_trouble(drive, result, "create a file");
		return result;
	}
	drive_note_success(drive);
	space_set_reserved(node, 0);
	drive->writers += record.role != ROLE_META; /* so that the next placement sees it; the tick recounts */

	pthread_mutex_lock(&node->lock);
	home_switch(node, drive, writer);
	space_set_occupied(node, 0);
	space_charge(node, taken, taken);
	pthread_mutex_unlock(&node->lock);
	durability_homed(node);
	return 0;
}

static int place_on(struct volume *volume, struct node *node, struct drive *drive, uint64_t bytes, enum claim claim)
{
	int result = drive ? room_take(volume, drive, bytes, claim) : -ENOSPC;

	return result ? result : create_home(node, drive, bytes);
}

/* Leaves a drive out of the next choice, and its tier too once it has no other. */
static void shun(struct view *view, const struct layout *layout, int tier, const struct drive *drive, uint32_t *shunned)
{
	*shunned |= drive ? drive_bit(drive) : layout->tiers[tier]->devices;
	if (!(layout->tiers[tier]->devices & ~*shunned))
		view->tiers[tier].available = false;
}

static bool is_last_resort(const struct drive *drive)
{
	return !drive->tier->draining && !drive->device->cache_only && !drive->device->bucket && !drive->read_only &&
	       !drive_is_unreachable(drive, clock_now());
}

/* The last resort when no healthy drive has room for the expected size: tries each drive that keeps files, slowest
 * first, for just the bytes about to be written. */
static int place_anywhere(struct volume *volume, struct node *node, const struct layout *layout, uint64_t bytes)
{
	int result = -ENOSPC;

	for (unsigned i = layout->count; i-- > 0;) {
		for (uint32_t rest = layout->tiers[i]->devices; rest; rest &= rest - 1) {
			struct drive *drive = volume_first_drive(volume, rest);

			if (!is_last_resort(drive))
				continue;
			result = place_on(volume, node, drive, bytes, CLAIM_RESERVE);
			if (!result)
				return 0;
		}
	}
	return space_is_out(result) ? -ENOSPC : result;
}

static bool is_bucket(const struct volume *volume, const struct tier *tier)
{
	return tier->devices && volume_first_drive(volume, tier->devices)->device->bucket;
}

static void note_placed(struct volume *volume, struct node *node, struct tier *wanted, bool diverted)
{
	struct tier *tier = node->home->tier;

	if (diverted)
		volume_count(volume, COUNT_DIVERTED_FILES, 1);
	else if (wanted && wanted != tier && !is_bucket(volume, wanted))
		tier_count(wanted, TIER_SPILLS, 1);
	label_soon(volume, node);
	volume_request_plan(volume);

	LOCKED(&node->lock);
	node->place.diverted = diverted;
	if (node->record.role != ROLE_TABLE)
		return;
	node->place.first_tier = tier;
	volume_count(volume, node->names.tag.kind == CONTEXT_NONE ? COUNT_UNTAGGED_TABLES : COUNT_TAGGED_TABLES, 1);
}

static void measure_local_drives(struct volume *volume)
{
	for (unsigned i = 0; i < volume->store->device_count; i++)
		if (volume->drives[i] && !volume->drives[i]->device->is_remote)
			space_measure(volume->drives[i]);
}

/* Deleted files give their room back a moment later. Returns whether it waited for that, which it does only if a file
 * would otherwise miss its tier. */
static bool await_room(struct volume *volume, const struct tier *tier, const struct tier_view *view,
		       const struct file_view *file)
{
	uint64_t lacking = less_or_zero(file->size, placement_room(view, file->role));

	for (uint32_t rest = lacking ? tier->devices : 0; rest; rest &= rest - 1) {
		struct drive *drive = volume_first_drive(volume, rest);

		if (drive->deleted >= lacking && drive_is_available(drive, clock_now())) {
			delete_queue_await(drive, file->role == ROLE_WAL ? WAL_PATIENCE : NEEDED_WORK_WAIT);
			return true;
		}
	}
	return false;
}

int place_new(struct volume *volume, struct node *node, uint64_t bytes, bool is_estimate)
{
	const struct layout *layout = volume->layout;
	struct file_view file = view_of_new(volume, layout, node, is_estimate ? TABLE_RESERVED : TABLE_WRITTEN, bytes);
	struct placement placement;
	uint32_t shunned = 0;
	struct view view;
	int result = -ENOSPC;

	measure_local_drives(volume);
	view_of_volume(volume, layout, &view);
	int wanted = placement_start(&view, &file);
	file.size = space_for(is_estimate ? bytes : MAX(bytes, space_usual_size(volume, file.role)));
	if (wanted != NO_TIER && await_room(volume, layout->tiers[wanted], &view.tiers[wanted], &file)) {
		measure_local_drives(volume);
		view_of_volume(volume, layout, &view);
	}
	do {
		placement = placement_choose(&view, &file);
		if (placement.tier == NO_TIER)
			break;
		struct drive *drive = view_choose_drive(volume, layout->tiers[placement.tier], file.size, shunned);
		uint64_t first = is_estimate ? 0 : space_for(bytes);
		result = place_on(volume, node, drive, placement.fits ? file.size : first, space_claim_of(file.role));
		shun(&view, layout, placement.tier, drive, &shunned);
	} while (result && result != -EMFILE && result != -ENFILE);
	if (result) {
		placement.diverted = false;
		result = place_anywhere(volume, node, layout, is_estimate ? 0 : space_for(bytes));
	}
	if (!result)
		note_placed(volume, node, wanted == NO_TIER ? NULL : layout->tiers[wanted], placement.diverted);
	return result;
}

int place_aside(struct volume *volume, struct node *node, struct drive *drive, struct tier *own)
{
	int result = place_on(volume, node, drive, 0, CLAIM_FILE);

	if (!result)
		note_placed(volume, node, own, false);
	return result;
}

static int spill_to(struct volume *volume, struct node *node, struct drive *drive, uint64_t bytes, enum claim claim)
{
	struct tier *from = node->home->tier;
	struct relocation relocation = {.node = node, .target = drive, .reason = REASON_SPILL, .taken = bytes};

	int result = drive && !drive->device->cache_only ? room_take(volume, drive, bytes, claim) : -ENOSPC;
	if (!result)
		result = relocate_move_locked(volume, &relocation);
	if (!result && from != drive->tier)
		tier_count(from, TIER_SPILLS, 1);
	return result;
}

static bool can_spill(const struct node *node)
{
	return !node->open.passed && !node->open.wal_page && !node->durability.error;
}

int place_spill_anywhere(struct volume *volume, struct node *node, uint64_t bytes, uint32_t shunned)
{
	for (unsigned i = volume->store->device_count; can_spill(node) && i-- > 0;) {
		struct drive *drive = volume->drives[i];

		if (drive && !(shunned & drive_bit(drive)) && is_last_resort(drive) &&
		    spill_to(volume, node, drive, bytes, CLAIM_RESERVE) == 0)
			return 0;
	}
	return -ENOSPC;
}

int place_spill(struct volume *volume, struct node *node, uint64_t bytes, uint32_t shunned)
{
	const struct layout *layout = volume->layout;
	struct file_view file = view_of_file(volume, layout, node, clock_now());
	enum claim claim = space_claim_of(file.role);
	struct view view;

	if (!can_spill(node))
		return -ENOSPC;
	measure_local_drives(volume);
	if (spill_to(volume, node, view_choose_drive(volume, node->home->tier, bytes, shunned), bytes, claim) == 0)
		return 0;
	view_of_volume(volume, layout, &view);
	for (unsigned i = 0; i < layout->count; i++)
		if ((int)i == file.home || !(layout->tiers[i]->devices & ~shunned))
			view.tiers[i].available = false;
	file.size = bytes;
	for (;;) {
		struct placement placement = placement_choose(&view, &file);

		if (placement.tier == NO_TIER || !placement.fits)
			return -ENOSPC;
		struct drive *drive = view_choose_drive(volume, layout->tiers[placement.tier], bytes, shunned);
		if (spill_to(volume, node, drive, bytes, claim) == 0)
			return 0;
		shun(&view, layout, placement.tier, drive, &shunned);
	}
}

/* NULL unless the table's level is known by now, and its first tier has yet to be judged. */
static const struct tier *take_first_tier(struct node *table)
{
	LOCKED(&table->lock);
	const struct tier *first = table->names.listed ? table->place.first_tier : NULL;

	if (first)
		table->place.first_tier = NULL;
	return first;
}

void place_judge(struct volume *volume, struct node *table)
{
	const struct tier *first = take_first_tier(table);

	if (!first)
		return;
	const struct layout *layout = volume->layout;
	struct file_view file = view_of_file(volume, layout, table, clock_now());
	struct view view;

	view_of_volume(volume, layout, &view);
	volume_count(volume, COUNT_TABLE_BYTES, file.size);
	if (placement_home(&view, &file) == layout_index(layout, first) ||
	    placement_start(&view, &file) == layout_index(layout, first))
		volume_count(volume, COUNT_WELL_PLACED_BYTES, file.size);
}
