/* The map's nodes. */
#include "tiers/map/private.h"

enum { IDS_AHEAD = 4096 };

#define COLUMNS                                                                                                        \
	"mode, uid, gid, links, rdev, size, atime, atime_ns, mtime, mtime_ns, ctime, ctime_ns, device, stem, "         \
	"durability, checksum, role, level, heat, pin, demoted, label_stale"
#define VALUES "?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14, ?15, ?16, ?17, ?18, ?19, ?20, ?21, ?22, ?23"
#define TIME(time) NUMBER((time).tv_sec), NUMBER((time).tv_nsec)
#define RECORD(r)                                                                                                      \
	NUMBER((r)->id), NUMBER((r)->mode), NUMBER((r)->uid), NUMBER((r)->gid), NUMBER((r)->links), NUMBER((r)->rdev), \
		NUMBER((r)->size), TIME((r)->atime), TIME((r)->mtime), TIME((r)->ctime), NUMBER((r)->device),          \
		TEXT((r)->stem), NUMBER((r)->durability), stored_checksum(r), NUMBER((r)->role), NUMBER((r)->level),   \
		REAL((r)->heat), TEXT((r)->pin), NUMBER((r)->demoted), NUMBER((r)->label_stale)

static struct argument stored_checksum(const struct record *record)
{
	return record->has_checksum && record->durability == DURABLE_ALL ? NUMBER(record->checksum) : NOTHING;
}

static struct timespec column_time(sqlite3_stmt *row, int column)
{
	return (struct timespec){sqlite3_column_int64(row, column), sqlite3_column_int(row, column + 1)};
}

/* Values that index tables elsewhere are brought into range, since a damaged file can hold anything. */
static int read_record(void *context, sqlite3_stmt *row)
{
	struct record *record = context;
	unsigned durability = sqlite3_column_int(row, 15), role = sqlite3_column_int(row, 17);
	int level = sqlite3_column_int(row, 18);
	bool has_checksum = sqlite3_column_type(row, 16) != SQLITE_NULL;

	*record = (struct record){
		.id = sqlite3_column_int64(row, 0),
		.mode = sqlite3_column_int64(row, 1),
		.uid = sqlite3_column_int64(row, 2),
		.gid = sqlite3_column_int64(row, 3),
		.links = sqlite3_column_int64(row, 4),
		.rdev = sqlite3_column_int64(row, 5),
		.size = sqlite3_column_int64(row, 6),
		.atime = column_time(row, 7),
		.mtime = column_time(row, 9),
		.ctime = column_time(row, 11),
		.device = sqlite3_column_int64(row, 13),
		.durability = durability <= DURABLE_ALL ? durability : DURABLE_NOTHING,
		.has_checksum = has_checksum,
		.checksum = sqlite3_column_int64(row, 16),
		.role = role < ROLE_COUNT ? role : ROLE_OTHER,
		.level = level >= 0 && level < MAX_LEVELS ? level : NO_LEVEL,
		.heat = (float)sqlite3_column_double(row, 19),
		.demoted = sqlite3_column_int(row, 21),
		.label_stale = sqlite3_column_int(row, 22),
	};
	column_string(row, 14, record->stem, sizeof(record->stem));
	column_string(row, 20, record->pin, sizeof(record->pin));
	return 0;
}

struct object_name record_object(const struct record *record, enum object_kind kind)
{
	struct object_name name = {.kind = kind, .id = record->id};

	if (kind == OBJECT_COPY || kind == OBJECT_BLOCKS)
		name.tag = record->checksum;
	if (kind == OBJECT_HOME || kind == OBJECT_COPY)
		memcpy(name.stem, record->stem, sizeof(name.stem));
	return name;
}

void map_skip_ids(struct map *map, node_id id)
{
	map->next_id = MAX(map->next_id, id + 1);
}

int map_reserve_ids(struct map *map, bool exactly)
{
	map->id_limit = map->next_id + (exactly ? 0 : 2 * IDS_AHEAD);
	return map_value_set(map, "id_limit", (int64_t)map->id_limit);
}

int map_node_restore(struct map *map, const struct record *record, const char *target)
{
	int result = map_claim_room(map, target ? strlen(target) : 0);

	if (result < 0)
		return result;
	map_skip_ids(map, record->id);
	return query_run(map, "INSERT INTO nodes (id, " COLUMNS ", target) VALUES (?1, " VALUES ", ?24)",
			 ARGUMENTS(RECORD(record), target ? NAME(target) : NOTHING));
}

int map_node_add(struct map *map, struct record *record, const char *target)
{
	int result = map->next_id + IDS_AHEAD > map->id_limit ? map_reserve_ids(map, false) : 0;

	if (result < 0)
		return result;
	record->id = map->next_id;
	return map_node_restore(map, record, target);
}

int map_node_update(struct map *map, const struct record *record)
{
	return query_change(map, "UPDATE nodes SET (" COLUMNS ") = (" VALUES ") WHERE id = ?1",
			    ARGUMENTS(RECORD(record)));
}

int map_node_remove(struct map *map, node_id id)
{
	int result = query_run(map, "DELETE FROM xattrs WHERE node = ?", ARGUMENTS(NUMBER(id)));

	return result < 0 ? result : query_run(map, "DELETE FROM nodes WHERE id = ?", ARGUMENTS(NUMBER(id)));
}

int map_node_get(struct map *map, node_id id, struct record *record)
{
	return query_one(map, "SELECT id, " COLUMNS " FROM nodes WHERE id = ?", ARGUMENTS(NUMBER(id)), read_record,
			 record);
}

static int read_target(void *context, sqlite3_stmt *row)
{
	column_string(row, 0, context, PATH_MAX);
	return 0;
}

int map_node_target(struct map *map, node_id id, char target[PATH_MAX])
{
	return query_one(map, "SELECT target FROM nodes WHERE id = ?", ARGUMENTS(NUMBER(id)), read_target, target);
}

struct node_walk {
	int (*visit)(void *context, const struct record *record);
	void *context;
};

static int visit_node(void *context, sqlite3_stmt *row)
{
	const struct node_walk *walk = context;
	struct record record;

	read_record(&record, row);
	return walk->visit(walk->context, &record);
}

int map_nodes(struct map *map, int (*visit)(void *context, const struct record *record), void *context)
{
	struct node_walk walk = {visit, context};

	return query_each(map, "SELECT id, " COLUMNS " FROM nodes ORDER BY id", NULL, visit_node, &walk);
}

int map_labels_expire(struct map *map, uint32_t device)
{
	return query_run(map, "UPDATE nodes SET label_stale = 1 WHERE NOT label_stale AND (device = ? OR links > 1)",
			 ARGUMENTS(NUMBER(device)));
}

int map_count_links(struct map *map)
{
	return query_run(map,
			 "UPDATE nodes SET links = CASE WHEN mode & ?1 = ?2"
			 " THEN 2 + (SELECT count(*) FROM names JOIN nodes AS child ON child.id = node"
			 "           WHERE parent = nodes.id AND child.mode & ?1 = ?2)"
			 " ELSE max(1, (SELECT count(*) FROM names WHERE node = nodes.id)) END",
			 ARGUMENTS(NUMBER(S_IFMT), NUMBER(S_IFDIR)));
}
