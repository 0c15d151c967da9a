/* What a file is to its engine. */
#pragma once

#include <stdbool.h>
#include <stddef.h>

/* These values are stored in the map. */
enum role { ROLE_OTHER, ROLE_WAL, ROLE_META, ROLE_TABLE, ROLE_BLOB, ROLE_COUNT };

enum {
	NO_LEVEL = -1,
	MAX_LEVELS = 64,
};

/* "other", "wal", "meta", "table" or "blob". */
const char *role_name(enum role role);

/* Tables and blobs are written once and then only read, so they can be checksummed and cached. */
static inline bool role_is_immutable(enum role role)
{
	return role == ROLE_TABLE || role == ROLE_BLOB;
}

/* The work that is producing a file. */
enum context_kind { CONTEXT_NONE, CONTEXT_WAL, CONTEXT_FLUSH, CONTEXT_COMPACTION };

struct context {
	enum context_kind kind;
	int level; /* the output level: 0 for a flush, NO_LEVEL where it is unknown or there is none */
};

/* Reads "wal", "flush" or "compaction:N" from `length` bytes. Returns false for anything else. */
bool context_parse(const char *text, size_t length, struct context *context);

/* The reverse; CONTEXT_NONE gives "". Returns `out`. */
char *context_format(char *out, size_t size, struct context context);
