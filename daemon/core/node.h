/* Nodes: every file, directory and link of the volume, all in memory. A node's record is the truth, and its row in
 * the map follows it. */
#pragma once

#include "common/stream.h"
#include "daemon/core/volume.h"

/* See durability.h. Guarded by `change_lock`; `error` changes with `lock` held too, so either lets one read it. */
struct node_durability {
	bool unsynced;		    /* the object may have changes that are not durable */
	struct handle *interrupted; /* the note of a sync in which an earlier worker died */
	int error;		    /* the failure of a sync, which every later one repeats */
};

/* See durability/journal.h. Guarded by `change_lock`; `exists` may be read without it. */
struct node_journal {
	atomic_bool exists;
	bool has_room;		       /* was taken for it by this worker */
	struct journal_writer *writer; /* while it is the daemon that writes the records */
};

/* See space.h. Guarded by `lock`; the two ends and `stranded` change only with `change_lock` held. */
struct node_space {
	uint64_t charged;      /* on its home */
	uint64_t occupied;     /* what it takes there, or somewhat more */
	uint64_t reserved_end; /* how far fallocate has reached */
	uint64_t promised_end; /* how far preallocate.h means it to have blocks; 0: it has been given none */
	uint64_t wal_ahead;    /* its share of the drive's */
	bool charged_as_wal;
	struct drive *stranded; /* where passthrough opens still read an old copy */
	uint64_t stranded_bytes, deleted_bytes;
};

/* See heat.h. Guarded by `lock`. */
struct node_heat {
	int64_t time; /* when record.heat was right */
	uint64_t fresh_reads;
	int64_t used_at; /* its last counted read or sync; 0: none */
	double syncs;	 /* as of `synced_at` */
	int64_t synced_at;
	uint64_t synced_size;
};

/* See home_observe(). Guarded by `lock`. */
struct node_seen {
	uint64_t observations, observed;
	int64_t written_at;
};

/* Who has the file open, which io/ keeps current. Changed with both of the node's locks held, so either lets one read.
 */
struct node_open {
	struct handle *handles;		  /* guarded by `change_lock` alone */
	unsigned count, passed;		  /* all opens, and those by passthrough */
	unsigned writers, passed_writers; /* of each, those for writing */
	struct object *wal_page;	  /* while a direct writer is attached */
	bool padded;			  /* that writer has made the object longer than the file */
	bool reused;			  /* a WAL that has been written under another number before */
};

struct node {
	/* Fixed for the node's life. */
	node_id id;
	mode_t type;

	atomic_uint refs;
	struct streams streams;
	pthread_mutex_t change_lock, lock; /* see volume.h */

	/* Guarded by volume->table, and by the lock of the queue that it is in. */
	struct node *next_in_table, *next_writing, **writing_link;
	struct node *next_to_label, *next_to_reap;

	/* See home.h. Changed with both locks held, so either lets one read. */
	struct drive *home;	    /* NULL until its first bytes */
	struct object *writer;	    /* its home object, while it has writers */
	atomic_bool backing_cached; /* its bytes were left in the tier's page cache; changed with `change_lock` */
	struct digest *digest;	    /* of all its bytes, while they have come in order; guarded by `change_lock` */

	/* One of its names, which decides its role. Guarded by `lock`, and changed only with volume->lock held too. */
	node_id parent;
	char *name;

	/* Guarded by `lock`. */
	struct record record;
	map_seqno seqno;  /* of the last commit that a sync of the node must cover */
	uint64_t version; /* rises when it is opened for writing or deleted */
	uint64_t lookups; /* the kernel's references */
	bool retired;	  /* out of the table, on its way to removal */
	bool missing;	  /* its object is gone */
	bool row_stale;	  /* the row lags in heat, level or label, and is saved later */
	bool label_queued;
	bool move_deferred; /* it belongs on another tier, and the last plan put that move off */

	struct node_open open;

	/* Each is written only by the module of its name, and `seen` by home.c. */
	struct node_journal journal;
	struct node_space space;
	struct node_heat heat;
	struct node_seen seen;

	/* Each is written by the room of its name alone, and not read by the rooms below that. */
	struct node_durability durability;
	struct node_names names;
	struct node_cache cache;
	struct node_place place;
	struct node_io io;
	struct node_move move;
};

/* `AUTO_NODE struct node *node = node_get(...)`. */
#define AUTO_NODE __attribute__((cleanup(cleanup_node)))
#define AUTO_OBJECT __attribute__((cleanup(cleanup_object)))

/* A node that is in no table yet, with one reference. `name` may be NULL. */
struct node *node_create(const struct record *record, node_id parent, const char *name);

/* Cannot fail, so it may follow a commit. The table takes a reference of its own. */
void node_insert(struct volume *volume, struct node *node);
MUST_CHECK int node_table_create(struct volume *volume);
void node_table_destroy(struct volume *volume);

/* A new reference, or NULL. */
struct node *node_get(struct volume *volume, node_id id);
struct node *node_ref(struct node *node);
void node_unref(struct node *node); /* NULL is fine */

static inline void cleanup_node(struct node **node)
{
	node_unref(*node);
}

static inline void cleanup_object(struct object **object)
{
	object_unref(*object);
}

/* Nodes, each with a reference. */
struct node_list {
	struct node **nodes;
	size_t count, capacity;
};

#define AUTO_NODES __attribute__((cleanup(node_list_clear)))

MUST_CHECK int node_list_add(struct node_list *list, struct node *node);
void node_list_sort(struct node_list *list); /* by id */
void node_list_clear(struct node_list *list);
MUST_CHECK int node_list_all(struct volume *volume, struct node_list *list);
MUST_CHECK int node_list_writing(struct volume *volume, struct node_list *list);
void node_set_writing(struct volume *volume, struct node *node, bool writing);

/* Drops `count` of the kernel's references. A node with none, no links and no opens is retired: this then returns true,
 * and the table's reference is the caller's. */
MUST_CHECK bool node_retire(struct volume *volume, struct node *node, uint64_t count);

struct record node_record(struct node *node);
uint64_t node_version(struct node *node);
struct object_name node_object(struct node *node, enum object_kind kind);
struct timespec node_time_now(void);

/* Whether its bytes are still those of `version`, and still on `home`. Called without node->lock. */
bool node_is_unchanged(struct node *node, uint64_t version, const struct drive *home);

/* Writes the record to its row; `_locked` is for a caller that holds volume->lock. */
MUST_CHECK int node_save(struct volume *volume, struct node *node);
MUST_CHECK int node_save_locked(struct volume *volume, struct node *node);

/* Waits until the node's row and names are durable. */
MUST_CHECK int node_sync_row(struct volume *volume, struct node *node);

/* Saves the rows that were left for later. */
MUST_CHECK int node_save_stale_rows(struct volume *volume);

/* Whether it is being written by passthrough or directly, so that its bytes change without a request. Called with
 * either lock. */
static inline bool node_has_unseen_writer(const struct node *node)
{
	return node->open.passed_writers || node->open.wal_page;
}

/* The drive whose janitor looks after it. Called with either lock. */
static inline struct drive *node_drive(const struct volume *volume, const struct node *node)
{
	return node->home ? node->home : volume->drives[volume->store->anchor->index];
}

/* Logs that `what` failed on the node, and returns `error`. Called without node->lock. */
int node_log_error(struct node *node, int error, const char *what);
