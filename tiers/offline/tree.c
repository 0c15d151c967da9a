/* The namespace as a tree: following paths, and checking that it is one. */
#include "tiers/offline/private.h"

#define LOST_AND_FOUND "lost+found"

int tree_resolve(struct map *map, const char *path, struct record *node, const char **rest)
{
	int result = map_node_get(map, ROOT_ID, node);

	for (*rest = path + strspn(path, "/"); result == 0 && **rest; *rest += strspn(*rest, "/")) {
		size_t length = strcspn(*rest, "/");
		char name[NAME_MAX + 1];
		node_id id = node->id;

		if (!S_ISDIR(node->mode))
			return -ENOTDIR;
		if (length > NAME_MAX)
			return -ENAMETOOLONG;
		*(char *)mempcpy(name, *rest, length) = '\0';
		result = strcmp(name, ".") != 0 ? map_name_find(map, node->id, name, &id) : 0;
		if (result < 0)
			return result == -ENOENT ? 0 : result;
		result = map_node_get(map, id, node);
		*rest += length;
	}
	return result;
}

int tree_make_directory(struct map *map, struct record *parent, const char *name, mode_t permissions,
			struct record *directory)
{
	*directory = store_new_directory(0, permissions);
	parent->links++;
	int result = map_node_add(map, directory, NULL);
	if (result == 0)
		result = map_name_add(map, parent->id, name, directory->id);
	return result < 0 ? result : map_node_update(map, parent);
}

/* A copy of some of the map's names, so that the map can be used while going through them. */
struct name_list {
	struct map_name *names;
	size_t count, capacity;
};

static int name_list_add(void *context, const struct map_name *name)
{
	struct name_list *list = context;
	struct map_name *names = array_grow(list->names, &list->capacity, list->count, sizeof(*names));

	if (!names)
		return -ENOMEM;
	list->names = names;
	names[list->count] = *name;
	names[list->count].name = strdup(name->name);
	return names[list->count++].name ? 0 : -ENOMEM;
}

static void name_list_release(struct name_list *list)
{
	for (size_t i = 0; i < list->count; i++)
		free((char *)list->names[i].name);
	free(list->names);
	*list = (struct name_list){0};
}

/* What the good names say of a node. */
struct tally {
	uint32_t names, subdirectories;
	struct item *parent; /* of a directory */
};

struct audit {
	struct job *job;
	struct inventory *inventory;
	struct map *map;
	enum finding kind;
	bool repair;
	struct tally *tallies; /* by item */
};

static struct tally *tally_of(const struct audit *audit, const struct item *item)
{
	return &audit->tallies[item - audit->inventory->items];
}

/* Whether putting `directory` in `parent` would make a cycle. The names accepted so far have none. */
static bool closes_ring(const struct audit *audit, const struct item *directory, const struct item *parent)
{
	while (parent && parent != directory)
		parent = tally_of(audit, parent)->parent;
	return parent != NULL;
}

static const char *fault_of(const struct audit *audit, const struct map_name *name, const struct item *node,
			    const struct item *parent)
{
	size_t length = strlen(name->name);

	if (!node)
		return "leads to no file";
	if (!parent || !S_ISDIR(parent->record.mode))
		return "is in no directory";
	if (!length || length > NAME_MAX || strchr(name->name, '/') || !strcmp(name->name, ".") ||
	    !strcmp(name->name, ".."))
		return "is not a valid name";
	if (!S_ISDIR(node->record.mode))
		return NULL;
	if (node->record.id == ROOT_ID || tally_of(audit, node)->names > 0)
		return "is a second name of a directory";
	return closes_ring(audit, node, parent) ? "puts a directory inside itself" : NULL;
}

static int check_name(struct audit *audit, const struct map_name *name)
{
	struct item *node = inventory_find(audit->inventory, name->node);
	struct item *parent = inventory_find(audit->inventory, name->parent);
	const char *fault = fault_of(audit, name, node, parent);
	char path[PATH_MAX];

	if (!fault) {
		tally_of(audit, node)->names++;
		if (S_ISDIR(node->record.mode)) {
			tally_of(audit, node)->parent = parent;
			tally_of(audit, parent)->subdirectories++;
		}
		return 0;
	}
	job_report(audit->job, audit->kind, "%s/%s %s",
		   name->parent == ROOT_ID ? "" : inventory_path(audit->inventory, parent, path), name->name, fault);
	if (node)
		node->changed = true;
	return audit->repair ? map_name_remove(audit->map, name->parent, name->name) : 0;
}

static bool is_orphan(const struct audit *audit, const struct item *item)
{
	const struct tally *tally = tally_of(audit, item);

	return item->record.id != ROOT_ID && tally->names == 0 && (item->record.links > 0 || item->name_count > 0);
}

static int check_links(struct audit *audit, struct item *item)
{
	const struct tally *tally = tally_of(audit, item);
	struct record *record = &item->record;
	bool orphan = is_orphan(audit, item);
	uint32_t links = S_ISDIR(record->mode) ? 2 + tally->subdirectories : MAX(tally->names, 1);
	char path[PATH_MAX];

	if (!orphan && tally->names == 0 && record->id != ROOT_ID)
		return 0;
	if (record->links != links && !orphan)
		job_report(audit->job, audit->kind, "%s has a link count of %u, not %u",
			   inventory_path(audit->inventory, item, path), record->links, links);
	if (!audit->repair || (record->links == links && !item->changed && !orphan))
		return 0;
	record->links = links;
	record->label_stale = true;
	return map_node_update(audit->map, record);
}

static int find_shelter(struct map *map, struct record *shelter)
{
	char name[32] = LOST_AND_FOUND;
	struct record root;
	const char *rest;

	for (unsigned serial = 1;; serial++) {
		int result = tree_resolve(map, name, shelter, &rest);

		if (result < 0 || (!*rest && S_ISDIR(shelter->mode)))
			return result;
		if (*rest) {
			root = *shelter;
			return tree_make_directory(map, &root, name, 0700, shelter);
		}
		snprintf(name, sizeof(name), LOST_AND_FOUND ".%u", serial);
	}
}

static int shelter_orphan(struct audit *audit, const struct record *record)
{
	char name[NAME_MAX + 1];
	struct record shelter;

	snprintf(name, sizeof(name), "%" PRIx64 "%s%s", record->id, record->stem[0] ? "." : "", record->stem);
	job_report(audit->job, audit->kind, "the %s %s has no name; %s /" LOST_AND_FOUND,
		   S_ISDIR(record->mode) ? "directory" : "file", name,
		   audit->repair ? "it is now in" : "it belongs in");
	if (!audit->repair)
		return 0;
	int result = find_shelter(audit->map, &shelter);
	if (result < 0)
		return result;
	for (size_t length = strlen(name);
	     (result = map_name_add(audit->map, shelter.id, name, record->id)) == -EEXIST && length < NAME_MAX;
	     name[length] = '\0')
		name[length++] = '~';
	shelter.links += S_ISDIR(record->mode);
	return result < 0 ? result : map_node_update(audit->map, &shelter);
}

static int run_audit(struct audit *audit)
{
	struct inventory *inventory = audit->inventory;
	struct name_list list = {0};
	int result = map_names(audit->map, name_list_add, &list);

	for (size_t i = 0; result == 0 && i < list.count; i++)
		result = check_name(audit, &list.names[i]);
	name_list_release(&list);
	for (size_t i = 0; result == 0 && i < inventory->item_count; i++)
		result = check_links(audit, &inventory->items[i]);
	for (size_t i = 0; result == 0 && i < inventory->item_count; i++)
		if (is_orphan(audit, &inventory->items[i]))
			result = shelter_orphan(audit, &inventory->items[i].record);
	return result;
}

int tree_check(struct job *job, struct inventory *inventory, enum finding kind, bool repair)
{
	AUTO_FREE struct tally *tallies = calloc(inventory->item_count + 1, sizeof(*tallies));
	struct audit audit = {job, inventory, inventory->store->map, kind, repair, tallies};

	if (!tallies)
		return -ENOMEM;
	if (!repair)
		return run_audit(&audit);
	int result = map_begin(audit.map);
	return map_end_durably(audit.map, result < 0 ? result : run_audit(&audit));
}
