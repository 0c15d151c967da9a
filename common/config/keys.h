/* Every key of the configuration, declared once: its name, its field, how its value is written, and its default. */
#pragma once

#include "common/config/values.h"

enum section_kind { SECTION_MAIN, SECTION_TIER, SECTION_RULE, SECTION_KINDS };
enum { MAX_KEYS = 32 }; /* in one section */

struct key {
	const char *name;
	size_t offset;		       /* of its field in the section's struct */
	const struct value_type *type; /* NULL: a tier's "path", which repeats */
	const char *fallback;	       /* NULL: unset */
	bool is_for_buckets;	       /* only a tier in an object store has it */
};

/* Ends with an entry that has no name. */
const struct key *keys_of(enum section_kind kind);

/* "keigofs", "tier" or "rule". */
const char *section_word(enum section_kind kind);

/* Ignores case, and takes "-" or a space for "_". NULL if there is none, with the likely intent in `error`. */
const struct key *key_find(enum section_kind kind, const char *name, struct error *error);

/* Whether `name` is a key that only earlier releases had. */
bool key_is_removed(const char *name);

/* Gives every key of `section` its default. */
void keys_set_defaults(enum section_kind kind, void *section);
