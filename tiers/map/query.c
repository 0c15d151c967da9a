/* Running SQL: a cache of prepared statements, and SQLite's results as errno values. */
#include "tiers/map/private.h"

#include <errno.h>

static int to_errno(struct map *map, int code)
{
	switch (code & 0xff) {
	case SQLITE_OK:
	case SQLITE_DONE:
		return 0;
	case SQLITE_CONSTRAINT:
		return -EEXIST;
	case SQLITE_FULL:
		return -ENOSPC;
	case SQLITE_NOMEM:
		return -ENOMEM;
	default:
		if (map->active)
			log_error("the map: %s", sqlite3_errmsg(map->database));
		return -EIO;
	}
}

static int prepare(struct map *map, const char *sql, sqlite3_stmt **statement)
{
	size_t i = 0;

	while (i < MAX_STATEMENTS && map->statements[i].text && map->statements[i].text != sql)
		i++;
	if (i == MAX_STATEMENTS)
		return SQLITE_NOMEM;
	if (!map->statements[i].text) {
		int code = sqlite3_prepare_v3(map->database, sql, -1, SQLITE_PREPARE_PERSISTENT,
					      &map->statements[i].statement, NULL);
		if (code != SQLITE_OK)
			return code;
		map->statements[i].text = sql;
	}
	*statement = map->statements[i].statement;
	return SQLITE_OK;
}

static int bind_argument(sqlite3_stmt *statement, int index, const struct argument *argument)
{
	switch (argument->type) {
	case ARGUMENT_NUMBER:
		return sqlite3_bind_int64(statement, index, argument->number);
	case ARGUMENT_REAL:
		return sqlite3_bind_double(statement, index, argument->real);
	case ARGUMENT_TEXT:
		return sqlite3_bind_text(statement, index, argument->bytes, -1, SQLITE_STATIC);
	case ARGUMENT_BYTES:
		return sqlite3_bind_blob64(statement, index, argument->number ? argument->bytes : "", argument->number,
					   SQLITE_STATIC);
	default:
		return sqlite3_bind_null(statement, index);
	}
}

int query_each(struct map *map, const char *sql, const struct argument *arguments, row_visitor *visit, void *context)
{
	sqlite3_stmt *statement = NULL;
	int code = prepare(map, sql, &statement);
	int result = 0;

	for (int i = 0; code == SQLITE_OK && arguments && arguments[i].type != ARGUMENT_END; i++)
		code = bind_argument(statement, i + 1, &arguments[i]);
	if (code == SQLITE_OK)
		while (result == 0 && (code = sqlite3_step(statement)) == SQLITE_ROW)
			result = visit ? visit(context, statement) : 0;
	if (result == 0)
		result = to_errno(map, code);
	sqlite3_reset(statement);
	return MIN(result, 0);
}

struct first_row {
	row_visitor *visit;
	void *context;
	int result;
};

static int take_first(void *context, sqlite3_stmt *row)
{
	struct first_row *first = context;

	first->result = first->visit(first->context, row);
	return 1;
}

int query_one(struct map *map, const char *sql, const struct argument *arguments, row_visitor *visit, void *context)
{
	struct first_row first = {visit, context, -ENOENT};
	int result = query_each(map, sql, arguments, take_first, &first);

	return result < 0 ? result : first.result;
}

static int take_number(void *context, sqlite3_stmt *row)
{
	*(int64_t *)context = sqlite3_column_int64(row, 0);
	return 0;
}

int query_number(struct map *map, const char *sql, const struct argument *arguments, int64_t *number)
{
	return query_one(map, sql, arguments, take_number, number);
}

int query_run(struct map *map, const char *sql, const struct argument *arguments)
{
	return query_each(map, sql, arguments, NULL, NULL);
}

int query_change(struct map *map, const char *sql, const struct argument *arguments)
{
	int result = query_run(map, sql, arguments);

	return result == 0 && sqlite3_changes(map->database) == 0 ? -ENOENT : result;
}

int query_script(struct map *map, const char *sql)
{
	return to_errno(map, sqlite3_exec(map->database, sql, NULL, NULL, NULL));
}

void column_string(sqlite3_stmt *row, int column, char *out, size_t size)
{
	const void *bytes = sqlite3_column_blob(row, column);
	size_t length = bytes ? MIN((size_t)sqlite3_column_bytes(row, column), size - 1) : 0;

	if (length)
		memcpy(out, bytes, length);
	out[length] = '\0';
}
