/* fsck: checks the map against the tiers. The normal leftovers of a crash, which the next mount clears up, are not
 * reported as problems. */
#include "tiers/files.h"
#include "tiers/journal.h"
#include "tiers/label.h"
#include "tiers/offline/private.h"

struct pass {
	struct job *job;
	struct inventory inventory;
	enum finding kind;
	bool repair;
	uint64_t leftovers;
};

static int report_unexplained(void *context, struct device *device, const char *entry)
{
	struct pass *pass = context;

	job_report(pass->job, pass->kind, "the map does not explain %s/objects/%s", device->path, entry);
	return 0;
}

static void check_object(struct pass *pass, const struct found_object *object)
{
	const struct item *item = object->item;
	char entry[OBJECT_NAME_SIZE];
	struct stat status;

	if (!item && object->name.kind == OBJECT_HOME) {
		report_unexplained(pass, object->device, object_name_format(entry, &object->name));
	} else if (!item || item->record.links == 0) {
		pass->leftovers += object->name.kind != OBJECT_SPARE;
	} else if (object->name.kind == OBJECT_HOME) {
		pass->leftovers += item->record.device && object != item_object(item, OBJECT_HOME, item->record.device);
	} else if (object->name.kind == OBJECT_COPY && item_has_copy(item, object)) {
		pass->leftovers += object_stat_name(object->device, &object->name, &status) < 0 ||
				   (uint64_t)status.st_size != item->record.size;
	} else {
		pass->leftovers += !item_has_copy(item, object);
	}
}

/* Whether another object of the right size could replace the home. Recovery verifies its bytes before using it. */
static bool has_spare(const struct item *item, const struct found_object *home)
{
	for (size_t i = 0; item->record.durability == DURABLE_ALL && i < item->object_count; i++) {
		const struct found_object *object = &item->objects[i];
		bool is_copy = object->name.kind == OBJECT_COPY && item_has_copy(item, object);
		struct stat status;

		if (object != home && (is_copy || object->name.kind == OBJECT_HOME) &&
		    object_stat_name(object->device, &object->name, &status) == 0 &&
		    (uint64_t)status.st_size == item->record.size)
			return true;
	}
	return false;
}

static int check_home(struct pass *pass, const struct item *item, const struct found_object *home)
{
	const struct record *record = &item->record;
	const struct device *device = store_device(pass->inventory.store, record->device);
	char path[PATH_MAX], entry[OBJECT_NAME_SIZE];
	struct stat status = {0};
	int result = home ? object_stat_name(home->device, &home->name, &status) : 0;

	if (result < 0 || record->durability == DURABLE_NOTHING)
		return result;
	if (home && (record->durability != DURABLE_ALL || (uint64_t)status.st_size == record->size))
		return 0;
	bool spare = has_spare(item, home);
	const char *advice = spare ? "another tier has a copy" : "restore it from a backup, or remove it";
	inventory_path(&pass->inventory, item, path);
	if (!device)
		job_report(pass->job, pass->kind, "%s was on a tier that is lost%s", path,
			   spare ? ", but has a copy" : "");
	else if (!home)
		job_report(pass->job, pass->kind, "%s is missing from tier \"%s\"; %s", path, device->tier_name,
			   advice);
	else
		job_report(pass->job, pass->kind, "%s has %lld bytes on tier \"%s\", not %" PRIu64 "; %s", path,
			   (long long)status.st_size, device->tier_name, record->size, advice);
	return pass->repair && home && spare ? object_set_aside(home->device, object_name_format(entry, &home->name))
					     : 0;
}

struct comparison {
	const struct parsed_label *label;
	size_t matched;
};

static int compare_name(void *context, const struct map_name *name)
{
	struct comparison *comparison = context;

	for (size_t i = 0; i < comparison->label->name_count; i++) {
		const struct map_name *other = &comparison->label->names[i];

		if (other->parent == name->parent && !strcmp(other->name, name->name)) {
			comparison->matched++;
			break;
		}
	}
	return 0;
}

/* Whether the label in this place would give the node its names back. */
static bool label_is_right(struct map *map, const struct item *item, struct device *device,
			   const struct object_name *object)
{
	struct parsed_label label;
	struct comparison comparison = {&label};

	if (!device || label_read(device, item->record.id, object, &label) < 0)
		return false;
	bool right = map_names_of(map, item->record.id, compare_name, &comparison) == 0 &&
		     comparison.matched == item->name_count && label.name_count == item->name_count;
	label_release(&label);
	return right;
}

static void check_label(struct pass *pass, struct item *item, const struct found_object *home)
{
	struct store *store = pass->inventory.store;
	char path[PATH_MAX];

	if (item->record.label_stale || (home && label_is_right(store->map, item, home->device, &home->name)) ||
	    label_is_right(store->map, item, store->anchor, NULL))
		return;
	item->record.label_stale = item->changed = true;
	if (store->was_clean)
		job_report(pass->job, pass->kind, "%s has no good label, so a rebuild would not find its name",
			   inventory_path(&pass->inventory, item, path));
}

static void check_journal(struct pass *pass, const struct item *item, const struct found_object *home)
{
	char path[PATH_MAX];
	int result =
		item_object(item, OBJECT_JOURNAL, home->device->id) ? journal_verify(home->device, &home->name) : 0;

	if (result < 0)
		job_report(pass->job, pass->kind, "%s lacks synced writes, because its journal on tier \"%s\" %s",
			   inventory_path(&pass->inventory, item, path), home->device->tier_name,
			   result == -EBADMSG ? "is damaged" : "cannot be read");
}

static int check_item(struct pass *pass, struct item *item)
{
	const struct record *record = &item->record;
	const struct found_object *home = item_object(item, OBJECT_HOME, record->device);

	if (record->links == 0)
		return 0;
	job_count(pass->job, record);
	if (home)
		check_journal(pass, item, home);
	if (home || !record->device)
		check_label(pass, item, home);
	return S_ISREG(record->mode) && record->device ? check_home(pass, item, home) : 0;
}

static int count_entry(void *context, UNUSED const char *entry)
{
	++*(uint64_t *)context;
	return 0;
}

void job_note_set_aside(struct job *job, const struct store *store)
{
	for (unsigned i = 0; i < store->device_count; i++) {
		uint64_t count = 0;

		if (directory_each(store->devices[i]->root_fd, "lost+found", count_entry, &count) == 0 && count)
			job_report(job, FINDING_NOTE, "files set aside in %s/lost+found: %" PRIu64,
				   store->devices[i]->path, count);
	}
}

static void add_notes(const struct pass *pass)
{
	const struct store *store = pass->inventory.store;

	for (unsigned i = 0; i < store->absence_count; i++)
		job_report(pass->job, FINDING_NOTE, "%s", store->absences[i].text);
	for (unsigned i = 0; i < store->device_count; i++)
		if (store->devices[i]->cache_only && !store_can_spare(store, store->devices[i]))
			job_report(pass->job, FINDING_NOTE, "the cache %s still has files; the next mount moves them",
				   store->devices[i]->path);
	if (!store->was_clean)
		job_report(pass->job, FINDING_NOTE, "the volume was not unmounted cleanly; the next mount recovers it");
	if (pass->leftovers)
		job_report(pass->job, FINDING_NOTE,
			   "unfinished or outdated objects, which the next mount removes: %" PRIu64, pass->leftovers);
	job_note_set_aside(pass->job, store);
}

static int run_pass(struct job *job, struct store *store, enum finding kind, bool repair)
{
	struct pass pass = {job, {.store = store, .stray = report_unexplained, .context = &pass}, kind, repair};
	struct inventory *inventory = &pass.inventory;
	int result = inventory_take(inventory, &job->error);

	job->files = job->directories = job->bytes = 0;
	for (size_t i = 0; result == 0 && i < inventory->object_count; i++)
		check_object(&pass, &inventory->objects[i]);
	for (size_t i = 0; result == 0 && i < inventory->item_count; i++) {
		result = check_item(&pass, &inventory->items[i]);
		if (result == 0)
			result = job_step(job, "Checking", i, inventory->item_count);
	}
	if (result == 0)
		result = tree_check(job, inventory, kind, repair);
	if (result == 0 && !repair)
		add_notes(&pass);
	inventory_release(inventory);
	return job_fail(job, result, "cannot %s the volume", repair ? "repair" : "check");
}

static int verify_map(struct job *job, struct store *store)
{
	struct error verdict;
	int64_t anchor;
	int result = map_verify(store->map, &verdict);

	if (result < 0)
		return error_set(&job->error, result, "the map in %s is damaged (%s); run keigoctl fsck --rebuild",
				 store->state_path, verdict.text);
	result = map_value_get(store->map, "anchor", &anchor);
	store->anchor = store_device(store, (uint32_t)anchor);
	return job_fail(job, result, "cannot read the map");
}

static int with_reader(struct job *job, bool check)
{
	struct store_options options = job_options(job, true);
	struct store *store;

	options.read_only = true;
	int result = store_open(job->config, &options, &store, &job->error);
	if (result < 0)
		return result;
	result = verify_map(job, store);
	if (result == 0 && check)
		result = run_pass(job, store, FINDING_PROBLEM, false);
	store_close(store);
	return result;
}

int offline_check(struct job *job)
{
	return with_reader(job, true);
}

static int remove_label(void *context, UNUSED node_id id, const char *entry)
{
	const struct device *device = context;
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "labels/%s", entry);
	return file_remove(device->root_fd, path);
}

/* Labels on a former anchor would bring removed nodes back in a rebuild. */
static int remove_former_labels(struct store *store)
{
	int result = device_sync_all(store->anchor);

	for (unsigned i = 0; result == 0 && i < store->device_count; i++)
		if (store->devices[i] != store->anchor)
			result = label_scan(store->devices[i], remove_label, store->devices[i]);
	return result;
}

static int repair(struct job *job, struct store *store)
{
	int result = run_pass(job, store, FINDING_PROBLEM, true);

	if (result == 0)
		result = store_recover(store, &(struct recovery){.keeps_copies = true}, &job->error);
	if (result == 0)
		result = job_write_labels(job, store);
	if (result == 0)
		result = job_fail(job, remove_former_labels(store), "cannot remove old labels");
	if (result == 0)
		result = job_fail(job, store_mark_clean(store), "cannot sync the volume");
	store->was_clean = true;
	return result < 0 ? result : run_pass(job, store, FINDING_REMAINS, false);
}

int offline_repair(struct job *job)
{
	struct store_options options = job_options(job, true);
	struct store *store = NULL;
	/* Opening for writing changes the map, and a damaged one is to stay as it is. */
	int result = with_reader(job, false);

	if (result == 0)
		result = store_open(job->config, &options, &store, &job->error);
	if (result < 0)
		return result;
	result = repair(job, store);
	store_close(store);
	return result;
}
