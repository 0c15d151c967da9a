#include "daemon/durability/new_entries.h"

#include <string.h>

enum { FEWEST_TO_PRUNE = 64 };

struct birth {
	node_id id;
	uint64_t serial;
};

/* Drops the files that have gone, moved or been synced. Returns whether one of the rest may be in `directory`. */
static bool prune(struct volume *volume, struct drive *drive, node_id directory)
{
	struct new_entries *new_entries = &drive->new_entries;
	bool is_there = false;
	size_t kept = 0;

	for (size_t i = 0; i < new_entries->count; i++) {
		AUTO_NODE struct node *node = node_get(volume, new_entries->births[i].id);

		if (!node)
			continue;
		LOCKED(&node->lock);
		if (node->home != drive || node->record.durability != DURABLE_NOTHING)
			continue;
		is_there |= node->record.links > 1 || (node->record.links && node->parent == directory);
		new_entries->births[kept++] = new_entries->births[i];
	}
	new_entries->count = kept;
	new_entries->prune_at = 2 * kept + FEWEST_TO_PRUNE;
	return is_there;
}

void new_entries_add(struct volume *volume, struct node *node)
{
	struct new_entries *new_entries = &node->home->new_entries;

	LOCKED(&new_entries->lock);
	if (new_entries->count >= new_entries->prune_at)
		prune(volume, node->home, 0);
	struct birth *births =
		array_grow(new_entries->births, &new_entries->capacity, new_entries->count, sizeof(*births));
	new_entries->latest++;
	if (births) {
		births[new_entries->count++] = (struct birth){node->id, new_entries->latest};
		new_entries->births = births;
	} else {
		new_entries->unlisted = new_entries->latest;
	}
}

bool new_entries_are_in(struct volume *volume, struct drive *drive, node_id directory)
{
	LOCKED(&drive->new_entries.lock);
	return drive->new_entries.unlisted || prune(volume, drive, directory);
}

static void forget(struct new_entries *new_entries, uint64_t covered)
{
	size_t gone = 0;

	LOCKED(&new_entries->lock);
	while (gone < new_entries->count && new_entries->births[gone].serial <= covered)
		gone++;
	new_entries->count -= gone;
	if (gone)
		memmove(new_entries->births, new_entries->births + gone,
			new_entries->count * sizeof(*new_entries->births));
	if (new_entries->unlisted <= covered)
		new_entries->unlisted = 0;
}

int new_entries_sync(struct drive *drive)
{
	uint64_t covered = drive->new_entries.latest;
	int result = device_sync_entries(drive->device);

	if (!result)
		forget(&drive->new_entries, covered);
	return result;
}
