#include "daemon/names/paths.h"

#include <errno.h>
#include <string.h>

int paths_child(struct volume *volume, node_id parent, const char *name, struct node **child)
{
	node_id id;
	int result = map_name_find(volume->store->map, parent, name, &id);

	if (result)
		return result;
	*child = node_get(volume, id);
	return *child ? 0 : -EIO;
}

int paths_resolve(struct volume *volume, const char *path, struct node **found)
{
	AUTO_FREE char *copy = strdup(path);
	char *rest = NULL;

	if (!copy)
		return -ENOMEM;
	LOCKED(&volume->lock);
	struct node *node = node_get(volume, ROOT_ID);
	for (const char *name = strtok_r(copy, "/", &rest); name; name = strtok_r(NULL, "/", &rest)) {
		AUTO_NODE struct node *directory = node;
		int result = S_ISDIR(directory->type) ? paths_child(volume, directory->id, name, &node) : -ENOTDIR;

		if (result)
			return result;
	}
	*found = node;
	return 0;
}

struct node *paths_parent(struct volume *volume, struct node *node)
{
	pthread_mutex_lock(&node->lock);
	node_id parent = node->parent;
	pthread_mutex_unlock(&node->lock);
	return parent ? node_get(volume, parent) : NULL;
}

static bool prepend_name(struct node *node, const char *buffer, char **start)
{
	LOCKED(&node->lock);
	size_t length = strlen(node->name);

	if ((size_t)(*start - buffer) <= length)
		return false;
	*start -= length + 1;
	**start = '/';
	memcpy(*start + 1, node->name, length);
	return true;
}

const char *paths_of(struct volume *volume, struct node *node, char buffer[PATH_MAX])
{
	char *start = buffer + PATH_MAX - 1;

	*start = '\0';
	node = node_ref(node);
	while (node && node->id != ROOT_ID && prepend_name(node, buffer, &start)) {
		AUTO_NODE struct node *child = node;

		node = paths_parent(volume, child);
	}
	node_unref(node);
	return *start ? start : "/";
}

static int add_entry(void *context, const struct map_name *name)
{
	struct entries *entries = context;
	struct entry *list = array_grow(entries->list, &entries->capacity, entries->count, sizeof(*list));

	if (!list)
		return -ENOMEM;
	entries->list = list;
	char *copy = strdup(name->name);
	if (!copy)
		return -ENOMEM;
	entries->list[entries->count++] = (struct entry){name->node, copy};
	return 0;
}

int paths_list(struct volume *volume, node_id directory, struct entries *entries)
{
	return map_names_in(volume->store->map, directory, 0, add_entry, entries);
}

void entries_clear(struct entries *entries)
{
	for (size_t i = 0; i < entries->count; i++)
		free(entries->list[i].name);
	free(entries->list);
	*entries = (struct entries){0};
}

static int by_name(const void *a, const void *b)
{
	return strcmp(((const struct entry *)a)->name, ((const struct entry *)b)->name);
}

struct walk {
	struct volume *volume;
	int (*visit)(void *context, struct node *file, const char *path);
	void *context;
	char path[PATH_MAX];
};

/* The path's length bounds the depth. */
static int walk_node(struct walk *walk, struct node *node, size_t length) // NOLINT(misc-no-recursion)
{
	AUTO_ENTRIES struct entries entries = {0};

	if (!S_ISDIR(node->type))
		return S_ISREG(node->type) ? walk->visit(walk->context, node, walk->path) : 0;
	pthread_mutex_lock(&walk->volume->lock);
	int result = paths_list(walk->volume, node->id, &entries);
	pthread_mutex_unlock(&walk->volume->lock);
	if (entries.count)
		qsort(entries.list, entries.count, sizeof(*entries.list), by_name);
	for (size_t i = 0; i < entries.count && !result; i++) {
		AUTO_NODE struct node *child = node_get(walk->volume, entries.list[i].id);
		size_t added = snprintf(walk->path + length, PATH_MAX - length, "/%s", entries.list[i].name);

		if (length + added >= PATH_MAX)
			result = -ENAMETOOLONG;
		else if (child)
			result = walk_node(walk, child, length + added);
	}
	return result;
}

int paths_walk(struct volume *volume, const char *path,
	       int (*visit)(void *context, struct node *file, const char *path), void *context)
{
	struct walk walk = {volume, visit, context, ""};
	AUTO_NODE struct node *node = NULL;
	size_t length = snprintf(walk.path, PATH_MAX, "%s", path);

	if (length >= PATH_MAX)
		return -ENAMETOOLONG;
	while (length && walk.path[length - 1] == '/')
		walk.path[--length] = '\0';
	int result = paths_resolve(volume, path, &node);
	return result ? result : walk_node(&walk, node, length);
}
