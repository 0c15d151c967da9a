/* The mover: the one pool of threads that copies bytes between tiers, whatever the reason. It starts a job only where
 * the target has a writer to spare, and paces it by move_rate and by what the slower tier can spare. */
#pragma once

#include "daemon/move/job.h"

/* The jobs of one user's request. Guarded by the mover's lock. */
struct batch {
	size_t pending;
	uint64_t files, bytes; /* done */
	int error;	       /* the first, with the node that it befell */
	struct node *failed;
};

/* Gives the volume its mover. */
MUST_CHECK int mover_start(struct volume *volume);

/* Gives up the jobs under way, and frees it. NULL is fine. */
void mover_destroy(struct mover *mover);

/* Takes over a list from job_add(), and runs it oldest first. A plan replaces the moves and copies of the last one
 * that have not started; a batch goes before any plan. */
void mover_plan(struct mover *mover, struct job *jobs);
void mover_submit(struct mover *mover, struct job *jobs, struct batch *batch);

/* Waits until `deadline` at most. Returns whether the batch is finished, with the bytes copied so far. */
bool mover_await(struct mover *mover, struct batch *batch, int64_t deadline, uint64_t *done);

/* Forgets a batch: its jobs that have started carry on, and the rest are dropped. */
void mover_abandon(struct mover *mover, struct batch *batch);

/* Has waiting jobs look again for a free writer. */
void mover_poke(struct mover *mover);

struct mover_load {
	unsigned pending;
	uint64_t pending_bytes;				  /* still to copy */
	uint64_t leaving[MAX_TIERS], arriving[MAX_TIERS]; /* by moves that are running */
	unsigned pending_to[MAX_TIERS], running_to[MAX_TIERS];
	struct job_report jobs[MAX_REPORTED_JOBS];
	unsigned job_count;
};

void mover_load(struct mover *mover, const struct layout *layout, struct mover_load *load);
