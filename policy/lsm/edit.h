/* One record of a MANIFEST, decoded as far as levels need. */
#pragma once

#include "policy/lsm/options_file.h"
#include "policy/lsm/records.h"

/* Each extends LevelDB's tags, but the other two clash. */
enum dialect { DIALECT_LEVELDB, DIALECT_ROCKSDB, DIALECT_PEBBLE };

struct table_change {
	uint64_t number;
	uint64_t file; /* differs from `number` for a virtual table */
	uint64_t size; /* of one that is added */
	int level;
	bool added;
};

struct edit {
	enum dialect dialect; /* the one it was read in; LevelDB's if it has no other tags */
	uint32_t family;
	bool adds_family, drops_family;
	char family_name[FAMILY_NAME_SIZE];
	bool in_group;
	uint64_t still_to_come;		  /* in its atomic group */
	uint64_t oldest_wal, next_number; /* 0 where it does not say */

	struct table_change *changes;
	size_t count;
};

/* `dialect` is that of the edits before. An edit that only Pebble could have written is read as Pebble's in any case.
 * Returns 0, or -EBADMSG, -EFBIG or -ENOMEM with `trouble`. Free `edit->changes` after a success. */
int edit_decode(struct bytes record, enum dialect dialect, struct edit *edit, const char **trouble);
