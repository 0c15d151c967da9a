/* The map: nodes, names and xattrs in SQLite. One connection, so the caller serialises every call but map_sync().
 * Calls return 0 or a negative errno: -ENOENT, -EEXIST, -ENOSPC, or -EIO for anything SQLite could not do. */
#pragma once

#include "common/role.h"
#include "tiers/driver/object.h"

#include <limits.h>
#include <time.h>

enum { FORMAT_VERSION = 3, ROOT_ID = 1 };

/* How much of a regular file's row can be believed after a crash. These values are stored. */
enum durability {
	DURABLE_NOTHING, /* its object may be on any device, or never have reached one */
	DURABLE_ENTRY,	 /* the object is on `device`; take size and mtime from it */
	DURABLE_ALL,	 /* the object was synced and has not changed since: size and checksum hold */
};

/* A node's row. A row with no links is a file whose object is yet to be removed. */
struct record {
	node_id id;
	mode_t mode;
	uid_t uid;
	gid_t gid;
	uint32_t links; /* st_nlink: 2 plus subdirectories for a directory */
	dev_t rdev;
	uint64_t size; /* for a symbolic link, of its target */
	struct timespec atime, mtime, ctime;

	uint32_t device; /* the id of the device that holds its home object; 0: it has none and reads as zeros */
	char stem[STEM_SIZE];
	enum durability durability;
	bool has_checksum; /* stored only with DURABLE_ALL */
	uint64_t checksum;

	enum role role;
	int level;
	float heat;
	char pin[TIER_NAME_SIZE]; /* "" for none */
	bool demoted;		  /* a user moved it down: placement does not bring it back */
	bool label_stale;	  /* its label is yet to be written */
};

/* The name of a record's object of `kind`: HOME, COPY, BLOCKS, LENGTH or CURSOR. */
struct object_name record_object(const struct record *record, enum object_kind kind);

struct map;

/* Counts commits. Whatever was committed at or before a sequence number is durable once map_sync() returns 0 for it. */
typedef uint64_t map_seqno;

/* Whether the map's device is full, and so little preallocated space is left that the next change may not fit. */
bool map_lacks_room(struct map *map);

/* Changes go between map_begin() and map_end(). With `result` 0, map_end() commits; otherwise, or if the commit
 * fails, it rolls back. It returns the error, if any. A commit survives the process at once, and a power cut only
 * after map_sync(). Room for changes is set aside ahead, so those that add no row work on a full device. */
MUST_CHECK int map_begin(struct map *map);
MUST_CHECK int map_end(struct map *map, int result, map_seqno *seqno);

/* Makes the commits up to `seqno` durable. Safe from any thread, and blocks no other call. Does no I/O if they are
 * durable already; concurrent callers share one sync. After a failure every later sync and change fails. */
MUST_CHECK int map_sync(struct map *map, map_seqno seqno);
/* The newest commit's sequence number; safe from any thread. */
map_seqno map_latest(struct map *map);
/* The error that stopped the map, or 0; safe from any thread. */
int map_failure(struct map *map);

/* A checkpoint holds up every other call while it syncs three times, and the commit that fills the -wal file runs it.
 * With `deferring`, that file may grow tenfold first, so that the caller can choose a better moment. Both of these are
 * safe from any thread. */
void map_defer_checkpoints(struct map *map, bool deferring);
bool map_checkpoint_is_due(struct map *map);
/* Moves every commit into the main file, durably. */
MUST_CHECK int map_checkpoint(struct map *map);

/* Adds the row and gives `record` an id that no node ever had. `target` is for symbolic links, else NULL. */
MUST_CHECK int map_node_add(struct map *map, struct record *record, const char *target);
MUST_CHECK int map_node_update(struct map *map, const struct record *record);
/* Removes the row and its xattrs. */
MUST_CHECK int map_node_remove(struct map *map, node_id id);
MUST_CHECK int map_node_target(struct map *map, node_id id, char target[PATH_MAX]);

struct map_name {
	node_id parent, node;
	const char *name;
	uint64_t cookie; /* above 2, unique, and rising in order of creation: a stable readdir position */
};

/* Visitors must not call into the map. A positive result ends the walk with 0, a negative one with that error. */
typedef int map_name_visitor(void *context, const struct map_name *name);

MUST_CHECK int map_name_find(struct map *map, node_id parent, const char *name, node_id *node);
MUST_CHECK int map_name_add(struct map *map, node_id parent, const char *name, node_id node);
MUST_CHECK int map_name_remove(struct map *map, node_id parent, const char *name);
/* The entries of a directory whose cookies are above `after`, in cookie order. */
MUST_CHECK int map_names_in(struct map *map, node_id parent, uint64_t after, map_name_visitor *visit, void *context);
/* Those that begin with `prefix`, which is ASCII, in no set order. It does not look at the others. */
MUST_CHECK int map_names_starting(struct map *map, node_id parent, const char *prefix, map_name_visitor *visit,
				  void *context);
/* The names of a node, oldest first. */
MUST_CHECK int map_names_of(struct map *map, node_id node, map_name_visitor *visit, void *context);

/* As the system calls: a size of 0 asks for the length; -ENODATA, -ERANGE; `flags` are XATTR_CREATE or _REPLACE. */
MUST_CHECK ssize_t map_xattr_get(struct map *map, node_id id, const char *name, void *value, size_t size);
MUST_CHECK ssize_t map_xattr_list(struct map *map, node_id id, char *list, size_t size);
MUST_CHECK int map_xattr_set(struct map *map, node_id id, const char *name, const void *value, size_t size, int flags);
MUST_CHECK int map_xattr_remove(struct map *map, node_id id, const char *name);

/* Records that a tier's devices are being emptied, or no longer are. */
MUST_CHECK int map_tier_set_draining(struct map *map, const char *tier, bool draining);
/* 1, 0 or a negative errno. */
MUST_CHECK int map_tier_is_draining(struct map *map, const char *tier);
