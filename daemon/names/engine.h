/* The directories that are an engine's, with what is known of each, and whether there is news in them for the watcher.
 * The locks here are taken after volume->lock and before node->lock. */
#pragma once

#include "daemon/core/node.h"
#include "policy/lsm/forecast.h"
#include "policy/lsm/infolog.h"
#include "policy/lsm/manifest.h"
#include "policy/lsm/names.h"
#include "policy/stall.h"

struct table_change {
	uint64_t number;
	struct table_place place;
};

struct engine {
	uid_t user; /* who owned the directory when it became an engine's, and is charged for it */

	atomic_bool renamed;	  /* another MANIFEST or OPTIONS file may be the live one */
	atomic_bool is_rereading; /* the watcher is finding out */
	atomic_bool grown;
	atomic_bool has_lock_file;		    /* an engine has opened it; false for a checkpoint */
	atomic_bool has_options, has_pebble_marker; /* a file of that kind has been seen */
	atomic_bool maps_tables;		    /* see options_map_tables() */
	_Atomic uint64_t wal_span;		    /* see options_wal_span() */
	_Atomic node_id lock_id;		    /* of that file */

	/* Written by the watcher thread alone. */
	_Atomic node_id manifest_id;

	/* The watcher thread's own. */
	node_id options_id;
	uint64_t offset;
	size_t charged;		      /* bytes of the user's QUOTA_READER_BYTES */
	struct table_change *changed; /* the tables that the last bytes touched */
	size_t changed_count, changed_capacity;

	atomic_bool has_unreadable_current; /* its CURRENT has bytes that name no MANIFEST, as when it is encrypted */
	atomic_bool is_refused;		    /* its MANIFEST was past that quota */

	/* The tick's own. */
	int64_t written_at; /* when a file in it last had a writer */
	enum stall last_stall;

	/* Guarded by `lock`, which is never held across I/O. */
	pthread_mutex_t lock;
	struct manifest *manifest; /* may be NULL */
	struct infolog *log;	   /* likewise */
	struct forecast forecast;
	struct habits {
		bool names_threads;
		bool reserves_outputs; /* of compactions, which RocksDB does not do for a flush's */
	} habits;
	struct stall_detector stall;
	int64_t reported_until; /* an adapter's report of a stall expires, since its program may have died */
};

MUST_CHECK int engines_create(struct volume *volume);
void engines_destroy(struct engines *engines); /* NULL is fine */

/* Those that still exist, or as many as there is memory for. */
void engines_list(struct volume *volume, struct node_list *list);

/* A reference to the directory of the engine that the node belongs to, or NULL: its own, or its auxiliary directory's
 * owner. */
struct node *engine_directory(struct volume *volume, struct node *node);

/* Whether an engine has the database in `directory` open. `user`, if not NULL, is then whom it runs as. */
bool engine_is_open(struct volume *volume, const struct node *directory, uid_t *user);

/* Whether it is RocksDB or a fork of it. LevelDB writes no OPTIONS file, and Pebble shows by other files. */
bool engine_is_rocksdb(struct engine *engine);

/* A file has got such a name in `directory`. Returns true if that makes the directory an engine's, or shows that it
 * is no checkpoint. Called with volume->lock. */
bool engine_note_name(struct volume *volume, struct node *directory, struct lsm_name name);

/* Whether the node's directory has a MANIFEST, but has never been opened by an engine. */
bool engine_is_checkpoint(struct volume *volume, struct node *node);

/* What placement needs to know of the database that a node belongs to. */
struct engine_traits {
	bool is_unreadable; /* its MANIFEST cannot be followed */
	bool is_fifo;	    /* the node's column family has FIFO compaction */
};

struct engine_traits engine_traits(struct volume *volume, struct node *node);

/* `bytes` have been written to the file. */
void engine_note_write(struct volume *volume, struct node *node, const void *bytes, size_t size);

/* Waits, for a bounded time, until what has been written to any MANIFEST has been applied. */
void engines_catch_up(struct volume *volume);

/* Likewise, with a short bound, for callers that keep an engine's request waiting. */
void engines_catch_up_briefly(struct volume *volume);

/* The directories with files that may be an engine's, for aux_dir.c. Guarded by volume->lock. */
struct strays {
	struct stray {
		node_id directory;
		uid_t user;
	} * all;
	size_t count, capacity, sweep_at;
};

struct strays *engines_strays(struct volume *volume);

/* The rest is for the watcher. */

/* Tells waiters whether the watcher is running. */
void engines_set_followed(struct volume *volume, bool followed);

/* Waits for news, or until `deadline` if that is not 0, and returns a sequence number for engines_answer(); or 0 once
 * it is no longer to be followed. */
uint64_t engines_await_news(struct volume *volume, int64_t deadline);
void engines_answer(struct volume *volume, uint64_t seqno, bool has_more);
