#include "daemon/names/aux_dir.h"

#include "daemon/names/engine.h"
#include "daemon/names/paths.h"

enum {
	NUMBER_WINDOW = 1024, /* how far a new file's number may be from the one that its MANIFEST expects next */
	MOST_LISTED = 64,     /* directories of each of the two kinds that aux_dir_list() gives */
};

static bool is_gone(struct volume *volume, node_id id)
{
	AUTO_NODE struct node *directory = node_get(volume, id);

	return !directory || !node_record(directory).links || directory->names.engine;
}

static void drop_gone(struct volume *volume)
{
	struct strays *strays = engines_strays(volume);
	size_t kept = 0;

	for (size_t i = 0; i < strays->count; i++)
		if (!is_gone(volume, strays->all[i].directory))
			strays->all[kept++] = strays->all[i];
	strays->count = kept;
	strays->sweep_at = 2 * kept;
}

/* If memory runs out, the directory is not listed, and tables that were copied there keep an unknown level. */
void aux_dir_note_name(struct volume *volume, struct node *directory, struct node *file)
{
	struct strays *strays = engines_strays(volume);

	if (directory->names.has_strays)
		return;
	if (strays->count >= strays->sweep_at)
		drop_gone(volume);
	struct stray *all = array_grow(strays->all, &strays->capacity, strays->count, sizeof(*all));
	if (!all)
		return;
	strays->all = all;
	all[strays->count++] = (struct stray){directory->id, node_record(file).uid};
	directory->names.has_strays = true;
}

void aux_dir_adopt(struct node *directory, node_id owner)
{
	directory->names.owner = owner;
	directory->names.is_aux_dir = true;
}

static bool is_near_next_number(struct engine *engine, uint64_t number)
{
	LOCKED(&engine->lock);
	uint64_t next = engine->manifest ? manifest_state(engine->manifest).next_number : 0;

	return MAX(next, number) - MIN(next, number) <= NUMBER_WINDOW;
}

/* Counts, up to 2, the user's open databases whose next file number is near `number`, and gives one of them. */
static unsigned count_claimants(struct volume *volume, uid_t user, uint64_t number, node_id *claimant)
{
	AUTO_NODES struct node_list directories = {0};
	unsigned count = 0;
	uid_t runner;

	engines_catch_up_briefly(volume);
	engines_list(volume, &directories);
	for (size_t i = 0; i < directories.count && count < 2; i++) {
		struct node *directory = directories.nodes[i];

		if (is_near_next_number(directory->names.engine, number) &&
		    engine_is_open(volume, directory, &runner) && runner == user) {
			*claimant = directory->id;
			count++;
		}
	}
	return count;
}

/* If the database is on another file system, no MANIFEST here expects the number. The evidence is then an engine's
 * thread name, or a held LOCK and a zero-padded number, which rules out a date such as 20240101.log. */
bool aux_dir_detect(struct volume *volume, struct node *directory, struct node *file, pid_t thread, node_id *owner)
{
	pthread_mutex_lock(&file->lock);
	bool can_stray = lsm_name_can_stray(file->name), is_padded = file->name[0] == '0';
	uint64_t number = lsm_name_parse(file->name).number;
	uid_t user = file->record.uid;
	pthread_mutex_unlock(&file->lock);
	if (!can_stray)
		return false;
	AUTO_NODE struct node *known = engine_directory(volume, file);
	if (known && engine_is_open(volume, known, NULL))
		return false;
	enum lock_holding holding = callers_lock_holding(thread);
	if (holding == HOLDS_NO_LOCK)
		return false;
	unsigned claimants = count_claimants(volume, user, number, owner);
	if (claimants == 1)
		return true;
	*owner = 0;
	return !directory->names.is_aux_dir &&
	       (claimants || (holding == HOLDS_LOCK && is_padded) || callers_named_kind(thread) != CONTEXT_NONE);
}

/* Without `user`, lists the auxiliary directories of `owner`. With it, that user's other candidates; root has all. */
static void list_strays(struct volume *volume, node_id owner, const uid_t *user, struct node_list *list)
{
	const struct strays *strays = engines_strays(volume);
	size_t most = list->count + MOST_LISTED;

	for (size_t i = strays->count; i-- > 0 && list->count < most;) {
		if (user && strays->all[i].user != *user && *user != 0)
			continue;
		AUTO_NODE struct node *directory = node_get(volume, strays->all[i].directory);

		if (directory && !directory->names.engine && (directory->names.owner == owner) == !user &&
		    node_list_add(list, directory) < 0)
			return;
	}
}

void aux_dir_list(struct volume *volume, const struct node *directory, struct node_list *list)
{
	uid_t user;
	bool is_open = engine_is_open(volume, directory, &user);

	LOCKED(&volume->lock);
	list_strays(volume, directory->id, NULL, list);
	if (is_open)
		list_strays(volume, directory->id, &user, list);
}

/* A backup of the table has its name and size too, so the table must also be open, as the engine keeps it. */
bool aux_dir_has_listed_table(struct volume *volume, struct node *table, uint64_t listed_size)
{
	AUTO_NODE struct node *owner = engine_directory(volume, table);

	if (owner && engine_is_open(volume, owner, NULL))
		return false;
	LOCKED(&table->lock);
	return table->open.count && table->record.size == listed_size;
}
