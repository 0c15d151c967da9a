/* Labels: a copy of each node's metadata on the tiers, from which a lost map can be rebuilt.
 *
 * A label holds the node's names as (parent id, name) pairs, its type, mode, owner, times, link target, pin, checksum
 * and xattrs. It is an xattr of the home object. Where there is no object, or no xattr can hold it, it is a file in
 * labels/ on one chosen device, the "anchor". */
#pragma once

#include "tiers/map/map.h"

struct store;

struct label {
	void *bytes; /* free() it */
	size_t size;
};

/* The label of a node as the map has it. Uses the map, so the caller serialises; touches no device. */
MUST_CHECK int label_from_map(struct map *map, const struct record *record, struct label *label);

/* Writes the label onto `object` of `device`, or into labels/ if that cannot be or `device` is NULL. When both forms
 * exist the newer counts. Safe from any thread. */
MUST_CHECK int label_write(struct store *store, node_id id, struct device *device, const struct object_name *object,
			   const struct label *label);

/* Removes the node's file in labels/, if it has one. */
MUST_CHECK int label_remove(struct store *store, node_id id);

/* Makes `device` the anchor, with durable copies of the label files of the anchor before it, if there was one.
 * Safe beside label_write() and label_remove(). After a failure the anchor is as it was. */
MUST_CHECK int labels_anchor(struct store *store, struct device *device);

/* Writes the label that the map gives `record`, wherever it belongs. The caller serialises. */
MUST_CHECK int label_refresh(struct store *store, const struct record *record);

struct label_bytes {
	const void *bytes; /* NULL if there are none */
	size_t size;
};

struct label_xattr {
	const char *name;
	struct label_bytes value;
};

/* A label, read back. */
struct parsed_label {
	struct record record; /* without links and stem; its ctime is when the label was made */
	const char *target;   /* NULL unless it is a symbolic link's */
	struct label_bytes access_acl, default_acl;
	struct label_xattr *xattrs; /* the users' */
	size_t xattr_count;
	struct map_name *names;
	size_t name_count;
	char *text; /* what the strings point into */
};

/* Reads the label on `object`, or with `object` NULL the node's file in labels/ of `device`.
 * -ENOENT if there is none; -EBADMSG if it is torn, or another node's. */
MUST_CHECK int label_read(struct device *device, node_id id, const struct object_name *object,
			  struct parsed_label *label);
void label_release(struct parsed_label *label);

/* Calls `visit` for each file in labels/ of `device`, with `id` 0 for one that a crash left unfinished. */
MUST_CHECK int label_scan(struct device *device, int (*visit)(void *context, node_id id, const char *entry),
			  void *context);
