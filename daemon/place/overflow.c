#include "daemon/place/overflow.h"

#include "daemon/core/space.h"
#include "daemon/host/procfs.h"
#include "daemon/place/relocate.h"
#include "daemon/place/room.h"
#include "daemon/place/view.h"
#include "policy/placement.h"

#include <errno.h>

#define PAUSE (5 * MILLISECOND)
#define REQUEST_LASTS (250 * MILLISECOND)
#define LOOK_PERIOD (100 * MILLISECOND)
#define GRACE (3 * SECOND) /* longer than it takes to notice that the store is down */

struct search {
	struct volume *volume;
	const struct layout *layout;
	uint64_t room; /* in the object store */
};

static int can_leave(void *context, UNUSED const char *entry, const struct object_name *name)
{
	const struct search *search = context;
	AUTO_NODE struct node *node = name && name->kind == OBJECT_HOME ? node_get(search->volume, name->id) : NULL;

	if (!node)
		return false;
	struct file_view file = view_of_file(search->volume, search->layout, node, clock_now());
	LOCKED(&node->lock);
	return (file.movable || node->place.has_job) && !file.stays_local && !file.held &&
	       (file.pin == NO_TIER || search->layout->config->tiers[file.pin].is_bucket) && file.size &&
	       file.size <= search->room;
}

/* The slowest tier in an object store that takes files, or would if the store were there; or NO_TIER. */
static int last_bucket(const struct layout *layout)
{
	int index = (int)layout->count - 1;

	while (index >= 0 && !(layout->config->tiers[index].is_bucket && layout->tiers[index]->devices &&
			       !layout->tiers[index]->draining))
		index--;
	return index;
}

static bool may_gain_room(struct volume *volume, const struct layout *layout, int bucket)
{
	struct search search = {volume, layout, space_of_tier(volume, layout, bucket).free};

	for (int tier = 0; tier < bucket; tier++) {
		for (uint32_t rest = layout->tiers[tier]->devices; rest; rest &= rest - 1) {
			struct drive *drive = volume_first_drive(volume, rest);

			if (drive->device->bucket || drive->device->cache_only ||
			    !drive_is_available(drive, clock_now()))
				continue;
			if (drive->deleted || object_scan(drive->device, can_leave, &search) > 0)
				return true;
		}
	}
	return false;
}

static void ask_for_room(struct volume *volume, uint64_t bytes, int64_t now)
{
	bytes = MAX(bytes, MIB);
	if (now > volume->place.wanted_until || bytes > volume->place.wanted)
		volume->place.wanted = bytes;
	volume->place.wanted_until = now + REQUEST_LASTS;
	volume_request_plan(volume);
}

bool overflow_await(struct volume *volume, struct overflow_wait *wait, uint64_t bytes)
{
	const struct layout *layout = volume->layout;
	int bucket = last_bucket(layout);
	int64_t now = clock_now();

	if (bucket == NO_TIER)
		return false;
	volume_expect_io(volume, NULL);
	if (now >= wait->look_at) {
		if (!may_gain_room(volume, layout, bucket) || !procfs_requester_waits())
			return false;
		*wait = (struct overflow_wait){.look_at = now + LOOK_PERIOD};
	}
	ask_for_room(volume, bytes, now);
	clock_sleep(PAUSE);
	return true;
}

bool overflow_linger(struct volume *volume, struct overflow_wait *wait)
{
	const struct layout *layout = volume->layout;
	int bucket = last_bucket(layout);
	int64_t now = clock_now();

	if (bucket == NO_TIER || !procfs_requester_waits())
		return false;
	if (!wait->give_up_at || drive_is_unreachable(volume_first_drive(volume, layout->tiers[bucket]->devices), now))
		wait->give_up_at = now + GRACE;
	clock_sleep(LOOK_PERIOD);
	return now < wait->give_up_at;
}

/* -EFBIG if no local tier is large enough, even when it is empty. */
static int try_bringing_back(struct volume *volume, struct node *node, uint64_t bytes)
{
	const struct layout *layout = volume->layout;
	struct file_view file = view_of_file(volume, layout, node, clock_now());
	struct relocation relocation = {.node = node, .reason = REASON_SPILL, .taken = bytes};
	uint64_t largest = 0;
	struct view view;

	view_of_volume(volume, layout, &view);
	for (unsigned tier = 0; tier < view.tier_count; tier++)
		if (view.tiers[tier].keeps_files && !view.tiers[tier].whole_files)
			largest = MAX(largest, view.tiers[tier].size);
	if (bytes > largest)
		return -EFBIG;
	struct placement placement = placement_choose(&view, &file);
	if (placement.tier != NO_TIER)
		relocation.target = view_choose_drive(volume, layout->tiers[placement.tier], bytes, 0);
	if (!relocation.target)
		return -ENOSPC;
	return room_take(volume, relocation.target, bytes, CLAIM_MOVE) ?: relocate_move_locked(volume, &relocation);
}

int overflow_bring_back(struct volume *volume, struct node *node)
{
	if (!node->home || !node->home->device->bucket)
		return 0;
	uint64_t bytes = space_for(node_record(node).size);
	struct overflow_wait wait = {0};
	volume_expect_io(volume, NULL);
	for (;;) {
		int result = try_bringing_back(volume, node, bytes);

		if (result == -EREMOTEIO && procfs_requester_waits())
			clock_sleep(REQUEST_LASTS);
		else if (result == -EFBIG || (space_is_out(result) && !overflow_await(volume, &wait, bytes) &&
					      !overflow_linger(volume, &wait)))
			return -ENOSPC;
		else if (!space_is_out(result))
			return result == -EBADMSG || result == -ENOENT ? -EIO : result == -ECANCELED ? -ENOENT : result;
	}
}
