/* One of the two directories that differ compares. */
#pragma once

#include "common/util.h"

#include <sys/stat.h>

enum { SLOTS = 8, PATH_SIZE = 600, NOTE_SIZE = 2048 };

struct side {
	const char *root;
	int slots[SLOTS];     /* open files; -1 when empty */
	uint64_t random;      /* equal on both sides when an operation starts */
	char note[NOTE_SIZE]; /* what the operation chose and saw; both sides must end with the same text */
};

struct operation {
	const char *name;
	unsigned weight;
	/* Works in the current directory. Returns what its system call did, with errno set if that is negative. */
	long (*run)(struct side *side);
};

extern const struct operation operations[];
extern const size_t operation_count;

/* Whether files are named like an engine's, so that they get roles and take every route. */
extern bool engine_names;

PRINTF(2, 3) void note(struct side *side, const char *format, ...);
void note_status(struct side *side, const struct stat *status);
/* Each of these returns what the call that it ends with did. */
long note_listing(struct side *side, const char *path);
long note_attributes(struct side *side, const char *path);
long note_contents(struct side *side, const char *path);

/* Times before this were set by an operation and must match exactly; later ones came from the clock. */
#define CHOSEN_TIMES_END 1000000000
