#include "daemon/names/names.h"

#include "daemon/core/handle.h"
#include "daemon/durability/delete_queue.h"
#include "daemon/durability/labels.h"
#include "daemon/names/access.h"
#include "daemon/names/classify.h"
#include "daemon/names/level.h"
#include "daemon/names/paths.h"
#include "daemon/names/quota.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

/* What a change of names does to the nodes that it touches. It is applied to copies of their records for the map,
 * and to the records themselves only once the map has taken it. */
struct edits {
	struct edit {
		struct node *node;
		int links;
		bool entries_change; /* a directory, rather than the node that is named */
	} list[6];
	unsigned count;
	struct timespec now;
};

static void edit(struct edits *edits, struct node *node, int links, bool entries_change)
{
	edits->list[edits->count++] = (struct edit){node, links, entries_change};
}

static void apply(const struct edits *edits, const struct node *node, struct record *record)
{
	for (unsigned i = 0; i < edits->count; i++) {
		if (edits->list[i].node != node)
			continue;
		record->links += edits->list[i].links;
		if (edits->list[i].entries_change)
			record->mtime = edits->now;
		else
			record->label_stale = true;
	}
	record->ctime = edits->now;
}

static bool is_repeated(const struct edits *edits, unsigned index)
{
	for (unsigned i = 0; i < index; i++)
		if (edits->list[i].node == edits->list[index].node)
			return true;
	return false;
}

/* Ends the transaction, in which the names have been changed with `result`. */
static int commit(struct volume *volume, struct edits *edits, int result)
{
	struct map *map = volume->store->map;
	map_seqno seqno;

	edits->now = node_time_now();
	for (unsigned i = 0; i < edits->count && !result; i++) {
		struct record record = node_record(edits->list[i].node);

		apply(edits, edits->list[i].node, &record);
		result = is_repeated(edits, i) ? 0 : map_node_update(map, &record);
	}
	result = map_end(map, result, &seqno);
	if (!result)
		volume->names.last_change = seqno;
	for (unsigned i = 0; i < edits->count && !result; i++) {
		struct node *node = edits->list[i].node;

		LOCKED(&node->lock);
		node->seqno = seqno;
		if (!is_repeated(edits, i))
			apply(edits, node, &node->record);
	}
	return result;
}

static int get_directory(struct volume *volume, node_id id, const char *name, struct node **directory)
{
	if (strlen(name) > NAME_MAX)
		return -ENAMETOOLONG;
	*directory = node_get(volume, id);
	return *directory && node_record(*directory).links ? 0 : -ENOENT;
}

static struct node *looked_up(struct node *node)
{
	LOCKED(&node->lock);
	node->lookups++;
	return node_ref(node);
}

int names_lookup(struct volume *volume, node_id parent, const char *name, struct node **found)
{
	AUTO_NODE struct node *node = NULL;

	if (strlen(name) > NAME_MAX)
		return -ENAMETOOLONG;
	LOCKED(&volume->lock);
	int result = paths_child(volume, parent, name, &node);
	if (!result)
		*found = looked_up(node);
	return result;
}

static struct record new_record(const struct caller *caller, struct node *directory, const char *name,
				const struct new_node *wanted)
{
	struct record above = node_record(directory);
	struct record record = {
		.mode = wanted->mode,
		.uid = caller->uid,
		.gid = above.mode & S_ISGID ? above.gid : caller->gid,
		.links = S_ISDIR(wanted->mode) ? 2 : 1,
		.rdev = wanted->rdev,
		.size = wanted->target ? strlen(wanted->target) : 0,
		.level = NO_LEVEL,
		.label_stale = true,
	};

	if (S_ISDIR(wanted->mode))
		record.mode |= above.mode & S_ISGID;
	record.atime = record.mtime = record.ctime = node_time_now();
	object_stem(record.stem, name);
	return record;
}

static int add_node(struct volume *volume, struct node *directory, struct node *node, const char *target,
		    const struct heritage *heritage)
{
	struct map *map = volume->store->map;
	struct edits edits = {0};

	int result = volume_begin_adding(volume);
	if (result)
		return result;
	result = map_node_add(map, &node->record, target);
	node->id = node->record.id;
	if (!result)
		result = map_name_add(map, directory->id, node->name, node->id)
				 ?: access_bequeath(volume, node, heritage);
	edit(&edits, directory, S_ISDIR(node->type), true);
	result = commit(volume, &edits, result);
	node->seqno = map_latest(map);
	return result;
}

int names_create(struct volume *volume, const struct caller *caller, node_id parent, const char *name,
		 const struct new_node *wanted, struct node **created)
{
	AUTO_NODE struct node *directory = NULL;
	AUTO_NODE struct node *node = NULL;

	LOCKED(&volume->lock);
	int result = get_directory(volume, parent, name, &directory);
	if (result)
		return result;
	if (caller->resent && paths_child(volume, parent, name, &node) == 0) {
		*created = looked_up(node);
		return 0;
	}
	result = quota_admit_file(volume, caller->uid);
	if (result)
		return result;
	struct record record = new_record(caller, directory, name, wanted);
	struct heritage heritage;
	result = access_inherit(volume, caller, parent, &record.mode, &heritage);
	node = result ? NULL : node_create(&record, parent, name);
	if (!result)
		result = node ? add_node(volume, directory, node, wanted->target, &heritage) : -ENOMEM;
	free(heritage.acl);
	if (result)
		return result;
	node_insert(volume, node);
	*created = looked_up(node);
	classify_named(volume, node, directory, name);
	label_soon(volume, node);
	return 0;
}

int names_link(struct volume *volume, const struct caller *caller, node_id id, node_id parent, const char *name,
	       struct node **linked)
{
	AUTO_NODE struct node *directory = NULL;
	AUTO_NODE struct node *node = node_get(volume, id);
	struct map *map = volume->store->map;
	struct edits edits = {0};

	LOCKED(&volume->lock);
	int result = get_directory(volume, parent, name, &directory);
	if (!result && (!node || !node_record(node).links))
		result = -ENOENT;
	if (!result && !caller->resent)
		result = quota_admit_link(volume, node);
	if (!result)
		result = volume_begin_adding(volume);
	if (result)
		return result;
	edit(&edits, node, 1, false);
	edit(&edits, directory, 0, true);
	result = commit(volume, &edits, map_name_add(map, parent, name, id));
	if (result && !(result == -EEXIST && caller->resent))
		return result;
	*linked = looked_up(node);
	classify_named(volume, node, directory, name);
	label_soon(volume, node);
	return 0;
}

static int note_entry(void *context, UNUSED const struct map_name *name)
{
	*(bool *)context = true;
	return 1;
}

static int check_removable(struct volume *volume, const struct node *node)
{
	bool has_entries = false;

	if (!S_ISDIR(node->type))
		return 0;
	int result = map_names_in(volume->store->map, node->id, 0, note_entry, &has_entries);
	return has_entries ? -ENOTEMPTY : result;
}

static void edit_removal(struct edits *edits, struct node *directory, struct node *node)
{
	edit(edits, node, S_ISDIR(node->type) ? -2 : -1, false);
	edit(edits, directory, S_ISDIR(node->type) ? -1 : 0, true);
}

void names_forget(struct volume *volume, struct node *node, uint64_t count)
{
	if (!node_retire(volume, node, count))
		return;
	pthread_mutex_lock(&node->lock);
	level_note_departure(volume, node);
	if (node->move_deferred)
		volume_count(volume, COUNT_MOVES_AVOIDED_BYTES, node->record.size);
	pthread_mutex_unlock(&node->lock);
	delete_queue_add(volume, node);
}

static void after_removal(struct volume *volume, struct node *node)
{
	classify_unnamed(volume, node);
	label_soon(volume, node);
	names_forget(volume, node, 0);
}

int names_remove(struct volume *volume, const struct caller *caller, node_id parent, const char *name)
{
	AUTO_NODE struct node *directory = NULL;
	AUTO_NODE struct node *node = NULL;
	struct map *map = volume->store->map;
	struct edits edits = {0};

	LOCKED(&volume->lock);
	int result = get_directory(volume, parent, name, &directory);
	if (!result)
		result = paths_child(volume, parent, name, &node);
	if (result)
		return result == -ENOENT && caller->resent ? 0 : result;
	result = check_removable(volume, node);
	if (!result)
		result = map_begin(map);
	if (result)
		return result;
	edit_removal(&edits, directory, node);
	result = commit(volume, &edits, map_name_remove(map, parent, name));
	if (!result)
		after_removal(volume, node);
	return result;
}

/* One side of a rename. */
struct side {
	struct node *directory, *node;
	const char *name;
};

static void side_release(struct side *side)
{
	node_unref(side->directory);
	node_unref(side->node);
}

/* A name that does not exist leaves `node` NULL. */
static int side_find(struct volume *volume, struct place place, struct side *side)
{
	side->name = place.name;
	int result = get_directory(volume, place.parent, place.name, &side->directory);
	if (result)
		return result;
	result = paths_child(volume, place.parent, place.name, &side->node);
	return result == -ENOENT ? 0 : result;
}

static int move_name(struct volume *volume, struct edits *edits, const struct side *from, const struct side *to)
{
	int subdirectory = S_ISDIR(from->node->type);

	edit(edits, from->node, 0, false);
	edit(edits, from->directory, -subdirectory, true);
	edit(edits, to->directory, subdirectory, true);
	return map_name_add(volume->store->map, to->directory->id, to->name, from->node->id);
}

static int rename_sides(struct volume *volume, const struct side *from, const struct side *to, bool exchange)
{
	struct map *map = volume->store->map;
	struct edits edits = {0};

	int result = volume_begin_adding(volume);
	if (result)
		return result;
	result = map_name_remove(map, from->directory->id, from->name);
	if (!result && to->node)
		result = map_name_remove(map, to->directory->id, to->name);
	if (!result)
		result = move_name(volume, &edits, from, to);
	if (!result && to->node && exchange)
		result = move_name(volume, &edits, to, from);
	else if (to->node)
		edit_removal(&edits, to->directory, to->node);
	result = commit(volume, &edits, result);
	if (result)
		return result;

	if (to->node && exchange) {
		classify_named(volume, to->node, from->directory, from->name);
		label_soon(volume, to->node);
	} else if (to->node) {
		after_removal(volume, to->node);
	}
	classify_named(volume, from->node, to->directory, to->name);
	label_soon(volume, from->node);
	return 0;
}

/* Doing an exchange twice undoes it, and the names cannot show whether it was done. So it leaves a note for the next
 * worker. */
static int exchange_sides(struct volume *volume, const struct caller *caller, const struct side *from,
			  const struct side *to)
{
	const struct handle *earlier = caller->resent ? handle_of_request(volume->handles, caller->request) : NULL;

	if (earlier && earlier->node_id != from->node->id)
		return 0;
	int result = earlier ? 0 : handles_leave_note(volume->handles, caller->request, from->node->id);
	return result ? result : rename_sides(volume, from, to, true);
}

int names_rename(struct volume *volume, const struct caller *caller, struct place old, struct place new, unsigned flags)
{
	__attribute__((cleanup(side_release))) struct side from = {0};
	__attribute__((cleanup(side_release))) struct side to = {0};

	if (flags & ~(unsigned)(RENAME_NOREPLACE | RENAME_EXCHANGE))
		return -EINVAL;
	LOCKED(&volume->lock);
	int result = side_find(volume, old, &from);
	if (!result)
		result = side_find(volume, new, &to);
	if (result)
		return result;
	if (!from.node)
		return caller->resent ? 0 : -ENOENT;
	if (from.node == to.node)
		return 0;
	if (flags & RENAME_EXCHANGE)
		return to.node ? exchange_sides(volume, caller, &from, &to) : -ENOENT;
	if (to.node)
		result = flags & RENAME_NOREPLACE ? -EEXIST : check_removable(volume, to.node);
	return result ? result : rename_sides(volume, &from, &to, false);
}
