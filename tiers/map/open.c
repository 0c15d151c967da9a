/* Making, opening and closing a map. docs/format.md explains the schema. */
#include "tiers/files.h"
#include "tiers/map/private.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <stdio.h>

enum { APPLICATION_ID = 0x4b454947 }; /* "KEIG" */

static const char schema[] =
	"PRAGMA page_size = 4096;"
	"PRAGMA journal_mode = OFF;"
	"PRAGMA application_id = 0x4b454947;"
	"PRAGMA user_version = 3;"
	"CREATE TABLE volume (key TEXT PRIMARY KEY, value) WITHOUT ROWID;"
	"CREATE TABLE devices (id INTEGER PRIMARY KEY, tier TEXT, path BLOB, volatile INT, cache_only INT);"
	"CREATE TABLE draining (tier TEXT PRIMARY KEY) WITHOUT ROWID;"
	"CREATE TABLE nodes (id INTEGER PRIMARY KEY, mode INT, uid INT, gid INT, links INT, rdev INT, size INT,"
	" atime INT, atime_ns INT, mtime INT, mtime_ns INT, ctime INT, ctime_ns INT, device INT, stem TEXT,"
	" durability INT, checksum INT, role INT, level INT, heat REAL, pin TEXT, demoted INT, label_stale INT,"
	" target BLOB);"
	"CREATE TABLE names (cookie INTEGER PRIMARY KEY, parent INT, name BLOB, node INT);"
	"CREATE UNIQUE INDEX names_by_name ON names (parent, name);"
	"CREATE INDEX names_by_parent ON names (parent);"
	"CREATE INDEX names_by_node ON names (node);"
	"CREATE TABLE xattrs (node INT, name BLOB, value BLOB, PRIMARY KEY (node, name));";

/* Exclusive locking keeps the index of the -wal file on the heap, so there is no -shm file. */
static const char settings[] = "PRAGMA locking_mode = EXCLUSIVE;"
			       "PRAGMA synchronous = NORMAL;"
			       "PRAGMA temp_store = MEMORY;"
			       "PRAGMA secure_delete = OFF;"
			       "PRAGMA trusted_schema = OFF;"
			       "PRAGMA cell_size_check = ON;"
			       "PRAGMA cache_size = -16384;";

static int map_connect(const char *directory, const char *name, bool create, struct map **out)
{
	struct map *map = calloc(1, sizeof(*map));

	*out = map;
	if (!map)
		return -ENOMEM;
	pthread_mutex_init(&map->sync_lock, NULL);
	map->failure = &map->own_failure;
	int result = vfs_create(directory, name, create, &map->vfs);
	if (result < 0)
		return result;
	map_share_failure(map, &map->own_failure);
	if (sqlite3_open_v2(name, &map->database, SQLITE_OPEN_READWRITE | SQLITE_OPEN_NOMUTEX, vfs_name(map->vfs)))
		return -EIO;
	sqlite3_db_config(map->database, SQLITE_DBCONFIG_NO_CKPT_ON_CLOSE, 1, NULL);
	map_watch_commits(map);
	return query_script(map, settings);
}

void map_forget_statements(struct map *map)
{
	for (size_t i = 0; i < MAX_STATEMENTS; i++)
		sqlite3_finalize(map->statements[i].statement);
	memset(map->statements, 0, sizeof(map->statements));
}

void map_close(struct map *map)
{
	if (!map)
		return;
	map_forget_statements(map);
	sqlite3_close(map->database);
	vfs_destroy(map->vfs);
	pthread_mutex_destroy(&map->sync_lock);
	free(map);
}

static char *wal_name(char out[NAME_MAX + 1], const char *name)
{
	snprintf(out, NAME_MAX + 1, "%.200s-wal", name);
	return out;
}

int map_create(const char *directory, const char *name, const char *volume_id)
{
	AUTO_CLOSE int fd = directory_open(AT_FDCWD, directory);
	char wal[NAME_MAX + 1];
	struct map *map = NULL;
	int result = fd < 0 ? fd : file_remove(fd, wal_name(wal, name));

	if (result == 0)
		result = file_remove(fd, name);
	if (result == 0)
		result = map_connect(directory, name, true, &map);
	if (result == 0)
		result = query_script(map, "PRAGMA synchronous = OFF");
	if (result == 0)
		result = query_script(map, schema);
	if (result == 0)
		result = query_run(map, "INSERT INTO volume VALUES ('id', ?)", ARGUMENTS(TEXT(volume_id)));
	if (result == 0)
		result = query_script(map, "PRAGMA journal_mode = WAL");
	if (result == 0)
		result = vfs_sync_everything(map->vfs);
	map_close(map);
	return result;
}

/* Renames a map's two files. The -wal file goes first, so it is never left to be replayed into another map. */
static int keep_aside(int fd)
{
	char old[64], wal[NAME_MAX + 1];
	long stamp = time(NULL);

	do
		snprintf(old, sizeof(old), MAP_FILE ".old-%ld", stamp++);
	while (file_exists(fd, old) || file_exists(fd, wal_name(wal, old)));

	int result = sys_rename(fd, MAP_FILE "-wal", fd, wal, 0);
	if (result == 0)
		result = sys_sync_dir(fd);
	if (result == 0 || result == -ENOENT)
		result = sys_rename(fd, MAP_FILE, fd, old, 0);
	return result == -ENOENT ? 0 : result;
}

int map_install(const char *directory, const char *name)
{
	AUTO_CLOSE int fd = directory_open(AT_FDCWD, directory);
	char wal[NAME_MAX + 1];
	int result = fd < 0 ? fd : keep_aside(fd);

	if (result == 0)
		result = file_remove(fd, wal_name(wal, name));
	if (result == 0)
		result = sys_rename(fd, name, fd, MAP_FILE, 0);
	return result < 0 ? result : sys_sync_dir(fd);
}

static int read_volume_id(void *context, sqlite3_stmt *row)
{
	column_string(row, 0, context, VOLUME_ID_SIZE);
	return 0;
}

static int check_format(struct map *map, int64_t *format)
{
	int64_t application;
	int result = query_number(map, "PRAGMA application_id", NULL, &application);

	if (result == 0)
		result = query_number(map, "PRAGMA user_version", NULL, format);
	if (result < 0)
		return result;
	if (application != APPLICATION_ID || *format < 1)
		return -EBADMSG;
	return *format > FORMAT_VERSION ? -EPROTONOSUPPORT : 0;
}

int map_upgrade(struct map *map)
{
	int64_t format;
	int result = check_format(map, &format);

	if (result < 0 || format == FORMAT_VERSION)
		return result;
	result = map_begin(map);
	if (result == 0)
		result = query_script(map, "PRAGMA user_version = 3");
	return map_end_durably(map, result);
}

static int load_counters(struct map *map)
{
	int64_t limit = 0, last_id = 0, last_cookie = 0;
	int result = query_one(map, "SELECT value FROM volume WHERE key = 'id'", NULL, read_volume_id, map->volume_id);

	if (result == -ENOENT)
		return -EBADMSG;
	if (result == 0)
		result = map_value_get(map, "id_limit", &limit);
	if (result == 0)
		result = query_number(map, "SELECT max(id) FROM nodes", NULL, &last_id);
	if (result == 0)
		result = query_number(map, "SELECT max(cookie) FROM names", NULL, &last_cookie);
	if (result < 0)
		return result;
	map->next_id = MAX(limit, MAX(last_id, ROOT_ID) + 1);
	map->next_cookie = MAX(last_cookie, 2) + 1;
	return 0;
}

static int explain(const struct map *map, int result, const char *path, int64_t format, struct error *error)
{
	int code = map && map->database ? sqlite3_errcode(map->database) : SQLITE_OK;

	if (result == -EBUSY)
		return error_set(error, result, "the map %s is in use by another process", path);
	if (result == -EPROTONOSUPPORT)
		return error_set(
			error, result,
			"the map %s has format %lld, and this keigofs reads up to format %d; use a newer keigofs", path,
			(long long)format, FORMAT_VERSION);
	if (result == -EBADMSG || code == SQLITE_CORRUPT || code == SQLITE_NOTADB || code == SQLITE_ERROR)
		return error_set(error, -EBADMSG, "the map %s is damaged (%s); run keigoctl fsck --rebuild", path,
				 code == SQLITE_OK ? "it is no keigofs map" : sqlite3_errmsg(map->database));
	return error_set(error, result, "cannot open the map %s: %s", path, strerror(-result));
}

int map_open(const char *directory, const char *name, struct map **out, struct error *error)
{
	char path[PATH_MAX];
	struct map *map;
	int64_t format = 0;
	int result = map_connect(directory, name, false, &map);

	if (result == 0)
		result = check_format(map, &format);
	if (result == 0)
		result = load_counters(map);
	if (result == 0) {
		*out = map;
		return 0;
	}
	snprintf(path, sizeof(path), "%s/%s", directory, name);
	result = explain(map, result, path, format, error);
	map_close(map);
	return result;
}

static int read_verdict(void *context, sqlite3_stmt *row)
{
	char verdict[256];

	column_string(row, 0, verdict, sizeof(verdict));
	return strcmp(verdict, "ok") ? error_set(context, -EBADMSG, "%s", verdict) : 0;
}

int map_verify(struct map *map, struct error *error)
{
	int result = query_one(map, "PRAGMA integrity_check(1)", NULL, read_verdict, error);

	if (result == 0 || result == -EBADMSG)
		return result;
	bool damaged = sqlite3_errcode(map->database) == SQLITE_CORRUPT;
	return error_set(error, damaged ? -EBADMSG : result, "%s", sqlite3_errmsg(map->database));
}
