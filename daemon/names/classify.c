#include "daemon/names/classify.h"

#include "daemon/names/aux_dir.h"
#include "daemon/names/engine.h"
#include "daemon/names/level.h"
#include "daemon/names/paths.h"
#include "policy/lsm/names.h"

#include <fnmatch.h>
#include <string.h>

static struct tier *find_rule(struct volume *volume, struct node *node)
{
	const struct layout *layout = volume->layout;
	const struct config *config = layout->config;
	char buffer[PATH_MAX];
	const char *path = config->rule_count ? paths_of(volume, node, buffer) : NULL;

	for (unsigned i = 0; i < config->rule_count; i++)
		if (fnmatch(config->rules[i].match, path, 0) == 0)
			return layout->tiers[config->rules[i].tier];
	return NULL;
}

/* The nearest pin on the way up. */
static struct tier *find_pin(struct volume *volume, struct node *node)
{
	const struct layout *layout = volume->layout;
	int index = -1;

	for (node = volume->names.pins ? node_ref(node) : NULL; node && index < 0;) {
		AUTO_NODE struct node *below = node;

		index = layout_find(layout, node_record(below).pin);
		node = index < 0 ? paths_parent(volume, below) : NULL;
	}
	return index < 0 ? NULL : layout->tiers[index];
}

static enum role role_of(struct context tag, enum role by_name)
{
	if (tag.kind == CONTEXT_NONE)
		return by_name;
	if (tag.kind == CONTEXT_WAL)
		return ROLE_WAL;
	return by_name == ROLE_BLOB ? ROLE_BLOB : ROLE_TABLE;
}

/* With `keeps_role`, a role that the name does not explain stays: it came from a tag, in an earlier mount. */
static void classify(struct volume *volume, struct node *node, bool keeps_role)
{
	if (!S_ISREG(node->type))
		return;
	AUTO_NODE struct node *directory = paths_parent(volume, node);
	if (!directory)
		return;
	struct tier *rule = find_rule(volume, node), *pin = find_pin(volume, node);
	bool strays = !directory->names.engine && lsm_name_can_stray(node->name);

	if (strays)
		aux_dir_note_name(volume, directory, node);
	LOCKED(&node->lock);
	bool counts = directory->names.engine || rule || (strays && directory->names.is_aux_dir);
	struct lsm_name name = counts ? lsm_name_parse(node->name) : (struct lsm_name){0};
	enum role role = role_of(node->names.tag, name.role);
	node->names.kind = name.kind;
	node->names.number = name.number;
	node->names.rule = rule;
	node->names.pin = pin;
	if (role == node->record.role || (keeps_role && role == ROLE_OTHER))
		return;
	node->record.role = role;
	if (role != ROLE_TABLE)
		node->record.level = NO_LEVEL;
	node->row_stale = true;
}

/* Directories are queued, not recursed into: nothing bounds their depth. */
static void classify_below(struct volume *volume, struct node *top, bool deep)
{
	AUTO_NODES struct node_list directories = {0};

	int result = node_list_add(&directories, top);
	for (size_t next = 0; next < directories.count && !result; next++) {
		AUTO_ENTRIES struct entries entries = {0};

		result = paths_list(volume, directories.nodes[next]->id, &entries);
		for (size_t i = 0; i < entries.count && !result; i++) {
			AUTO_NODE struct node *child = node_get(volume, entries.list[i].id);

			if (child && S_ISDIR(child->type) && deep)
				result = node_list_add(&directories, child);
			else if (child)
				classify(volume, child, true);
		}
	}
	if (result)
		log_warning("cannot list a directory, so its files keep their old roles: %s", strerror(-result));
}

void classify_tree(struct volume *volume, struct node *node)
{
	if (S_ISDIR(node->type))
		classify_below(volume, node, true);
	else
		classify(volume, node, true);
	volume_request_plan(volume);
}

/* Among a node's names, one in an open database's directory is best, then in a closed one's or an auxiliary directory,
 * then in a checkpoint's, and then the one that it has been going by. */
struct naming {
	struct volume *volume;
	const struct node *node;
	int score;
	node_id parent;
	char name[NAME_MAX + 1];
};

static int standing_of(struct volume *volume, const struct node *directory)
{
	const struct engine *engine = directory->names.engine;

	if (!engine)
		return directory->names.owner ? 2 : 0;
	return 1 + engine->has_lock_file + engine_is_open(volume, directory, NULL);
}

static int weigh_name(void *context, const struct map_name *name)
{
	struct naming *naming = context;
	AUTO_NODE struct node *directory = node_get(naming->volume, name->parent);
	bool current = name->parent == naming->node->parent && strcmp(name->name, naming->node->name) == 0;
	int score = 1 + current + (directory ? 2 * standing_of(naming->volume, directory) : 0);

	if (score > naming->score) {
		naming->score = score;
		naming->parent = name->parent;
		snprintf(naming->name, sizeof(naming->name), "%s", name->name);
	}
	return 0;
}

static bool set_name(struct node *node, node_id parent, const char *name)
{
	char *copy = node->parent == parent && strcmp(node->name, name) == 0 ? NULL : strdup(name);

	LOCKED(&node->lock);
	node->parent = parent;
	if (!copy)
		return false;
	free(node->name);
	node->name = copy;
	return true;
}

/* Returns whether the choice has changed. */
static bool choose_name(struct volume *volume, struct node *node)
{
	struct naming naming = {.volume = volume, .node = node};

	return map_names_of(volume->store->map, node->id, weigh_name, &naming) == 0 && naming.score &&
	       set_name(node, naming.parent, naming.name);
}

static void choose_name_again(struct volume *volume, struct node *node)
{
	if (!choose_name(volume, node))
		return;
	classify(volume, node, false);
	level_find(volume, node);
	volume_request_plan(volume);
}

void classify_shared(struct volume *volume, struct node *node)
{
	LOCKED(&volume->lock);
	choose_name_again(volume, node);
}

static bool is_outranked(struct volume *volume, struct node *node, const struct node *rival)
{
	AUTO_NODE struct node *directory = paths_parent(volume, node);

	return directory && standing_of(volume, directory) < standing_of(volume, rival);
}

/* A file with hard links takes its name in `directory` as the chosen one, if that ranks above its present directory. */
static void claim_shared(struct volume *volume, struct node *directory)
{
	AUTO_ENTRIES struct entries entries = {0};

	if (paths_list(volume, directory->id, &entries) < 0)
		return;
	for (size_t i = 0; i < entries.count; i++) {
		AUTO_NODE struct node *child = node_get(volume, entries.list[i].id);

		if (child && S_ISREG(child->type) && node_record(child).links > 1 &&
		    is_outranked(volume, child, directory))
			choose_name_again(volume, child);
	}
}

void classify_named(struct volume *volume, struct node *node, struct node *directory, const char *name)
{
	bool has_others = !S_ISDIR(node->type) && node_record(node).links > 1;
	bool renamed = has_others ? choose_name(volume, node) : set_name(node, directory->id, name);

	if (S_ISREG(node->type) && engine_note_name(volume, directory, lsm_name_parse(name))) {
		claim_shared(volume, directory);
		classify_below(volume, directory, false);
	}
	classify(volume, node, !renamed);
	if (!renamed)
		return;
	level_find(volume, node);
	level_note_wal(volume, node); /* a recycled one begins with a rename */
	if (S_ISDIR(node->type) && (volume->names.pins || volume_config(volume)->rule_count))
		classify_below(volume, node, true);
	volume_request_plan(volume);
}

void classify_unnamed(struct volume *volume, struct node *node)
{
	struct record record = node_record(node);

	if (record.links)
		choose_name_again(volume, node);
	else
		volume->names.pins -= record.pin[0] != '\0';
}

/* At mount: a stored role that matches the file's name, outside any engine's directory or rule, shows that the
 * directory was an auxiliary directory. */
static void recall_aux_dir(struct volume *volume, struct node *file)
{
	enum role role = node_record(file).role;

	if (role == ROLE_OTHER || !lsm_name_can_stray(file->name) || lsm_name_parse(file->name).role != role)
		return;
	AUTO_NODE struct node *directory = paths_parent(volume, file);
	if (directory && !directory->names.engine && !directory->names.is_aux_dir && !file->names.rule &&
	    !find_rule(volume, file))
		aux_dir_adopt(directory, 0);
}

int classify_all(struct volume *volume)
{
	AUTO_NODES struct node_list all = {0};
	int result = node_list_all(volume, &all);

	if (result)
		return result;
	volume->names.pins = 0;
	for (size_t i = 0; i < all.count; i++) {
		struct node *node = all.nodes[i];
		struct lsm_name name = lsm_name_parse(node->name);
		struct record record = node_record(node);

		volume->names.pins += record.links && record.pin[0];
		if (S_ISREG(node->type) && lsm_name_proves_engine(name)) {
			AUTO_NODE struct node *directory = paths_parent(volume, node);

			if (directory)
				engine_note_name(volume, directory, name);
		}
	}
	for (size_t i = 0; i < all.count; i++)
		recall_aux_dir(volume, all.nodes[i]);
	for (size_t i = 0; i < all.count; i++) {
		if (S_ISREG(all.nodes[i]->type) && node_record(all.nodes[i]).links > 1)
			choose_name(volume, all.nodes[i]);
		classify(volume, all.nodes[i], true);
	}
	volume_request_plan(volume);
	return 0;
}

void classify_tag(struct volume *volume, struct node *node, struct context tag)
{
	pthread_mutex_lock(&node->lock);
	node->names.tag = tag;
	bool keeps_role = tag.kind != CONTEXT_NONE && role_of(tag, node->record.role) == node->record.role;
	pthread_mutex_unlock(&node->lock);
	if (!keeps_role) {
		LOCKED(&volume->lock);
		classify(volume, node, false);
	}
	/* A MANIFEST is trusted above a tag. */
	if (tag.level != NO_LEVEL && !level_find(volume, node)) {
		LOCKED(&node->lock);
		level_set(volume, node, tag.level);
	}
}

void classify_aux_dir(struct volume *volume, struct node *directory, node_id owner)
{
	AUTO_ENTRIES struct entries entries = {0};

	LOCKED(&volume->lock);
	aux_dir_adopt(directory, owner);
	claim_shared(volume, directory);
	int result = paths_list(volume, directory->id, &entries);
	for (size_t i = 0; i < entries.count && !result; i++) {
		AUTO_NODE struct node *child = node_get(volume, entries.list[i].id);

		if (child) {
			classify(volume, child, true);
			level_find(volume, child);
		}
	}
	volume_request_plan(volume);
}

void classify_creator(struct volume *volume, struct node *node, pid_t thread)
{
	AUTO_NODE struct node *directory = paths_parent(volume, node);
	node_id owner;

	if (directory && !directory->names.engine && aux_dir_detect(volume, directory, node, thread, &owner))
		classify_aux_dir(volume, directory, owner);
	level_note_wal(volume, node);

	struct context tag = callers_context(volume->callers, thread);
	enum role role = node_record(node).role;
	if (!thread && (role == ROLE_WAL || role_is_immutable(role)))
		volume->names.has_unseen_engine = true;
	/* A tagged thread also makes the engine's bookkeeping, such as a new MANIFEST or the next WAL. */
	if (tag.kind != CONTEXT_NONE && (role == ROLE_OTHER || role_of(tag, role) == role))
		classify_tag(volume, node, tag);
	if (!role_is_immutable(role))
		return;
	enum context_kind kind = callers_named_kind(thread);
	pid_t alias = callers_alias(thread);
	LOCKED(&node->lock);
	node->names.creator = thread;
	node->names.creator_alias = alias;
	node->names.creator_kind = kind;
}

void classify_write_pin(struct volume *volume, struct node *node, const char *tier)
{
	LOCKED(&node->lock);
	volume->names.pins += (*tier != '\0') - (node->record.pin[0] != '\0');
	snprintf(node->record.pin, sizeof(node->record.pin), "%s", tier);
}
