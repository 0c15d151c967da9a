/* Deciding whether the configured directories and the map make a whole volume. Nothing here writes. */
#include "tiers/files.h"
#include "tiers/store/private.h"

#include <errno.h>
#include <string.h>

bool match_is_given_up(const struct survey *survey, const char *tier)
{
	const struct store_private *private = survey->store->private;

	for (unsigned i = 0; i < private->lost_count; i++)
		if (!strcmp(private->lost[i], tier))
			return true;
	return false;
}

static bool is_blank(const struct tier_dir *dir)
{
	return dir->state == TIER_DIR_EMPTY || dir->state == TIER_DIR_ABSENT;
}

/* Refuses a directory that has no good marker. `advice` ends the sentence. */
static int refuse_unmarked(struct survey *survey, const struct tier_dir *dir, int code, const char *advice)
{
	if (dir->is_bucket)
		return tier_dir_error(survey, dir, code, "no local tier has the catalog of %s%s", dir->path, advice);
	if (dir->failure == -EBADMSG)
		return tier_dir_error(survey, dir, -EBADMSG,
				      "the marker %s/" MARKER_FILE
				      " is damaged; docs/durability.md says how to restore it",
				      dir->path);
	if (dir->failure == -ENOENT)
		return tier_dir_error(survey, dir, code, "%s does not exist%s", dir->path, advice);
	if (dir->failure < 0)
		return tier_dir_error(survey, dir,
				      dir->failure == -EACCES || dir->failure == -ENOTDIR ? dir->failure : code,
				      "cannot use %s: %s", dir->path, strerror(-dir->failure));
	return tier_dir_error(survey, dir, code, "%s has no tier marker%s", dir->path, advice);
}

static int check_marker(struct survey *survey, const struct tier_dir *dir, const char *volume_id)
{
	if (strcmp(dir->marker.volume_id, volume_id) != 0)
		return tier_dir_error(survey, dir, -EXDEV,
				      "%s belongs to another volume (%s, not %s); is the right device mounted there?",
				      dir->path, dir->marker.volume_id, volume_id);
	if (strcmp(dir->marker.tier, tier_dir_tier(survey, dir)) != 0)
		return tier_dir_error(survey, dir, -EXDEV,
				      "%s is marked as tier \"%s\"; were two devices swapped, or the tier renamed?",
				      dir->path, dir->marker.tier);
	for (const struct tier_dir *other = survey->dirs; other < dir; other++)
		if (other->state == TIER_DIR_MARKED && other->marker.device == dir->marker.device)
			return tier_dir_error(survey, dir, -EXDEV,
					      "%s has the same marker as %s; is one a copy of the other?", dir->path,
					      other->path);
	return 0;
}

static int check_markers(struct survey *survey, const char *volume_id)
{
	FOR_EACH_DIR(dir, survey)
	if (dir->state == TIER_DIR_MARKED && dir->loss_refused && dir->has_homes &&
	    !strcmp(dir->marker.volume_id, volume_id))
		return tier_dir_error(survey, dir, -EINVAL,
				      "%s does not survive a reboot and holds files; keep accept_loss = yes until "
				      "the tier is drained",
				      dir->path);
	caches_judge_marked(survey, volume_id);
	FOR_EACH_DIR(dir, survey)
	{
		int result = dir->state == TIER_DIR_MARKED ? check_marker(survey, dir, volume_id) : 0;

		if (result < 0)
			return result;
	}
	return 0;
}

char *tier_dir_lost_key(const struct tier_dir *dir, char key[LOST_KEY_SIZE])
{
	snprintf(key, LOST_KEY_SIZE, "lost.%u", marker_hash(dir->path));
	return key;
}

/* Creating a directory is unsafe where its disk is not mounted yet, or was lost: it would be on the parent's disk. */
static bool may_be_created(const struct survey *survey, const struct tier_dir *dir)
{
	char key[LOST_KEY_SIZE];
	int64_t was_lost;

	if (survey->is_new || dir->is_volatile)
		return true;
	return survey->store->map && !dir->mounting.is_awaited &&
	       map_value_get(survey->store->map, tier_dir_lost_key(dir, key), &was_lost) == 0 && !was_lost;
}

/* A directory that would become a new device. */
static int check_newcomer(struct survey *survey, struct tier_dir *dir)
{
	if (match_is_given_up(survey, tier_dir_tier(survey, dir)) && !dir->replaces) {
		tier_dir_go_without(survey, dir, "was given up as lost");
		survey->absences[survey->absence_count - 1].may_arrive = false;
		dir->given_up = true;
		return 0;
	}
	if (dir->cache_only || dir->predecessor) {
		cache_judge_unmarked(survey, dir);
		return 0;
	}
	if (dir->state == TIER_DIR_OCCUPIED)
		return tier_dir_error(survey, dir, -ENOTEMPTY,
				      "%s is not empty and is no keigofs tier; give the tier an empty directory "
				      "(keigoctl import adopts existing data)",
				      dir->path);
	if (dir->state == TIER_DIR_EMPTY || (dir->state == TIER_DIR_ABSENT && may_be_created(survey, dir)))
		return 0;
	return refuse_unmarked(survey, dir, dir->failure, "; create it, or mount its device");
}

/* Refuses a tier that mixes cache-only devices with others, since files are placed by tier, not by device. */
static int check_unmixed(struct survey *survey, const struct tier_dir *cache)
{
	FOR_EACH_DIR(dir, survey)
	if (dir->tier == cache->tier && !dir->cache_only && !dir->skipped)
		return tier_dir_error(survey, cache, -EINVAL,
				      "%s does not survive a reboot, though %s does; mount the right device, "
				      "or give each a tier of its own",
				      cache->path, dir->path);
	return 0;
}

static int check_newcomers(struct survey *survey)
{
	bool keeps_files = false;
	unsigned count = survey->store->device_count;

	FOR_EACH_DIR(dir, survey)
	{
		int result = dir->state == TIER_DIR_MARKED || dir->skipped ? 0 : check_newcomer(survey, dir);

		if (result < 0)
			return result;
		keeps_files |= !dir->skipped && !dir->cache_only && !dir->is_bucket;
		count += !dir->skipped && !dir->in_store;
	}
	FOR_EACH_DIR(dir, survey)
	{
		int result = dir->cache_only && !dir->skipped ? check_unmixed(survey, dir) : 0;

		if (result < 0)
			return result;
	}
	if (count > MAX_DEVICES)
		return error_set(survey->error, -E2BIG, "a mount can use %d devices; mount again to let go of old ones",
				 MAX_DEVICES);
	if (keeps_files)
		return 0;
	return tier_dir_error(survey, survey->dirs, -EINVAL,
			      "no tier can keep files: one on tmpfs or ramfs holds cached copies only; add a tier on a "
			      "disk, or accept losing everything at reboot with accept_loss = yes (--accept-loss)");
}

static bool is_present(struct survey *survey, const struct device_row *row)
{
	FOR_EACH_DIR(dir, survey)
	{
		if (dir->state == TIER_DIR_MARKED && dir->marker.device == row->id) {
			dir->row = row;
			return true;
		}
	}
	return store_device(survey->store, row->id) != NULL;
}

/* Where the device was expected: at its old path, or with `anywhere` in any unmarked directory of its tier. */
static struct tier_dir *find_place(struct survey *survey, const struct device_row *row, bool anywhere)
{
	FOR_EACH_DIR(dir, survey)
	{
		if (dir->state == TIER_DIR_MARKED)
			continue;
		if (anywhere ? !strcmp(tier_dir_tier(survey, dir), row->tier) : !strcmp(dir->path, row->path))
			return dir;
	}
	return NULL;
}

static int refuse_missing(struct survey *survey, const struct device_row *row, const struct tier_dir *dir)
{
	long long files = row->files;
	char advice[200];

	snprintf(advice, sizeof(advice),
		 "; is its device mounted? If it is gone for good, --lose-tier %s goes on without its %lld file%s",
		 row->tier, files, files == 1 ? "" : "s");
	if (dir)
		return refuse_unmarked(survey, dir, LATE, advice);
	return error_set(
		survey->error, -ENXIO,
		"tier \"%s\" (%s) holds %lld file%s and is not in the configuration; put it back and drain it, "
		"or go on without them with --lose-tier %s",
		row->tier, row->path, files, files == 1 ? "" : "s", row->tier);
}

/* Handles a device of the map whose marker was not found. Returns 1 to forget it, 0 to keep it, or a negative errno. */
static int judge_missing(struct survey *survey, const struct device_row *row)
{
	struct tier_dir *dir = find_place(survey, row, false);

	if (match_is_given_up(survey, row->tier) || (!dir && row->files == 0))
		return 1;
	if (!dir)
		dir = find_place(survey, row, true);
	/* An empty tmpfs was wiped by a reboot. One that is not mounted yet would not look volatile. */
	if (dir && row->is_volatile && dir->is_volatile && is_blank(dir)) {
		dir->replaces = true;
		return 1;
	}
	if (!dir || row->files || !(row->cache_only || dir->cache_only))
		return refuse_missing(survey, row, dir);
	dir->predecessor = row;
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
	FOR_EACH_DIR(dir, survey)
	if (dir->state == TIER_DIR_MARKED && !dir->row && dir->has_homes)
		return tier_dir_error(survey, dir, -EXDEV,
				      "%s holds files, but the map has given this device up; empty it to use it "
				      "again, or get its files back with keigoctl fsck --rebuild",
				      dir->path);
	result = epochs_check_map(survey);
	return result < 0 ? result : check_newcomers(survey);
}

/* A map that was rebuilt without one of the devices would silently lack its files. */
static int check_members(struct survey *survey, const struct tier_dir *witness)
{
	const struct marker *marker = &witness->marker;

	for (unsigned i = 0; witness->state == TIER_DIR_MARKED && i < marker->member_count; i++) {
		const char *tier = marker->members[i];
		unsigned expected = 0, configured = 0;

		for (unsigned j = 0; j < marker->member_count; j++)
			expected += !strcmp(marker->members[j], tier);
		FOR_EACH_DIR(dir, survey)
		configured += !strcmp(tier_dir_tier(survey, dir), tier);
		if (configured < expected && !match_is_given_up(survey, tier))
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
	FOR_EACH_DIR(dir, survey)
	{
		if (dir->state == TIER_DIR_MARKED || match_is_given_up(survey, tier_dir_tier(survey, dir)))
			continue;
		/* Skip only a known cache. Any other unmarked directory may have had the map and files. */
		if (dir->cache_only && (dir->is_volatile || caches_recall(survey, dir)))
			continue;
		if (!dir->is_volatile)
			return refuse_unmarked(survey, dir, LATE,
					       rebuilding
						       ? "; is its device mounted? --lose-tier TIER rebuilds without it"
						       : ", and the map was not found; is its device mounted? If it is "
							 "gone for good, run keigoctl fsck --rebuild --lose-tier TIER");
		if (!is_blank(dir))
			tier_dir_go_without(survey, dir, "is not usable");
	}
	if (rebuilding) {
		FOR_EACH_DIR(dir, survey)
		result = result ?: check_members(survey, dir);
		return result ?: epochs_check_peers(survey) ?: check_newcomers(survey);
	}
	return error_set(survey->error, survey->config->state ? LATE : -ENOENT,
			 "the tiers belong to a volume, but its map is not in %s; set \"state\" to where it is, or "
			 "rebuild it with keigoctl fsck --rebuild",
			 survey->state_path);
}
