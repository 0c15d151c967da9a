/* Deciding whether the configured directories and the map make a whole volume. Nothing here writes. */
#include "tiers/files.h"
#include "tiers/store/private.h"

#include <errno.h>
#include <string.h>

static bool is_given_up(const struct survey *survey, const char *tier)
{
	const struct store_private *private = survey->store->private;

	for (unsigned i = 0; i < private->lost_count; i++)
		if (!strcmp(private->lost[i], tier))
			return true;
	return false;
}

static bool is_blank(const struct slot *slot)
{
	return slot->state == SLOT_EMPTY || slot->state == SLOT_ABSENT;
}

/* Refuses a slot that has no good marker. `advice` ends the sentence. */
static int refuse_unmarked(struct survey *survey, const struct slot *slot, int code, const char *advice)
{
	if (slot->failure == -EBADMSG)
		return slot_error(survey, slot, -EBADMSG,
				  "the marker %s/" MARKER_FILE " is damaged; docs/durability.md says how to restore it",
				  slot->path);
	if (slot->failure == -ENOENT)
		return slot_error(survey, slot, code, "%s does not exist%s", slot->path, advice);
	if (slot->failure < 0)
		return slot_error(survey, slot,
				  slot->failure == -EACCES || slot->failure == -ENOTDIR ? slot->failure : code,
				  "cannot use %s: %s", slot->path, strerror(-slot->failure));
	return slot_error(survey, slot, code, "%s has no tier marker%s", slot->path, advice);
}

static int check_marker(struct survey *survey, const struct slot *slot, const char *volume_id)
{
	if (strcmp(slot->marker.volume_id, volume_id) != 0)
		return slot_error(survey, slot, -EXDEV,
				  "%s belongs to another volume (%s, not %s); is the right device mounted there?",
				  slot->path, slot->marker.volume_id, volume_id);
	if (strcmp(slot->marker.tier, slot_tier(survey, slot)) != 0)
		return slot_error(survey, slot, -EXDEV,
				  "%s is marked as tier \"%s\"; were two devices swapped, or the tier renamed?",
				  slot->path, slot->marker.tier);
	for (const struct slot *other = survey->slots; other < slot; other++)
		if (other->state == SLOT_MARKED && other->marker.device == slot->marker.device)
			return slot_error(survey, slot, -EXDEV,
					  "%s has the same marker as %s; is one a copy of the other?", slot->path,
					  other->path);
	return 0;
}

static int check_markers(struct survey *survey, const char *volume_id)
{
	FOR_EACH_SLOT (slot, survey)
		if (slot->state == SLOT_MARKED && slot->loss_refused && slot->has_homes &&
		    !strcmp(slot->marker.volume_id, volume_id))
			return slot_error(survey, slot, -EINVAL,
					  "%s does not survive a reboot and holds files; keep accept_loss = yes until "
					  "the tier is drained",
					  slot->path);
	caches_judge_marked(survey, volume_id);
	FOR_EACH_SLOT (slot, survey) {
		int result = slot->state == SLOT_MARKED ? check_marker(survey, slot, volume_id) : 0;

		if (result < 0)
			return result;
	}
	return 0;
}

char *slot_lost_key(const struct slot *slot, char key[LOST_KEY_SIZE])
{
	snprintf(key, LOST_KEY_SIZE, "lost.%u", marker_hash(slot->path));
	return key;
}

/* Where a disk is still to be mounted, or has been lost, the directory would land on the disk beneath. */
static bool may_be_created(const struct survey *survey, const struct slot *slot)
{
	char key[LOST_KEY_SIZE];
	int64_t was_lost;

	if (survey->is_new || slot->is_volatile)
		return true;
	return survey->store->map && !slot->mounting.is_awaited &&
	       map_value_get(survey->store->map, slot_lost_key(slot, key), &was_lost) == 0 && !was_lost;
}

/* A directory that would become a new device. */
static int check_newcomer(struct survey *survey, struct slot *slot)
{
	if (is_given_up(survey, slot_tier(survey, slot)) && !slot->replaces) {
		slot_go_without(survey, slot, "was given up as lost");
		survey->absences[survey->absence_count - 1].may_arrive = false;
		slot->given_up = true;
		return 0;
	}
	if (slot->cache_only || slot->predecessor) {
		cache_judge_unmarked(survey, slot);
		return 0;
	}
	if (slot->state == SLOT_OCCUPIED)
		return slot_error(survey, slot, -ENOTEMPTY,
				  "%s is not empty and is no keigofs tier; give the tier an empty directory "
				  "(keigoctl import adopts existing data)",
				  slot->path);
	if (slot->state == SLOT_EMPTY || (slot->state == SLOT_ABSENT && may_be_created(survey, slot)))
		return 0;
	return refuse_unmarked(survey, slot, slot->failure, "; create it, or mount its device");
}

/* Files are placed by tier, so one that keeps them must do so on each of its devices. */
static int check_unmixed(struct survey *survey, const struct slot *cache)
{
	FOR_EACH_SLOT (slot, survey)
		if (slot->tier == cache->tier && !slot->cache_only && !slot->skipped)
			return slot_error(survey, cache, -EINVAL,
					  "%s does not survive a reboot, though %s does; mount the right device, "
					  "or give each a tier of its own",
					  cache->path, slot->path);
	return 0;
}

static int check_newcomers(struct survey *survey)
{
	bool keeps_files = false;
	unsigned count = survey->store->device_count;

	FOR_EACH_SLOT (slot, survey) {
		int result = slot->state == SLOT_MARKED || slot->skipped ? 0 : check_newcomer(survey, slot);

		if (result < 0)
			return result;
		keeps_files |= !slot->skipped && !slot->cache_only;
		count += !slot->skipped && !slot->in_store;
	}
	FOR_EACH_SLOT (slot, survey) {
		int result = slot->cache_only && !slot->skipped ? check_unmixed(survey, slot) : 0;

		if (result < 0)
			return result;
	}
	if (count > MAX_DEVICES)
		return error_set(survey->error, -E2BIG, "a mount can use %d devices; mount again to let go of old ones",
				 MAX_DEVICES);
	if (keeps_files)
		return 0;
	return slot_error(survey, survey->slots, -EINVAL,
			  "no tier can keep files: one on tmpfs or ramfs holds cached copies only; add a tier on a "
			  "disk, or accept losing everything at reboot with accept_loss = yes (--accept-loss)");
}

static bool is_present(struct survey *survey, const struct device_row *row)
{
	FOR_EACH_SLOT (slot, survey) {
		if (slot->state == SLOT_MARKED && slot->marker.device == row->id) {
			slot->row = row;
			return true;
		}
	}
	return store_device(survey->store, row->id) != NULL;
}

/* Where the device was expected: at its old path, or with `anywhere` in any unmarked directory of its tier. */
static struct slot *find_place(struct survey *survey, const struct device_row *row, bool anywhere)
{
	FOR_EACH_SLOT (slot, survey) {
		if (slot->state == SLOT_MARKED)
			continue;
		if (anywhere ? !strcmp(slot_tier(survey, slot), row->tier) : !strcmp(slot->path, row->path))
			return slot;
	}
	return NULL;
}

static int refuse_missing(struct survey *survey, const struct device_row *row, const struct slot *slot)
{
	long long files = row->files;
	char advice[200];

	snprintf(advice, sizeof(advice),
		 "; is its device mounted? If it is gone for good, --lose-tier %s goes on without its %lld file%s",
		 row->tier, files, files == 1 ? "" : "s");
	if (slot)
		return refuse_unmarked(survey, slot, LATE, advice);
	return error_set(
		survey->error, -ENXIO,
		"tier \"%s\" (%s) holds %lld file%s and is not in the configuration; put it back and drain it, "
		"or go on without them with --lose-tier %s",
		row->tier, row->path, files, files == 1 ? "" : "s", row->tier);
}

/* A device of the map that no marker answers to. Returns 1 to forget it, 0 to remember it, or a refusal. */
static int judge_missing(struct survey *survey, const struct device_row *row)
{
	struct slot *slot = find_place(survey, row, false);

	if (is_given_up(survey, row->tier) || (!slot && row->files == 0))
		return 1;
	if (!slot)
		slot = find_place(survey, row, true);
	/* A tmpfs that is not mounted yet shows a directory of the disk beneath it, which is not volatile. */
	if (slot && row->is_volatile && slot->is_volatile && is_blank(slot)) {
		slot->replaces = true;
		return 1;
	}
	if (!slot || row->files || !(row->cache_only || slot->cache_only))
		return refuse_missing(survey, row, slot);
	slot->predecessor = row;
	return 0;
}

int match_read_rows(struct survey *survey, struct map *map)
{
	int result = map_devices(map, survey->rows, MAX_DEVICES);

	if (result < 0)
		return error_set(survey->error, -EBADMSG, "cannot read the map; run keigoctl fsck --rebuild");
	survey->row_count = result;
	return 0;
}

int match_map(struct survey *survey)
{
	int result = check_markers(survey, map_volume_id(survey->store->map));

	if (result < 0)
		return result;
	survey->is_new = survey->row_count == 0;
	for (unsigned i = 0; i < survey->row_count; i++) {
		result = is_present(survey, &survey->rows[i]) ? 0 : judge_missing(survey, &survey->rows[i]);
		if (result < 0)
			return result;
		survey->forget[i] = result;
	}
	FOR_EACH_SLOT (slot, survey)
		if (slot->state == SLOT_MARKED && !slot->row && slot->has_homes)
			return slot_error(survey, slot, -EXDEV,
					  "%s holds files, but the map has given this device up; empty it to use it "
					  "again, or get its files back with keigoctl fsck --rebuild",
					  slot->path);
	result = moments_check_map(survey);
	return result < 0 ? result : check_newcomers(survey);
}

/* A map that was rebuilt without one of the devices would silently lack its files. */
static int check_members(struct survey *survey, const struct slot *witness)
{
	const struct marker *marker = &witness->marker;

	for (unsigned i = 0; witness->state == SLOT_MARKED && i < marker->member_count; i++) {
		const char *tier = marker->members[i];
		unsigned expected = 0, configured = 0;

		for (unsigned j = 0; j < marker->member_count; j++)
			expected += !strcmp(marker->members[j], tier);
		FOR_EACH_SLOT (slot, survey)
			configured += !strcmp(slot_tier(survey, slot), tier);
		if (configured < expected && !is_given_up(survey, tier))
			return error_set(
				survey->error, -ENXIO,
				"by the marker in %s, a directory of tier \"%s\" is missing from the configuration; "
				"put it back, or rebuild without it with --lose-tier %s",
				witness->path, tier, tier);
	}
	return 0;
}

int match_markers(struct survey *survey, bool rebuilding)
{
	int result = check_markers(survey, survey->volume_id);

	survey->is_new = !survey->volume_id[0];
	if (result < 0 || survey->is_new)
		return result < 0 ? result : check_newcomers(survey);
	FOR_EACH_SLOT (slot, survey) {
		if (slot->state == SLOT_MARKED || is_given_up(survey, slot_tier(survey, slot)))
			continue;
		/* One that the markers do not know for a cache may have had the map and files. */
		if (slot->cache_only && (slot->is_volatile || caches_recall(survey, slot)))
			continue;
		if (!slot->is_volatile)
			return refuse_unmarked(survey, slot, LATE,
					       rebuilding
						       ? "; is its device mounted? --lose-tier TIER rebuilds without it"
						       : ", and the map was not found; is its device mounted? If it is "
							 "gone for good, run keigoctl fsck --rebuild --lose-tier TIER");
		if (!is_blank(slot))
			slot_go_without(survey, slot, "is not usable");
	}
	if (rebuilding) {
		FOR_EACH_SLOT (slot, survey)
			result = result ?: check_members(survey, slot);
		return result ?: moments_check_peers(survey) ?: check_newcomers(survey);
	}
	return error_set(survey->error, survey->config->state ? LATE : -ENOENT,
			 "the tiers belong to a volume, but its map is not in %s; set \"state\" to where it is, or "
			 "rebuild it with keigoctl fsck --rebuild",
			 survey->state_path);
}
