#include "daemon/move/job.h"

#include "daemon/cache/cache.h"
#include "daemon/cache/extents.h"
#include "daemon/cache/prefill.h"
#include "daemon/cache/warmer.h"
#include "daemon/cache/whole.h"
#include "daemon/core/space.h"
#include "daemon/move/verify.h"
#include "daemon/names/paths.h"
#include "daemon/place/relocate.h"
#include "daemon/place/room.h"

#include <errno.h>
#include <limits.h>
#include <string.h>

struct job *job_add(struct job **jobs, struct node *node, enum job_kind kind, enum reason reason, struct tier *to)
{
	struct job *job = calloc(1, sizeof(*job));

	if (!job)
		return NULL;
	*job = (struct job){.node = node_ref(node), .kind = kind, .reason = reason, .to = to, .next = *jobs};
	*jobs = job;
	LOCKED(&node->lock);
	job->from = node->home ? node->home->tier : NULL;
	job->size = kind == JOB_MOVE ? node->space.occupied : space_for(node->record.size);
	return job;
}

void jobs_destroy(struct job *jobs)
{
	for (struct job *next; jobs; jobs = next) {
		next = jobs->next;
		node_unref(jobs->node);
		free(jobs);
	}
}

enum readiness job_check_file(struct job *job)
{
	struct node *node = job->node;

	LOCKED(&node->lock);
	if (node->place.has_job)
		return LATER;
	if (!node->home || node->retired || node->home->tier == job->to ||
	    (node->home->tier != job->from && !job->batch))
		return NEEDLESS;
	if (job->kind == JOB_MOVE && !job->batch && node->names.pin == node->home->tier && !node->names.pin->draining &&
	    !node->home->device->cache_only)
		return NEEDLESS;
	if (job->kind != JOB_MOVE && (node->home->tier->rank <= job->to->rank || extents_share(node, job->to).is_whole))
		return NEEDLESS;
	job->source = node->home;
	job->from = node->home->tier;
	return READY;
}

/* Moves the file. A table that moves down leaves its index and filters in the cache, unless a user demoted it. */
static int move_and_keep_tail(struct volume *volume, const struct job *job, struct relocation *relocation)
{
	bool keeps_tail = job->to->rank > job->from->rank && job->reason != REASON_USER;
	uint64_t version = 0;
	AUTO_OBJECT struct object *old = keeps_tail ? warmer_leaving(volume, job->node, &version) : NULL;

	int result = relocate_move(volume, relocation);
	if (!result && old)
		prefill_moved(volume, job->node, version, old);
	return result;
}

/* Reading the table whole did not match its checksum. Extents from before may be the last sound bytes, so cache and
 * home are compared before anything is erased. Returns 0 if the home is sound afterwards. */
static int sort_out_damage(struct volume *volume, const struct job *job, struct pace pace)
{
	AUTO_OBJECT struct object *home = NULL;
	struct node *node = job->node;
	struct verification check = {volume, node, NULL, job->source, node_record(node), node_version(node), pace};

	int result = extents_await(volume, job->to, pace) ?: cache_open_home(node, HOME_UNCACHED, &home);
	check.home = home;
	if (!result)
		result = home ? verify_file(&check) : -ECANCELED;
	LOCKED(&node->lock);
	if (result == -EBADMSG && node->version == check.version)
		relocate_note_damage(node, result);
	return result;
}

static bool has_extents(struct node *node)
{
	LOCKED(&node->lock);
	return node->cache.was_cached;
}

/* Cached bytes are found by the file's checksum, so it needs that first. */
static int cache_whole(struct volume *volume, const struct job *job, struct pace pace)
{
	bool had_extents = has_extents(job->node), is_urgent = job->reason == REASON_USER;
	int result = relocate_settle(volume, job->node, pace);

	if (result)
		return result;
	result = whole_admit(volume, job->node, job->to, is_urgent, pace);
	if (result == -EBADMSG)
		result = sort_out_damage(volume, job, pace) ?: whole_admit(volume, job->node, job->to, is_urgent, pace);
	if (result == -EBADMSG && !had_extents)
		extents_erase(volume, job->node);
	tier_count(job->to, TIER_COPIES, result == 0);
	return result;
}

static int move(struct volume *volume, struct job *job, struct pace pace)
{
	struct relocation relocation = {job->node, job->target, job->reason, job->size, pace};

	int result = room_take(volume, job->target, job->size, CLAIM_MOVE);
	if (result)
		return result;
	result = move_and_keep_tail(volume, job, &relocation);
	LOCKED(&job->node->lock);
	job->node->move_deferred &= result != 0;
	return result;
}

static void note_failure(struct volume *volume, const struct job *job, int error)
{
	char path[PATH_MAX];

	volume_count(volume, COUNT_MOVES_FAILED, 1);
	log_warning("cannot %s %s from \"%s\" to \"%s\": %s", job->kind == JOB_MOVE ? "move" : "copy",
		    paths_of(volume, job->node, path), job->from->name, job->to->name,
		    error == -EBADMSG ? "the bytes do not match their checksum" : strerror(-error));
}

static void count_outcome(struct volume *volume, const struct job *job, int result)
{
	if (result == -ECANCELED || result == -EBUSY)
		volume_count(volume, COUNT_MOVES_ABORTED, 1);
	else if (result && (result != -ENOSPC || job->kind == JOB_MOVE))
		note_failure(volume, job, result);
	else if (!result && job->reason == REASON_ROLLBACK)
		volume_count(volume, COUNT_ROLLBACKS, 1);
}

int job_run(struct volume *volume, struct job *job, struct pace pace)
{
	int result = job->kind == JOB_COPY ? cache_whole(volume, job, pace) : move(volume, job, pace);

	count_outcome(volume, job, result);
	return result;
}

bool job_is_moot(const struct job *job, int result)
{
	if (result != -ECANCELED && result != -EBUSY)
		return false;
	return job->reason == REASON_PIN || !node_record(job->node).links;
}

void job_describe(const struct job *job, const struct layout *layout, struct job_report *report)
{
	static const char *const kinds[] = {"move", "copy"};
	static const char *const reasons[REASON_COUNT] = {
		[REASON_LEVEL] = "level", [REASON_RETURN] = "return", [REASON_CAPACITY] = "capacity",
		[REASON_PIN] = "pin",	  [REASON_DRAIN] = "drain",   [REASON_ROLLBACK] = "rollback",
		[REASON_HEAT] = "heat",	  [REASON_SPILL] = "spill",   [REASON_USER] = "user",
		[REASON_WORTH] = "worth",
	};

	*report = (struct job_report){
		.kind = kinds[job->kind],
		.reason = reasons[job->reason],
		.from = MAX(layout_index(layout, job->from), 0),
		.to = MAX(layout_index(layout, job->to), 0),
		.done = MIN(job->done, job->size),
		.size = job->size,
	};
	LOCKED(&job->node->lock);
	snprintf(report->name, sizeof(report->name), "%s", job->node->name);
}
