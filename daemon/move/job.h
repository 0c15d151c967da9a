/* A job: moving one file to another tier, or copying one table whole into a cache. The mover decides when it runs. */
#pragma once

#include "daemon/core/node.h"
#include "daemon/move/job_report.h"
#include "policy/view.h"
#include "tiers/copy.h"

enum job_kind { JOB_MOVE, JOB_COPY };

struct job {
	struct node *node; /* a reference */
	enum job_kind kind;
	enum reason reason;
	struct tier *from, *to;
	bool emergency;
	uint64_t size;

	/* The mover's. */
	struct job *next;
	struct batch *batch;
	struct drive *source, *target;
	_Atomic uint64_t done;
	bool held_back;
};

/* Adds a job to a list, newest first. Returns it, or NULL without memory. */
struct job *job_add(struct job **jobs, struct node *node, enum job_kind kind, enum reason reason, struct tier *to);
void jobs_destroy(struct job *jobs);

enum readiness { READY, LATER, NEEDLESS, IMPOSSIBLE };

/* Whether the job still makes sense: the file may have moved, or been cached or pinned, since it was planned. If it is
 * READY, this has set `source` and `from`. */
enum readiness job_check_file(struct job *job);

/* Carries out a job that has its `source` and `target`, and counts and logs the outcome. Returns 0 or a negative errno.
 */
int job_run(struct volume *volume, struct job *job, struct pace pace);

/* Whether `result` is a failure that the user who asked need not hear of. A live database deletes and rewrites files
 * meanwhile: one that has gone needs nothing more, and a pin is recorded, so a later plan carries it out. */
bool job_is_moot(const struct job *job, int result);

void job_describe(const struct job *job, const struct layout *layout, struct job_report *report);
