#include "daemon/place/room.h"

#include "daemon/cache/extents.h"
#include "daemon/core/tuning.h"
#include "daemon/durability/delete_queue.h"

#define CHARGE_AHEAD (512 * KIB)
#define EVICTION_REST SECOND

/* Whether the file system, and not the tier's `size`, is the limit, and has yet to regain most of `freed`. */
static bool is_withheld(struct volume *volume, struct drive *drive, uint64_t ceiling, uint64_t freed)
{
	const struct layout *layout = volume->layout;
	int index = layout_index(layout, drive->tier);

	space_measure(drive);
	return index >= 0 && drive->ceiling + freed / 2 < ceiling &&
	       space_of_tier(volume, layout, index).free >= space_free_on_drive(drive);
}

/* Some file systems, such as btrfs, count freed space only after a while. Until then they look as full as
 * before, and one eviction would lead to the next until the cache was empty. */
static void await_release(struct volume *volume, struct drive *drive, uint64_t ceiling, uint64_t freed)
{
	int64_t deadline = clock_now() + RELEASE_WAIT;

	while (!drive->device->is_remote && is_withheld(volume, drive, ceiling, freed)) {
		if (clock_now() > deadline) {
			drive->place.evict_in_vain_until = deadline + EVICTION_REST;
			return;
		}
		clock_sleep(100 * MICROSECOND);
	}
}

bool room_evict(struct volume *volume, struct drive *drive, uint64_t bytes, enum claim claim)
{
	bool in_vain = clock_now() < drive->place.evict_in_vain_until;
	bool allowed = claim != CLAIM_FILE || volume_config(volume)->elastic_buffer;

	if (!allowed || (in_vain && claim != CLAIM_RESERVE))
		return false;
	uint64_t ceiling = drive->ceiling, freed = drive->cached < bytes ? 0 : extents_make_room(volume, drive, bytes);
	if (freed && !in_vain)
		await_release(volume, drive, ceiling, freed);
	if (claim == CLAIM_FILE)
		volume_count(volume, COUNT_BORROWED_BYTES, freed);
	return freed;
}

int room_take(struct volume *volume, struct drive *drive, uint64_t bytes, enum claim claim)
{
	for (bool waited = false;;) {
		uint64_t lacking = space_try_take(volume, drive, bytes, claim);

		if (!lacking)
			return 0;
		if (!waited && drive->deleted >= lacking) {
			waited = true;
			delete_queue_await(drive, NEEDED_WORK_WAIT);
			continue;
		}
		if (!room_evict(volume, drive, lacking, claim))
			return -ENOSPC;
	}
}

uint64_t room_within_reach(const struct volume *volume, struct node *node, const struct drive *drive)
{
	pthread_mutex_lock(&node->lock);
	uint64_t charged = node->space.charged;
	pthread_mutex_unlock(&node->lock);
	return space_within_reach(volume, drive) + charged;
}

int room_grow(struct volume *volume, struct node *node, uint64_t bytes, enum claim claim)
{
	pthread_mutex_lock(&node->lock);
	uint64_t lacking = less_or_zero(bytes, node->space.charged);
	pthread_mutex_unlock(&node->lock);
	if (!lacking)
		return 0;

	uint64_t taken = MAX(lacking, MIN(bytes, CHARGE_AHEAD));
	int result = room_take(volume, node->home, taken, claim);
	if (result && taken > lacking)
		result = room_take(volume, node->home, taken = lacking, claim);
	if (result)
		return result;
	LOCKED(&node->lock);
	space_charge(node, node->space.charged + taken, taken);
	return 0;
}
