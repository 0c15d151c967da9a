/* Follows one MANIFEST as it grows, and knows the level of each live table.
 * It reads LevelDB, RocksDB, Speedb and Pebble. Calls on one reader must not overlap. */
#pragma once

#include "common/role.h"
#include "policy/lsm/options_file.h"

enum {
	MANIFEST_RECORD_LIMIT = 64 << 20, /* bytes in one edit, or in one atomic group */
	MANIFEST_FAMILY_LIMIT = 16384,
	MANIFEST_TABLE_LIMIT = 1 << 20,	 /* that are live, or that one edit or atomic group changes */
	MANIFEST_BLANK_LIMIT = 16 << 20, /* bytes that were never written, in all */
	DEFAULT_FAMILY = 0,
};

struct manifest;

struct table_place {
	int level; /* of a file behind Pebble's virtual tables: the shallowest of theirs */
	uint32_t family;
	uint64_t size; /* 0 for a file behind virtual tables */
};

struct family {
	uint32_t id;
	char name[FAMILY_NAME_SIZE];
	struct family_options options; /* from the OPTIONS file, or else the engine's defaults */
	uint32_t tables[MAX_LEVELS];   /* tables[0] is the L0 count */
	uint64_t bytes[MAX_LEVELS];
	int base_level; /* what L0 compacts into under dynamic sizing; NO_LEVEL before the first time */
};

/* Hears of each file whose level an edit changed, once, after all of that edit or atomic group has been applied.
 * `place.level` is NO_LEVEL for a file that left the tree. It may query the reader, but not feed it. */
typedef void manifest_listener(void *context, uint64_t number, struct table_place place);

/* `is_pebble` is a hint, from a marker file; without it Pebble is known by the first tag that only it writes.
 * `listener` may be NULL. Returns NULL when out of memory. */
struct manifest *manifest_create(bool is_pebble, manifest_listener *listener, void *context);
void manifest_destroy(struct manifest *manifest);

/* Takes the file's next bytes, from offset 0 on and cut anywhere. Returns 0, or once the reader has stopped -EBADMSG,
 * -EFBIG (a limit above) or -ENOMEM. A stopped reader ignores further bytes and answers from the edits before. */
int manifest_feed(struct manifest *manifest, const void *bytes, size_t length);

/* About how much memory the reader holds. */
size_t manifest_memory(const struct manifest *manifest);

/* What the edits so far say of the database as a whole. */
struct manifest_state {
	uint64_t next_number; /* of the next file of any kind */
	uint64_t oldest_wal;  /* the newest that a flush has named as the first it has not emptied */
	bool is_pebble;
};

struct manifest_state manifest_state(const struct manifest *manifest);

/* Why the reader stopped, or NULL. */
const char *manifest_trouble(const struct manifest *manifest);

/* Takes the whole text of the newest OPTIONS file, before or after any bytes. Returns 0 or -ENOMEM. */
int manifest_set_options(struct manifest *manifest, const char *text, size_t length);

/* Returns false if no live table is in the file of that number. */
bool manifest_find(const struct manifest *manifest, uint64_t number, struct table_place *place);

/* A level's place among those that its family uses: 0 for L0, 1 for the base level, and so on; -1 for NO_LEVEL.
 * The level may be empty and the family unknown. Only dynamic sizing makes rank and level differ, and then ranks
 * change when the engine compacts L0 into another level, not when a level runs empty. */
int manifest_rank(const struct manifest *manifest, uint32_t family, int level);

/* The families are good until the next manifest_feed(). */
const struct family *manifest_families(const struct manifest *manifest, size_t *count);
const struct family *manifest_family_named(const struct manifest *manifest, const char *name); /* or NULL */
