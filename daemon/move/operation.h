/* What the user's requests have in common: finding their files and their tier, and waiting for their jobs. */
#pragma once

#include "daemon/move/mover.h"
#include "daemon/move/user_request.h"

struct operation {
	struct volume *volume;
	struct request *request;
	const struct layout *layout;
	struct view view;
	int tier;		/* the one that the request names, or NO_TIER */
	struct node_list files; /* each once */
	bool has_directory;	/* so not every file was named */
	struct job *jobs;
	uint64_t incoming[MAX_TIERS]; /* the bytes of those jobs */

	/* The files that were left out by operation_pass_over(), and the refusal of the first. */
	size_t passed_over;
	int refusal_code;
	struct error refusal;
};

#define AUTO_OPERATION __attribute__((cleanup(operation_end)))

/* Call operation_end() whatever this returns. */
MUST_CHECK int operation_begin(struct volume *volume, struct request *request, struct operation *operation);
void operation_end(struct operation *operation);

/* Like error_set() on the request, behind the file's path. */
PRINTF(4, 5) int operation_refuse(struct operation *operation, struct node *file, int code, const char *format, ...);

/* Takes the result of planning for one file. A refusal is kept for operation_conclude(), so that the other files go on.
 */
void operation_pass_over(struct operation *operation, int result);

/* Returns `result`, or if that is 0 the first refusal, with a count of what was and was not done. */
MUST_CHECK int operation_conclude(struct operation *operation, int result);

/* Adds a sentence to the request's note. */
PRINTF(2, 3) void operation_note(struct operation *operation, const char *format, ...);

/* Fails, with the cause, unless `tier` can be given anything now. */
MUST_CHECK int operation_check_tier(struct operation *operation, int tier);

MUST_CHECK int operation_add_job(struct operation *operation, struct node *file, enum job_kind kind, enum reason reason,
				 int tier);

/* Runs the jobs to their end. */
MUST_CHECK int operation_run(struct operation *operation);

/* Tells the user, and says whether to go on: 0 or a negative errno. */
MUST_CHECK int operation_progress(struct request *request, uint64_t done, uint64_t total);
