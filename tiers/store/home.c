/* Recovery of one regular file: which object is its home, and how long it is. */
#include "tiers/copy.h"
#include "tiers/driver/allocation.h"
#include "tiers/store/inventory.h"

#include <errno.h>
#include <string.h>

#define MAY_BE_HOLLOW GIB

bool time_is_later(struct timespec a, struct timespec b)
{
	return a.tv_sec != b.tv_sec ? a.tv_sec > b.tv_sec : a.tv_nsec > b.tv_nsec;
}

bool record_follow(struct record *record, const struct stat *status)
{
	/* If the row changed after the last write, keep its mtime: the user may have set it. */
	if (record->size == (uint64_t)status->st_size && !time_is_later(status->st_mtim, record->ctime))
		return false;
	record->size = status->st_size;
	record->mtime = status->st_mtim;
	if (time_is_later(status->st_ctim, record->ctime))
		record->ctime = status->st_ctim;
	return true;
}

void item_set_home(struct item *item, struct found_object *home)
{
	item->home = home;
	item->record.device = home->device->id;
	memcpy(item->record.stem, home->name.stem, STEM_SIZE);
	item->record.label_stale = true;
	item->changed = true;
}

/* Picks a home among the file's objects. There are two after an interrupted move: the source and its finished copy, the
 * "twin". A power cut can shorten only the source, so the longer one wins. */
static int adopt(struct item *item)
{
	struct found_object *best = NULL;
	off_t best_size = -1;

	for (size_t i = 0; i < item->object_count; i++) {
		struct found_object *object = &item->objects[i];
		struct stat status = {0};

		if (object->name.kind != OBJECT_HOME)
			continue;
		int result = item->object_count > 1 ? object_stat_name(object->device, &object->name, &status) : 0;
		if (result < 0)
			return result;
		if (status.st_size > best_size ||
		    (status.st_size == best_size && object->device->id == item->record.device)) {
			best = object;
			best_size = status.st_size;
		}
	}
	if (best) {
		item_set_home(item, best);
		item->record.durability = device_entries_failure(best->device) ? DURABLE_NOTHING : DURABLE_ENTRY;
		item->record.has_checksum = false;
	}
	return 0;
}

/* Lowers `length` to the value in the OBJECT_LENGTH, unless that was never written. */
static int read_length(const struct found_object *note, uint64_t *length)
{
	struct object *object;
	uint64_t stored;
	int result = object_open(note->device, &note->name, 0, &object);

	if (result < 0)
		return result;
	ssize_t size = object_read(object, &stored, sizeof(stored), 0);
	object_unref(object);
	if (size == sizeof(stored))
		*length = MIN(*length, stored);
	return (int)MIN(size, 0);
}

/* Truncates the padding, and syncs even if there is none: an earlier process may have died between the two. If the
 * file's syncs have failed, sets `sync_failed`, which keeps the OBJECT_LENGTH for the next mount. */
static int cut_padding(struct item *item, uint64_t length)
{
	const struct found_object *home = item->home;
	struct object *object;
	int result = object_open(home->device, &home->name, OBJECT_WRITE, &object);

	if (result < 0)
		return result;
	item->sync_failed = object_has_failed(object);
	result = object_truncate(object, length);
	if (result == 0 && !item->sync_failed)
		result = object_sync(object);
	object_unref(object);
	return result;
}

/* Sets `allocated`. A file that is all holes counts as one block, since 0 means "unknown, use the size". */
static void note_allocated(struct item *item, const struct stat *status)
{
	struct object *object;

	item->allocated = (uint64_t)status->st_blocks * 512;
	if (item->allocated >= (uint64_t)status->st_size ||
	    object_open(item->home->device, &item->home->name, 0, &object) < 0)
		return;
	if (allocation_size(object, &item->allocated) == 0)
		item->allocated = MAX(item->allocated, OBJECT_ALIGN);
	object_unref(object);
}

/* A DURABLE_ALL file needs no stat(), unless it is so large that counting its holes could make its tier look full. */
static int measure_settled(struct item *item)
{
	struct stat status;

	if (item->record.size > MAY_BE_HOLLOW && object_stat_name(item->home->device, &item->home->name, &status) == 0)
		note_allocated(item, &status);
	return 0;
}

static int measure(const struct inventory *inventory, struct item *item)
{
	uint64_t synced = home_replay(inventory, item);
	const struct found_object *home = item->home;
	const struct found_object *note = item_object(item, OBJECT_LENGTH, home->device->id);
	struct stat status;
	int result = object_stat_name(home->device, &home->name, &status);

	if (result)
		return result;
	uint64_t length = status.st_size;
	if (note)
		result = read_length(note, &length);
	if (result == 0 && note && !item->is_open)
		result = cut_padding(item, length);
	if (result < 0)
		return result;
	status.st_size = (off_t)length;
	note_allocated(item, &status);
	status.st_size = (off_t)MAX(length, synced);
	if (record_follow(&item->record, &status))
		item->changed = true;
	return 0;
}

/* 0 if the object holds the bytes that a DURABLE_ALL record describes, and durably; -EBADMSG if it holds others. */
static int verify(const struct record *record, const struct found_object *candidate)
{
	struct object *object;
	struct stat status;
	uint64_t checksum = record->checksum;
	int result = object_open(candidate->device, &candidate->name, 0, &object);

	if (result < 0)
		return result;
	result = object_stat(object, &status);
	if (result == 0 && (uint64_t)status.st_size != record->size)
		result = -EBADMSG;
	if (result == 0 && record->has_checksum)
		result = copy_checksum(object, record->size, (struct pace){0}, &checksum);
	if (result == 0)
		result = checksum == record->checksum ? object_sync(object) : -EBADMSG;
	object_unref(object);
	return result;
}

/* Copies to the slowest device that keeps files and has room. */
static int copy_off_cache(struct store *store, const struct record *record, struct found_object *object)
{
	struct copy copy = {.size = record->size, .id = record->id, .has_checksum = true, .checksum = record->checksum};
	int result = object_open(object->device, &object->name, 0, &copy.source);

	if (result < 0)
		return result;
	result = -ENOSPC;
	for (unsigned i = store->device_count; result < 0 && i-- > 0;) {
		copy.target = store->devices[i];
		if (!copy.target->cache_only && !copy.target->bucket)
			result = copy_run(&copy);
	}
	object_unref(copy.source);
	if (result == 0)
		*object = (struct found_object){.device = copy.target, .item = object->item, .name = copy.part};
	return result;
}

static int make_home(struct store *store, struct item *item, struct found_object *object)
{
	struct object_name name = record_object(&item->record, OBJECT_HOME);
	int result = object->device->cache_only ? copy_off_cache(store, &item->record, object) : 0;

	if (result == 0 && object->name.kind != OBJECT_HOME)
		result = object_rename(object->device, &object->name, &name);
	if (result == 0)
		result = device_sync_entries(object->device);
	if (result < 0)
		return result;
	object->name = name;
	item_set_home(item, object);
	return 0;
}

static int restore(struct store *store, struct item *item)
{
	for (size_t i = 0; i < item->object_count; i++) {
		struct found_object *object = &item->objects[i];
		bool is_twin = object == item_object(item, OBJECT_HOME, object->device->id);
		bool is_copy = object->name.kind == OBJECT_COPY && item_has_copy(item, object);

		if (!is_twin && !is_copy)
			continue;
		int result = verify(&item->record, object);
		if (result != -EBADMSG)
			return result < 0 ? result : make_home(store, item, object);
	}
	return 0;
}

/* After --ignore-mismatch: whether the home may be an older or newer version than the row describes. A file with a
 * second object is left alone, so that fsck can restore it from that. */
static bool is_from_another_epoch(const struct store *store, const struct item *item)
{
	struct stat status;

	if (!store->private->mismatched || !item->home)
		return false;
	if (item_object(item, OBJECT_JOURNAL, item->home->device->id))
		return true;
	return item->object_count == 1 && object_stat_name(item->home->device, &item->home->name, &status) == 0 &&
	       (uint64_t)status.st_size != item->record.size;
}

int home_settle(const struct inventory *inventory, struct item *item)
{
	struct store *store = inventory->store;
	struct record *record = &item->record;
	bool on_lost_device = record->device && !store_device(store, record->device);
	int result = 0;

	if (record->durability == DURABLE_NOTHING || record->device == 0)
		result = adopt(item);
	else
		item->home = item_object(item, OBJECT_HOME, record->device);
	if (!item->home && record->device && record->durability == DURABLE_ALL)
		result = restore(store, item);
	if (result < 0)
		return result;
	if (record->durability == DURABLE_ALL && is_from_another_epoch(store, item)) {
		record->durability = DURABLE_ENTRY;
		record->has_checksum = false;
	}
	if (item->home)
		return record->durability == DURABLE_ALL ? measure_settled(item) : measure(inventory, item);
	if (record->device && record->durability == DURABLE_NOTHING && !on_lost_device) {
		record->device = 0;
		record->size = 0;
		record->label_stale = item->changed = true;
	}
	item->missing = record->device != 0;
	return 0;
}
