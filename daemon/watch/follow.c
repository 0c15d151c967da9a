#include "daemon/watch/follow.h"

#include "daemon/io/read.h"
#include "daemon/names/aux_dir.h"
#include "daemon/names/classify.h"
#include "daemon/names/engine.h"
#include "daemon/names/level.h"
#include "daemon/names/paths.h"
#include "daemon/place/place.h"

#include <errno.h>
#include <string.h>

#define READ_SIZE (64 * KIB)
#define LONGEST_PASS (64 * MIB) /* so that one huge MANIFEST cannot keep the watcher from the others */
#define MOST_CHANGES_IN_A_PASS 65536
#define LARGEST_OPTIONS (64 * MIB)

static struct node *find_file(struct volume *volume, const struct node *directory, const char *name)
{
	struct node *file = NULL;

	LOCKED(&volume->lock);
	if (paths_child(volume, directory->id, name, &file) < 0)
		return NULL;
	if (S_ISREG(file->type))
		return file;
	node_unref(file);
	return NULL;
}

static bool awaits_first_level(struct node *table)
{
	LOCKED(&table->lock);
	return table->place.first_tier;
}

static struct node *find_table(struct volume *volume, const struct node *directory, uint64_t number)
{
	static const char *const endings[] = {"sst", "ldb"};
	struct node *table = NULL;
	char name[32];

	for (size_t i = 0; i < ARRAY_SIZE(endings) && !table; i++) {
		snprintf(name, sizeof(name), "%06llu.%s", (unsigned long long)number, endings[i]);
		table = find_file(volume, directory, name);
	}
	return table;
}

/* Where a database's tables are, if not beside its MANIFEST. Listed when a table is first not found there. */
struct elsewhere {
	struct node_list directories;
	bool is_listed;
};

static struct node *find_elsewhere(struct volume *volume, struct node *directory, struct table_change change,
				   struct elsewhere *elsewhere)
{
	if (!elsewhere->is_listed)
		aux_dir_list(volume, directory, &elsewhere->directories);
	elsewhere->is_listed = true;
	for (size_t i = 0; i < elsewhere->directories.count; i++) {
		struct node *other = elsewhere->directories.nodes[i];
		AUTO_NODE struct node *table = find_table(volume, other, change.number);

		if (table && other->names.owner != directory->id &&
		    aux_dir_has_listed_table(volume, table, change.place.size))
			classify_aux_dir(volume, other, directory->id);
		if (table && other->names.owner == directory->id)
			return node_ref(table);
	}
	return NULL;
}

static bool belongs_to(struct volume *volume, struct node *table, const struct node *directory)
{
	AUTO_NODE struct node *own = engine_directory(volume, table);

	return own == directory;
}

/* Gives a table the level that the MANIFEST lists. One with hard links in several databases, as after a checkpoint,
 * follows the database that has `node->name`, and passes to this one if it is open and that one is not. */
static void relabel(struct volume *volume, struct node *directory, struct table_change change,
		    struct elsewhere *elsewhere)
{
	struct table_place place;

	pthread_mutex_lock(&directory->names.engine->lock);
	bool live = manifest_find(directory->names.engine->manifest, change.number, &place);
	pthread_mutex_unlock(&directory->names.engine->lock);
	if (!live)
		return;
	AUTO_NODE struct node *table =
		find_table(volume, directory, change.number) ?: find_elsewhere(volume, directory, change, elsewhere);
	if (!table)
		return;
	if (!belongs_to(volume, table, directory) && engine_is_open(volume, directory, NULL))
		classify_shared(volume, table);
	if (!belongs_to(volume, table, directory))
		return;
	/* Whether it was well placed depends on the level that it was written for, even if it has left that by now. */
	if (awaits_first_level(table)) {
		level_set_listed(volume, table, change.place);
		place_judge(volume, table);
	}
	level_set_listed(volume, table, place);
}

static void relabel_changed(struct volume *volume, struct node *directory)
{
	const struct engine *engine = directory->names.engine;
	struct elsewhere elsewhere = {0};

	for (size_t i = 0; i < engine->changed_count; i++)
		relabel(volume, directory, engine->changed[i], &elsewhere);
	node_list_clear(&elsewhere.directories);
}

/* If memory runs out, the table keeps the level that was guessed. */
static void note_change(void *context, uint64_t number, struct table_place place)
{
	struct engine *engine = context;

	forecast_note_change(&engine->forecast, number);
	if (place.level == NO_LEVEL)
		return;
	struct table_change *changed =
		array_grow(engine->changed, &engine->changed_capacity, engine->changed_count, sizeof(*changed));
	if (!changed)
		return;
	engine->changed = changed;
	engine->changed[engine->changed_count++] = (struct table_change){number, place};
}

/* Charges the database's user for the memory that the parsed MANIFEST takes now. Returns false if that is past their
 * quota. */
static bool charge_memory(struct volume *volume, struct engine *engine, const struct manifest *manifest)
{
	struct quotas *quotas = callers_quotas(volume->callers);
	size_t bytes = manifest ? manifest_memory(manifest) : 0;

	quota_return(quotas, engine->user, QUOTA_READER_BYTES, engine->charged);
	engine->charged = quota_take(quotas, engine->user, QUOTA_READER_BYTES, bytes) == 0 ? bytes : 0;
	return engine->charged == bytes;
}

/* Stops following a MANIFEST that is over the user's quota. Tables keep their levels until the next MANIFEST. */
static void stop_following(struct engine *engine)
{
	LOCKED(&engine->lock);
	manifest_destroy(engine->manifest);
	engine->manifest = NULL;
	engine->changed_count = 0;
	engine->is_refused = true;
}

static void read_manifest(struct volume *volume, struct engine *engine, struct manifest *manifest)
{
	AUTO_NODE struct node *file = node_get(volume, engine->manifest_id);
	AUTO_FREE char *buffer = malloc(READ_SIZE);
	uint64_t end = engine->offset + LONGEST_PASS;
	int result = 0;

	while (file && buffer && !result && !manifest_trouble(manifest) && charge_memory(volume, engine, manifest)) {
		if (engine->offset >= end ||
		    (manifest == engine->manifest && engine->changed_count >= MOST_CHANGES_IN_A_PASS)) {
			engine->grown = true;
			return;
		}
		ssize_t got = read_bytes(volume, file, DAEMON_READER, buffer, READ_SIZE, engine->offset);

		if (got <= 0)
			return;
		engine->offset += got;
		LOCKED(&engine->lock);
		result = manifest_feed(manifest, buffer, got);
	}
	if (result) {
		char path[PATH_MAX];

		log_warning("cannot follow %s, so its tables keep the levels they have: %s",
			    paths_of(volume, file, path), manifest_trouble(manifest));
	}
}

/* Stops at the first zero byte, so that a large sparse file is not read to its end. Returns the length. */
static size_t read_text(struct volume *volume, struct node *file, char *text, size_t size)
{
	size_t length = 0;

	while (length < size) {
		ssize_t got =
			read_bytes(volume, file, DAEMON_READER, text + length, MIN(size - length, READ_SIZE), length);
		size_t more = got > 0 ? strnlen(text + length, got) : 0;

		length += more;
		if (more < READ_SIZE)
			break;
	}
	return length;
}

static void read_options(struct volume *volume, struct engine *engine, struct manifest *manifest)
{
	AUTO_NODE struct node *file = engine->options_id ? node_get(volume, engine->options_id) : NULL;
	size_t size = file ? MIN(node_record(file).size, LARGEST_OPTIONS) : 0;
	AUTO_FREE char *text = size ? malloc(size) : NULL;
	size_t got = text ? read_text(volume, file, text, size) : 0;

	engine->wal_span = options_wal_span(text, got);
	engine->maps_tables = options_map_tables(text, got);
	LOCKED(&engine->lock);
	if (got > 0 && manifest_set_options(manifest, text, got) < 0)
		log_warning("out of memory for an OPTIONS file");
}

/* A directory's newest OPTIONS file, and the newest of the markers by which Pebble names its live MANIFEST. */
struct newest_files {
	node_id options;
	uint64_t options_number;
	uint64_t marked; /* the MANIFEST's number; 0 if there is no marker */
};

static int note_newest(void *context, const struct map_name *entry)
{
	struct newest_files *found = context;
	struct lsm_name name = lsm_name_parse(entry->name);

	if (name.kind == LSM_PEBBLE_MARKER)
		found->marked = MAX(found->marked, name.number);
	if (name.kind == LSM_OPTIONS && name.number >= found->options_number) {
		found->options = entry->node;
		found->options_number = name.number;
	}
	return 0;
}

static struct newest_files find_newest(struct volume *volume, const struct node *directory)
{
	struct map *map = volume->store->map;
	struct newest_files found = {0};

	LOCKED(&volume->lock);
	int result = map_names_starting(map, directory->id, "OPTIONS-", note_newest, &found)
			     ?: map_names_starting(map, directory->id, "marker.", note_newest, &found);
	return result ? (struct newest_files){0} : found;
}

static struct node *find_manifest(struct volume *volume, const struct node *directory, uint64_t marked)
{
	char name[64] = "";

	if (marked) {
		snprintf(name, sizeof(name), "MANIFEST-%06llu", (unsigned long long)marked);
	} else {
		AUTO_NODE struct node *current = find_file(volume, directory, "CURRENT");

		if (!current || read_bytes(volume, current, DAEMON_READER, name, sizeof(name) - 1, 0) <= 0)
			return NULL;
		name[MIN(strcspn(name, "\n"), (size_t)node_record(current).size)] = '\0';
	}
	bool is_name = lsm_name_parse(name).kind == LSM_MANIFEST;

	directory->names.engine->has_unreadable_current = !is_name;
	return is_name ? find_file(volume, directory, name) : NULL;
}

/* A new MANIFEST takes over only when it has been read to its end, so that ranks never go blank. */
static void switch_manifest(struct volume *volume, struct node *directory)
{
	struct engine *engine = directory->names.engine;
	struct newest_files newest = find_newest(volume, directory);
	AUTO_NODE struct node *file = find_manifest(volume, directory, newest.marked);

	engine->options_id = newest.options;
	struct manifest *manifest =
		file && file->id != engine->manifest_id ? manifest_create(newest.marked, note_change, engine) : NULL;
	if (!manifest) {
		if (engine->manifest)
			read_options(volume, engine, engine->manifest);
		return;
	}
	engine->manifest_id = file->id;
	engine->offset = 0;
	engine->is_refused = false;
	read_options(volume, engine, manifest);
	read_manifest(volume, engine, manifest);

	LOCKED(&engine->lock);
	if (engine->manifest)
		manifest_destroy(engine->manifest);
	engine->manifest = manifest;
	engine->habits = (struct habits){0};
}

bool follow_engine(struct volume *volume, struct node *directory)
{
	struct engine *engine = directory->names.engine;
	bool renamed = engine->renamed;

	if (!atomic_exchange(&engine->grown, false) && !renamed)
		return false;
	if (renamed) {
		engine->is_rereading = true;
		engine->renamed = false;
		switch_manifest(volume, directory);
		engine->is_rereading = false;
		volume_request_plan(volume);
	}
	if (engine->manifest)
		read_manifest(volume, engine, engine->manifest);
	if (!charge_memory(volume, engine, engine->manifest))
		stop_following(engine);
	relabel_changed(volume, directory);
	free(engine->changed);
	engine->changed = NULL;
	engine->changed_count = engine->changed_capacity = 0;
	return engine->grown;
}
