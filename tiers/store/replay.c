/* Recovery of a WAL that has a journal (common/journal.h). */
#include "tiers/copy.h"
#include "tiers/journal.h"
#include "tiers/store/inventory.h"

#include <errno.h>

/* Leaves a durable copy of the home on `target`, under the same name and with the journal replayed into it. */
static int replay_into_copy(const struct found_object *home, struct device *target)
{
	struct copy copy = {.target = target, .id = home->name.id, .skips_holes = true};
	struct stat status;
	int result = object_stat_name(home->device, &home->name, &status)
			     ?: object_open(home->device, &home->name, OBJECT_UNCACHED, &copy.source);

	if (result < 0)
		return result;
	copy.size = status.st_size;
	result = copy_run(&copy);
	object_unref(copy.source);
	if (result < 0)
		return result;
	result = journal_replay(home->device, target, &copy.part) ?: object_rename(target, &copy.part, &home->name);
	if (result < 0)
		return object_remove(target, &copy.part) ?: result;
	return device_sync_entries(target);
}

/* Moves the WAL to the fastest other device that can take it. As in any move, the old home stays until the new row is
 * durable; the sweep then removes it, and the journal. */
static int replay_elsewhere(struct store *store, struct item *item)
{
	const struct found_object *home = item->home;

	item->new_home = malloc(sizeof(*item->new_home));
	for (unsigned i = 0; item->new_home && i < store->device_count; i++) {
		struct device *target = store->devices[i];

		if (target == home->device || target->cache_only || target->bucket || target->is_volatile ||
		    replay_into_copy(home, target) < 0)
			continue;
		/* A start that was interrupted here has left an object of this name, which is in the inventory. */
		*item->new_home = (struct found_object){.device = target, .item = item, .name = home->name};
		item_set_home(item, item_object(item, OBJECT_HOME, target->id) ?: item->new_home);
		return 0;
	}
	return -ENOSPC;
}

uint64_t home_replay(const struct inventory *inventory, struct item *item)
{
	struct store *store = inventory->store;
	struct device *device = item->home->device;
	char path[PATH_MAX];

	if (!item_object(item, OBJECT_JOURNAL, device->id))
		return 0;
	if (!store->private->resuming) {
		int result = journal_replay(device, device, &item->home->name);

		if (result == 0 || (result != -EBADMSG && replay_elsewhere(store, item) == 0))
			return 0;
		journal_log_failure(device, item->record.id, inventory_path(inventory, item, path), result);
	}
	item->sync_failed = !item->is_open;
	return journal_synced_length(device, item->record.id);
}
