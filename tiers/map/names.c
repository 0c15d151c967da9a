/* The map's names. They are stored as blobs, so any bytes compare as the kernel compares them. */
#include "tiers/map/private.h"

#include <errno.h>
#include <stdio.h>

#define SELECT_NAMES "SELECT parent, node, name, cookie FROM names "

struct name_walk {
	map_name_visitor *visit;
	void *context;
};

static int visit_name(void *context, sqlite3_stmt *row)
{
	const struct name_walk *walk = context;
	char text[PATH_MAX];
	struct map_name name = {
		.parent = sqlite3_column_int64(row, 0),
		.node = sqlite3_column_int64(row, 1),
		.name = text,
		.cookie = sqlite3_column_int64(row, 3),
	};

	column_string(row, 2, text, sizeof(text));
	return walk->visit(walk->context, &name);
}

int map_name_find(struct map *map, node_id parent, const char *name, node_id *node)
{
	int64_t id;
	int result = query_number(map, "SELECT node FROM names WHERE parent = ? AND name = ?",
				  ARGUMENTS(NUMBER(parent), NAME(name)), &id);

	if (result == 0)
		*node = id;
	return result;
}

int map_name_add(struct map *map, node_id parent, const char *name, node_id node)
{
	/* A rename frees one name as it adds another, so it may use the reserve. */
	int result = map->name_freed ? 0 : map_claim_room(map, 2 * strlen(name));

	if (result < 0)
		return result;
	return query_run(map, "INSERT INTO names (cookie, parent, name, node) VALUES (?, ?, ?, ?)",
			 ARGUMENTS(NUMBER(map->next_cookie++), NUMBER(parent), NAME(name), NUMBER(node)));
}

int map_name_remove(struct map *map, node_id parent, const char *name)
{
	map->name_freed = true;
	return query_change(map, "DELETE FROM names WHERE parent = ? AND name = ?",
			    ARGUMENTS(NUMBER(parent), NAME(name)));
}

int map_names_remove(struct map *map, node_id node)
{
	return query_run(map, "DELETE FROM names WHERE node = ?", ARGUMENTS(NUMBER(node)));
}

int map_names_in(struct map *map, node_id parent, uint64_t after, map_name_visitor *visit, void *context)
{
	return query_each(map, SELECT_NAMES "WHERE parent = ? AND cookie > ? ORDER BY cookie",
			  ARGUMENTS(NUMBER(parent), NUMBER(MIN(after, INT64_MAX))), visit_name,
			  &(struct name_walk){visit, context});
}

int map_names_starting(struct map *map, node_id parent, const char *prefix, map_name_visitor *visit, void *context)
{
	char beyond[NAME_MAX + 1];

	if (!*prefix || snprintf(beyond, sizeof(beyond), "%s", prefix) > NAME_MAX)
		return -EINVAL;
	beyond[strlen(beyond) - 1]++;
	return query_each(map, SELECT_NAMES "INDEXED BY names_by_name WHERE parent = ? AND name >= ? AND name < ?",
			  ARGUMENTS(NUMBER(parent), NAME(prefix), NAME(beyond)), visit_name,
			  &(struct name_walk){visit, context});
}

int map_names_of(struct map *map, node_id node, map_name_visitor *visit, void *context)
{
	return query_each(map, SELECT_NAMES "WHERE node = ? ORDER BY cookie", ARGUMENTS(NUMBER(node)), visit_name,
			  &(struct name_walk){visit, context});
}

int map_names(struct map *map, map_name_visitor *visit, void *context)
{
	return query_each(map, SELECT_NAMES "ORDER BY cookie", NULL, visit_name, &(struct name_walk){visit, context});
}
