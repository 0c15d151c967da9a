/* The requests that name files: promote, demote, pin and unpin; and handing pins on to another tier. */
#include "common/units.h"
#include "daemon/cache/extents.h"
#include "daemon/cache/whole.h"
#include "daemon/core/heat.h"
#include "daemon/durability/labels.h"
#include "daemon/move/operation.h"
#include "daemon/move/tick.h"
#include "daemon/names/classify.h"
#include "daemon/names/paths.h"
#include "daemon/place/relocate.h"
#include "daemon/place/view.h"
#include "policy/cache.h"
#include "policy/placement.h"

#include <errno.h>
#include <string.h>

static const char *tier_name(const struct operation *operation, int tier)
{
	return operation->layout->tiers[tier]->name;
}

static struct file_view look_at(struct operation *operation, struct node *file)
{
	return view_of_file(operation->volume, operation->layout, file, clock_now());
}

static bool is_written(struct node *file, bool unseen_only)
{
	LOCKED(&file->lock);
	return unseen_only ? node_has_unseen_writer(file) : file->open.writers;
}

static bool is_barred(const struct operation *operation, struct node *file, int tier)
{
	LOCKED(&file->lock);
	return operation->view.tiers[tier].whole_files && !relocate_may_upload(file);
}

static int check_room_for_moves(struct operation *operation)
{
	for (int tier = 0; tier < (int)operation->layout->count; tier++) {
		uint64_t room = placement_room(&operation->view.tiers[tier], ROLE_TABLE);

		if (operation->incoming[tier] > room)
			return error_set(&operation->request->error, -ENOSPC,
					 "tier \"%s\" has room for %s, and this needs %s", tier_name(operation, tier),
					 SIZE_TEXT(room), SIZE_TEXT(operation->incoming[tier]));
	}
	return 0;
}

/* `room` is what the tier had before the request's jobs. */
static int add_job_if_it_fits(struct operation *operation, struct node *node, enum job_kind kind, int tier,
			      uint64_t room)
{
	uint64_t left = less_or_zero(room, operation->incoming[tier]), size = look_at(operation, node).size;

	if (size > left)
		return operation_refuse(operation, node, -ENOSPC, "tier \"%s\" has room for %s, and this needs %s",
					tier_name(operation, tier), SIZE_TEXT(left), SIZE_TEXT(size));
	return operation_add_job(operation, node, kind, REASON_USER, tier);
}

static int check_keeps_files(struct operation *operation, int tier)
{
	if (operation->view.tiers[tier].keeps_files)
		return 0;
	return error_set(&operation->request->error, -EINVAL, "tier \"%s\" holds cached copies only",
			 tier_name(operation, tier));
}

/* The files of the request that are cached already must not be the ones to give way to the others. */
static void pin_files(struct operation *operation, int step)
{
	for (size_t i = 0; i < operation->files.count; i++)
		whole_pin(operation->files.nodes[i], step);
}

static int plan_copy(struct operation *operation, struct node *node, int tier, uint64_t room)
{
	struct file_view file = look_at(operation, node);

	if (file.home <= tier || file.copies & ((2U << tier) - 1))
		return 0;
	if (is_written(node, false) && operation->has_directory)
		return 0;
	if (is_written(node, false))
		return operation_refuse(operation, node, -EBUSY, "it is open for writing, so it cannot have a copy");
	if (!operation->view.tiers[tier].cache_limit)
		return error_set(&operation->request->error, -ENOSPC, "tier \"%s\" has no cache",
				 tier_name(operation, tier));
	return add_job_if_it_fits(operation, node, JOB_COPY, tier, room);
}

static void plan_promotion(struct operation *operation, int tier)
{
	uint64_t staying = 0;

	for (size_t i = 0; i < operation->files.count; i++) {
		struct file_view file = look_at(operation, operation->files.nodes[i]);

		staying += file.copies & 1U << tier ? file.size : 0;
	}
	uint64_t room = less_or_zero(cache_room(&operation->view, tier), staying);
	for (size_t i = 0; i < operation->files.count; i++)
		operation_pass_over(operation, plan_copy(operation, operation->files.nodes[i], tier, room));
}

/* The kernel cannot redirect an open passthrough file, whatever has been moved or copied. */
static void note_held(struct operation *operation)
{
	size_t count = 0;

	for (size_t i = 0; i < operation->files.count; i++) {
		struct node *node = operation->files.nodes[i];

		LOCKED(&node->lock);
		count += node->open.passed && (node->space.stranded || extents_have_whole(node));
	}
	if (count)
		operation_note(operation, "%zu %s open by passthrough, and read from the old place until closed.",
			       count, count == 1 ? "file is" : "files are");
}

static int run_jobs(struct operation *operation)
{
	int result = operation_run(operation);

	note_held(operation);
	return result;
}

int request_promote(struct volume *volume, struct request *request)
{
	tick_await_layout(volume);
	AUTO_OPERATION struct operation operation;
	int result = operation_begin(volume, request, &operation);

	if (result)
		return result;
	pin_files(&operation, 1);
	plan_promotion(&operation, operation.tier == NO_TIER ? 0 : operation.tier);
	result = operation_conclude(&operation, run_jobs(&operation));
	pin_files(&operation, -1);
	return result;
}

static int next_tier(const struct operation *operation, int home)
{
	for (int tier = home + 1; tier < (int)operation->layout->count; tier++)
		if (operation->view.tiers[tier].keeps_files && !operation->view.tiers[tier].draining)
			return tier;
	return NO_TIER;
}

static bool is_cached(const struct file_view *file)
{
	for (unsigned tier = 0; tier < MAX_TIERS; tier++)
		if (file->cached[tier] > 0)
			return true;
	return false;
}

/* A file that was named is refused with the cause; one that merely lies below a directory is passed over. */
static int plan_demotion(struct operation *operation, struct node *node, bool was_named)
{
	struct file_view file = look_at(operation, node);
	int tier = operation->tier == NO_TIER ? next_tier(operation, file.home) : operation->tier;
	int result;

	if (file.home == NO_TIER || tier == file.home)
		return 0;
	if (tier == NO_TIER && (is_cached(&file) || operation->files.count > 1))
		return 0; /* leaving the cache is as far down as it can go */
	if (tier == NO_TIER)
		result = operation_refuse(operation, node, -EINVAL, "it is on the last tier already");
	else if (tier < file.home)
		result = operation_refuse(operation, node, -EINVAL,
					  "it is on \"%s\", which is below \"%s\"; use promote or pin",
					  tier_name(operation, file.home), tier_name(operation, tier));
	else if (file.pin != NO_TIER && file.pin != tier)
		result = operation_refuse(operation, node, -EPERM, "it is pinned to \"%s\"; unpin it first",
					  tier_name(operation, file.pin));
	else if (is_written(node, true))
		result = operation_refuse(operation, node, -EBUSY,
					  "it is open for writing, on a route that cannot follow a move");
	else if (is_barred(operation, node, tier))
		result = operation_refuse(operation, node, -EBUSY,
					  "it is open for writing or mostly holes, and an object store takes neither");
	else if (operation->view.tiers[tier].whole_files && file.stays_local && !was_named)
		return 0;
	else
		return add_job_if_it_fits(operation, node, JOB_MOVE, tier,
					  placement_room(&operation->view.tiers[tier], ROLE_TABLE));
	return was_named ? result : 0;
}

static int64_t keep_waiting(void *request, UNUSED uint64_t done)
{
	return operation_progress(request, 0, 0);
}

/* A cache that does not answer serves nothing meanwhile, and erases the files when it is back. */
static int await_caches(struct operation *operation)
{
	int result = extents_await(operation->volume, NULL, (struct pace){keep_waiting, operation->request});

	return result == -EAGAIN ? 0 : result;
}

static void drop_from_caches(struct volume *volume, struct node *node)
{
	pthread_mutex_lock(&node->lock);
	heat_clear(node);
	bool was_cached = node->cache.was_cached;
	pthread_mutex_unlock(&node->lock);
	if (was_cached)
		extents_erase(volume, node);
}

int request_demote(struct volume *volume, struct request *request)
{
	AUTO_OPERATION struct operation operation;
	int result = operation_begin(volume, request, &operation);

	if (!result && operation.tier != NO_TIER)
		result = check_keeps_files(&operation, operation.tier);
	if (result)
		return result;
	for (size_t i = 0; i < operation.files.count; i++) {
		int refusal = plan_demotion(&operation, operation.files.nodes[i], !operation.has_directory);

		operation_pass_over(&operation, refusal);
		if (!refusal)
			drop_from_caches(volume, operation.files.nodes[i]);
	}
	return operation_conclude(&operation, run_jobs(&operation) ?: await_caches(&operation));
}

/* Called with volume->lock. */
static int set_pin(struct volume *volume, struct node *node, const char *tier)
{
	struct record before = node_record(node);

	if (!before.links || strcmp(before.pin, tier) == 0)
		return 0;
	classify_write_pin(volume, node, tier);
	int result = node_save_locked(volume, node);
	if (result)
		classify_write_pin(volume, node, before.pin);
	label_soon(volume, node);
	return result;
}

static bool is_below(struct volume *volume, struct node *node, const struct node *top)
{
	for (node = node_ref(node); node && node != top;) {
		AUTO_NODE struct node *child = node;

		node = paths_parent(volume, child);
	}
	node_unref(node);
	return node;
}

/* The pin on a directory, or the lack of one, takes the place of every pin below it. */
static int pin_tree(struct volume *volume, struct node *top, const char *tier, uint64_t *changed)
{
	AUTO_NODES struct node_list all = {0};

	LOCKED(&volume->lock);
	int result = S_ISDIR(top->type) && volume->names.pins ? node_list_all(volume, &all) : 0;
	for (size_t i = 0; i < all.count && !result; i++) {
		if (all.nodes[i] != top && node_record(all.nodes[i]).pin[0] && is_below(volume, all.nodes[i], top)) {
			result = set_pin(volume, all.nodes[i], "");
			++*changed;
		}
	}
	*changed += strcmp(node_record(top).pin, tier) != 0;
	if (!result)
		result = set_pin(volume, top, tier);
	classify_tree(volume, top);
	return result;
}

static int set_pins(struct operation *operation, const char *tier, uint64_t *changed)
{
	struct volume *volume = operation->volume;
	struct request *request = operation->request;
	int result = 0;

	for (size_t i = 0; i < request->path_count && !result; i++) {
		AUTO_NODE struct node *top = NULL;

		result = paths_resolve(volume, request->paths[i], &top);
		if (!result)
			result = pin_tree(volume, top, tier, changed);
	}
	if (!result)
		result = map_sync(volume->store->map, map_latest(volume->store->map));
	return result ? error_set(&request->error, result, "cannot record the pin: %s", strerror(-result)) : 0;
}

static bool has_job(struct node *file)
{
	LOCKED(&file->lock);
	return file->place.has_job;
}

/* A file that is in place may be on its way out, and then has to be brought back. */
static int plan_pinning(struct operation *operation)
{
	size_t deferred = 0;
	int result = 0;

	for (size_t i = 0; i < operation->files.count && !result; i++) {
		struct node *node = operation->files.nodes[i];
		bool may_leave = has_job(node);
		int home = look_at(operation, node).home;

		if (home == NO_TIER || (home == operation->tier && !may_leave))
			continue;
		if (is_written(node, true) || is_barred(operation, node, operation->tier))
			deferred++;
		else
			result = operation_add_job(operation, node, JOB_MOVE, REASON_PIN, operation->tier);
	}
	if (deferred)
		operation_note(operation,
			       "%zu %s being written on a route that cannot follow a move, and will go when closed.",
			       deferred, deferred == 1 ? "file is" : "files are");
	return result;
}

int request_pin(struct volume *volume, struct request *request)
{
	AUTO_OPERATION struct operation operation;
	uint64_t changed = 0;

	int result = operation_begin(volume, request, &operation);
	if (!result && operation.tier == NO_TIER)
		result = error_set(&request->error, -EINVAL, "a pin needs a tier");
	if (!result)
		result = check_keeps_files(&operation, operation.tier);
	if (!result)
		result = operation_check_tier(&operation, operation.tier);
	if (!result)
		result = plan_pinning(&operation);
	if (!result)
		result = check_room_for_moves(&operation);
	if (!result)
		result = set_pins(&operation, tier_name(&operation, operation.tier), &changed);
	return result ? result : run_jobs(&operation);
}

static int check_own_pin(struct operation *operation, const char *path)
{
	AUTO_NODE struct node *node = NULL;

	if (paths_resolve(operation->volume, path, &node) < 0 || !S_ISREG(node->type) || node_record(node).pin[0] ||
	    look_at(operation, node).pin == NO_TIER)
		return 0;
	return operation_refuse(operation, node, -EINVAL, "it is a directory above it that is pinned; unpin that");
}

int request_unpin(struct volume *volume, struct request *request)
{
	AUTO_OPERATION struct operation operation;
	int result = operation_begin(volume, request, &operation);

	for (size_t i = 0; i < request->path_count && !result; i++)
		result = check_own_pin(&operation, request->paths[i]);
	return result ? result : set_pins(&operation, "", &request->files);
}

static int hand_pins_on(struct volume *volume, struct request *request)
{
	AUTO_NODES struct node_list all = {0};

	LOCKED(&volume->lock);
	int result = volume->names.pins ? node_list_all(volume, &all) : 0;
	for (size_t i = 0; i < all.count && !result; i++) {
		if (strcmp(node_record(all.nodes[i]).pin, request->former) != 0)
			continue;
		result = set_pin(volume, all.nodes[i], request->tier);
		request->files++;
	}
	return result || !request->files ? result : classify_all(volume);
}

int request_repin(struct volume *volume, struct request *request)
{
	AUTO_OPERATION struct operation operation;
	int result = operation_begin(volume, request, &operation);

	if (!result && !*request->former)
		result = error_set(&request->error, -EINVAL, "repin needs \"former\"");
	if (result)
		return result;
	result = hand_pins_on(volume, request) ?: map_sync(volume->store->map, map_latest(volume->store->map));
	volume_request_plan(volume);
	return result ? error_set(&request->error, result, "cannot record the pins: %s", strerror(-result)) : 0;
}
