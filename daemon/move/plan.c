#include "daemon/move/plan.h"

#include "daemon/cache/prefill.h"
#include "daemon/clients/client_table.h"
#include "daemon/clients/sampler.h"
#include "daemon/move/checksummer.h"
#include "daemon/move/snapshot.h"
#include "daemon/place/place.h"
#include "daemon/place/view.h"
#include "policy/cache.h"
#include "policy/key_trees.h"
#include "policy/migration.h"
#include "policy/placement.h"
#include "policy/pricing.h"

#include <errno.h>

enum { MOST_ACTIONS = 1024 };

static int compare_id(const void *id, const void *file)
{
	uint64_t left = *(const uint64_t *)id, right = ((const struct file_view *)file)->id;

	return (left > right) - (left < right);
}

static void act(struct snapshot *snapshot, const struct action *action, struct job **jobs)
{
	struct file_view *file =
		bsearch(&action->id, snapshot->files, snapshot->nodes.count, sizeof(*file), compare_id);
	struct node *node = snapshot->nodes.nodes[file - snapshot->files];
	struct tier *tier = snapshot->layout->tiers[action->tier];
	struct tier_view *target = &snapshot->view.tiers[action->tier];

	struct job *job = job_add(jobs, node, action->kind == ACTION_MOVE ? JOB_MOVE : JOB_COPY, action->reason, tier);
	if (!job)
		return;
	job->emergency = action->emergency;
	/* What follows in this round sees the file as taken, and its room too. */
	file->movable = false;
	*(action->kind == ACTION_MOVE ? &target->used : &target->cached) += file->size;
	target->free = less_or_zero(target->free, file->size);
}

static bool is_blocked(const struct snapshot *snapshot)
{
	struct view healthy = snapshot->view;
	struct action action;
	bool differs = false;

	for (unsigned i = 0; i < healthy.tier_count; i++) {
		differs |= !healthy.tiers[i].available && healthy.tiers[i].keeps_files;
		healthy.tiers[i].available |= healthy.tiers[i].keeps_files;
	}
	return differs && migration_plan(&healthy, snapshot->files, snapshot->nodes.count, &action, 1);
}

/* Returns whether any file is waiting for time to pass. */
static bool note_waiting(const struct snapshot *snapshot)
{
	bool any = false;

	for (size_t i = 0; i < snapshot->nodes.count; i++) {
		const struct file_view *file = &snapshot->files[i];
		bool deferred = snapshot->view.config->lazy_moves && migration_is_deferred(&snapshot->view, file);

		any |= deferred || file->diverted || file->heat > 0 || file->rested < 60 * SECOND;
		LOCKED(&snapshot->nodes.nodes[i]->lock);
		/* A table that has just been unlinked no longer moves at all, but its move was still avoided. */
		snapshot->nodes.nodes[i]->move_deferred =
			deferred || (snapshot->nodes.nodes[i]->move_deferred && !file->movable);
	}
	return any;
}

static void note_key_tree(void *context, uint64_t id, bool is_key_tree)
{
	AUTO_NODE struct node *directory = node_get(context, id);

	if (directory)
		view_set_key_tree(directory, is_key_tree);
}

int plan_round(struct volume *volume, struct plan_state *state)
{
	__attribute__((cleanup(snapshot_release))) struct snapshot snapshot;
	AUTO_FREE struct action *actions = calloc(MOST_ACTIONS, sizeof(*actions));
	struct job *jobs = NULL;
	struct mover_load load;

	int result = snapshot_take(volume, &snapshot);
	if (result || !actions)
		return -ENOMEM;
	struct view *view = &snapshot.view;
	mover_load(volume->move.mover, snapshot.layout, &load);
	for (unsigned i = 0; i < view->tier_count; i++)
		view->tiers[i].leaving += load.leaving[i];
	key_trees_find(view, snapshot.files, snapshot.nodes.count, note_key_tree, volume);
	view->pricing = state->pricing;
	view->pricing = state->pricing = pricing_compute(view, snapshot.files, snapshot.nodes.count, clock_now());
	view_set_pricing(volume, &state->pricing);
	prefill_set_ranks(volume, state->pricing.cached);
	sampler_set_files(client_table_sampler(volume->client_table), snapshot.files, snapshot.nodes.count);
	state->burst_yield = placement_burst_yield(view, snapshot.files, snapshot.nodes.count);
	view->relieving = state->relieving;
	view->relieving = state->relieving = migration_relieving(view);
	state->unsettled = note_waiting(&snapshot);
	/* The watcher judges most tables; these are the ones that got a listed name by a rename or a link. */
	for (size_t i = 0; i < snapshot.nodes.count; i++)
		place_judge(volume, snapshot.nodes.nodes[i]);
	state->unsettled |= checksummer_plan(volume, &snapshot);

	size_t count = migration_plan(view, snapshot.files, snapshot.nodes.count, actions, MOST_ACTIONS);
	state->blocked = !count && is_blocked(&snapshot);
	state->unsettled |=
		count || state->blocked || view->stall != STALL_NONE || view->pricing.closed || view->pricing.shortage;
	for (size_t i = 0; i < count; i++)
		act(&snapshot, &actions[i], &jobs);

	count = cache_plan(view, snapshot.files, snapshot.nodes.count, actions, MOST_ACTIONS);
	for (size_t i = 0; i < count; i++)
		act(&snapshot, &actions[i], &jobs);

	int planned = 0;
	for (const struct job *job = jobs; job; job = job->next)
		planned++;
	mover_plan(volume->move.mover, jobs);
	return planned;
}

uint64_t plan_backlog(struct volume *volume, const struct snapshot *snapshot, unsigned tier)
{
	size_t count = snapshot->nodes.count;
	AUTO_FREE struct action *actions = calloc(count + 1, sizeof(*actions));
	struct view view = snapshot->view;
	struct mover_load load;

	mover_load(volume->move.mover, snapshot->layout, &load);
	for (unsigned i = 0; i < view.tier_count; i++)
		view.tiers[i].leaving += load.leaving[i];
	view.tiers[tier].available = true;
	uint64_t bytes = load.arriving[tier];
	for (size_t i = actions ? migration_plan(&view, snapshot->files, count, actions, count) : 0; i-- > 0;) {
		const struct file_view *file =
			bsearch(&actions[i].id, snapshot->files, count, sizeof(*file), compare_id);

		bytes += actions[i].tier == (int)tier ? file->size : 0;
	}
	return bytes;
}
