/* Private to the map. Invariants:
 *
 *  1. A commit is written to the -wal file before map_end() returns. SQLite syncs that file before a checkpoint, and
 *     the main file before it reuses the -wal file, so one fdatasync of the -wal file covers every commit before it.
 *  2. A sync that failed may have dropped pages, so it stops the map for good.
 *  3. The stored id limit is thousands above the ids in use. So even if a power cut loses the last commits, no id is
 *     given out twice. */
#pragma once

#include "common/log.h"
#include "tiers/map/admin.h"
#include "tiers/map/vfs.h"

#include <string.h>

enum { MAX_STATEMENTS = 64 };

struct map {
	/* Fixed once open. */
	char volume_id[VOLUME_ID_SIZE];
	struct map_failure *failure; /* `own_failure`, unless it is shared */
	struct map_failure own_failure;

	/* Replaced only by map_move(), which also holds `sync_lock`. */
	sqlite3 *database;
	struct vfs *vfs;

	/* Guarded by the caller. */
	struct {
		const char *text;
		sqlite3_stmt *statement;
	} statements[MAX_STATEMENTS];
	bool active;
	node_id next_id, id_limit;
	uint64_t next_cookie;
	uint64_t headroom; /* bytes that may be added before preallocating again */
	bool name_freed;   /* by the open transaction */

	atomic_bool defers_checkpoints;
	atomic_int wal_pages; /* since the last checkpoint */

	/* `durable` is written under `sync_lock`, which only map_sync() takes. */
	pthread_mutex_t sync_lock;
	_Atomic map_seqno latest, durable;
};

struct argument {
	enum { ARGUMENT_END, ARGUMENT_NULL, ARGUMENT_NUMBER, ARGUMENT_REAL, ARGUMENT_TEXT, ARGUMENT_BYTES } type;
	int64_t number; /* or the count of bytes */
	const void *bytes;
	double real;
};

#define ARGUMENTS(...) ((const struct argument[]){__VA_ARGS__, {ARGUMENT_END}})
#define NOTHING ((struct argument){ARGUMENT_NULL})
#define NUMBER(value) ((struct argument){ARGUMENT_NUMBER, (int64_t)(value)})
#define REAL(value) ((struct argument){ARGUMENT_REAL, .real = (value)})
#define TEXT(text) ((struct argument){ARGUMENT_TEXT, .bytes = (text)})
#define BYTES(bytes, size) ((struct argument){ARGUMENT_BYTES, (int64_t)(size), (bytes)})
#define NAME(name) BYTES(name, strlen(name))

typedef int row_visitor(void *context, sqlite3_stmt *row);

/* `sql` is a string literal: its address finds the prepared statement again. `arguments` may be NULL.
 * A positive result of `visit` ends the walk with 0, a negative one with that error. */
MUST_CHECK int query_each(struct map *map, const char *sql, const struct argument *arguments, row_visitor *visit,
			  void *context);
/* Visits the first row; -ENOENT if there is none. */
MUST_CHECK int query_one(struct map *map, const char *sql, const struct argument *arguments, row_visitor *visit,
			 void *context);
MUST_CHECK int query_number(struct map *map, const char *sql, const struct argument *arguments, int64_t *number);
MUST_CHECK int query_run(struct map *map, const char *sql, const struct argument *arguments);
/* -ENOENT if no row changed. */
MUST_CHECK int query_change(struct map *map, const char *sql, const struct argument *arguments);
/* Several statements, not kept. */
MUST_CHECK int query_script(struct map *map, const char *sql);

/* Has each commit on the map's present connection run a checkpoint when one is needed. */
void map_watch_commits(struct map *map);

/* Finalises the prepared statements. */
void map_forget_statements(struct map *map);

/* A column's bytes as a string, cut to fit. */
void column_string(sqlite3_stmt *row, int column, char *out, size_t size);

/* Call it before adding a row of `size` bytes. -ENOSPC when the device is full and the reserve is down to the part
 * that is kept for changes to existing rows. */
MUST_CHECK int map_claim_room(struct map *map, size_t size);
