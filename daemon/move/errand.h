/* What the user's requests have in common: finding their files and their tier, and waiting for their jobs. */
#pragma once

#include "daemon/move/mover.h"
#include "daemon/move/request.h"

struct errand {
	struct volume *volume;
	struct request *request;
	const struct layout *layout;
	struct view view;
	int tier;		/* the one that the request names, or NO_TIER */
	struct node_list files; /* each once */
	bool has_directory;	/* so not every file was named */
	struct job *jobs;
	uint64_t incoming[MAX_TIERS]; /* the bytes of those jobs */

	/* The files that were left out by errand_pass_over(), and the refusal of the first. */
	size_t passed_over;
	int refusal_code;
	struct error refusal;
};

#define AUTO_ERRAND __attribute__((cleanup(errand_end)))

/* Call errand_end() whatever this returns. */
MUST_CHECK int errand_begin(struct volume *volume, struct request *request, struct errand *errand);
void errand_end(struct errand *errand);

/* Like error_set() on the request, behind the file's path. */
PRINTF(4, 5) int errand_refuse(struct errand *errand, struct node *file, int code, const char *format, ...);

/* Takes the result of planning for one file. A refusal is kept for errand_conclude(), so that the other files go on. */
void errand_pass_over(struct errand *errand, int result);

/* Returns `result`, or if that is 0 the first refusal, with a count of what was and was not done. */
MUST_CHECK int errand_conclude(struct errand *errand, int result);

/* Adds a sentence to the request's note. */
PRINTF(2, 3) void errand_note(struct errand *errand, const char *format, ...);

/* Fails, with the cause, unless `tier` can be given anything now. */
MUST_CHECK int errand_check_tier(struct errand *errand, int tier);

MUST_CHECK int errand_add_job(struct errand *errand, struct node *file, enum job_kind kind, enum reason reason,
			      int tier);

/* Runs the jobs to their end. */
MUST_CHECK int errand_run(struct errand *errand);

/* Tells the user, and says whether to go on: 0 or a negative errno. */
MUST_CHECK int errand_progress(struct request *request, uint64_t done, uint64_t total);
