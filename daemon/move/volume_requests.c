/* The requests about the whole volume: wait, drain and reload. */
#include "common/units.h"
#include "daemon/core/tuning.h"
#include "daemon/durability/delete_queue.h"
#include "daemon/move/checksummer.h"
#include "daemon/move/mover.h"
#include "daemon/move/operation.h"
#include "daemon/move/reload.h"
#include "daemon/move/snapshot.h"
#include "daemon/move/tick.h"
#include "daemon/names/paths.h"
#include "policy/placement.h"
#include "tiers/bucket/bucket.h"
#include "tiers/health.h"

#include <errno.h>
#include <string.h>

#define POLL (20 * MILLISECOND)
#define DRAIN_PATIENCE (2 * HUNG_AFTER) /* long enough to learn that a cache has hung */

/* Rounds in which moves failed and none succeeded, before a wait gives up. */
enum { MOST_FAILED_ROUNDS = 3 };

static int refuse_blocked(struct volume *volume, struct request *request)
{
	for (unsigned i = 0; i < MAX_DEVICES; i++) {
		const struct drive *drive = volume->drives[i];
		const char *trouble = drive ? drive_trouble(drive, clock_now()) : NULL;

		if (trouble)
			return error_set(&request->error, -EAGAIN, "moves are waiting for tier \"%s\": %s",
					 drive->tier->name, trouble);
	}
	return error_set(&request->error, -EAGAIN, "moves keep failing; see \"keigoctl status\" and the log");
}

static uint64_t bytes_moved(const struct layout *layout)
{
	uint64_t bytes = 0;

	for (unsigned i = 0; i < layout->count; i++)
		bytes +=
			layout->tiers[i]->counters[TIER_MOVED_IN_BYTES] + layout->tiers[i]->counters[TIER_COPIED_BYTES];
	return bytes;
}

/* Whether the drive has cached bytes, and is in no state to remove them. */
static bool is_dead_cache(const struct drive *drive)
{
	return drive->cached &&
	       (drive_is_unreachable(drive, clock_now()) || !health_is_fit(drive->device->health) || drive->read_only);
}

/* A drain does not wait for the moves of other tiers, which a busy database may never run out of. */
static bool drain_is_over(const struct volume *volume, const struct tier *tier)
{
	if (!tier)
		return false;
	for (uint32_t rest = tier->draining ? tier->devices : 0; rest; rest &= rest - 1) {
		const struct drive *drive = volume_first_drive(volume, rest);

		if (drive->used > drive->stranded || (drive->cached && !is_dead_cache(drive)))
			return false;
	}
	/* A move gives its source's space back before it has removed the source. */
	const struct layout *layout = volume->layout;
	int index = layout_index(layout, tier);
	struct mover_load load;

	mover_load(volume->move.mover, layout, &load);
	return !tier->draining || index < 0 || !load.leaving[index];
}

/* Waits for the jobs that there are, or for the end of the drain if there is one. */
static int await_jobs(struct volume *volume, struct request *request, uint64_t start, const struct tier *draining)
{
	struct mover_load load;

	for (unsigned polls = 1;; polls++) {
		mover_load(volume->move.mover, volume->layout, &load);
		request->bytes = less_or_zero(bytes_moved(volume->layout), start);
		if (!load.pending || drain_is_over(volume, draining))
			return 0;
		uint64_t done = request->bytes;
		for (unsigned i = 0; i < load.job_count; i++)
			done += load.jobs[i].done;
		int result =
			polls % (TICK_PERIOD / POLL) ? 0 : operation_progress(request, done, done + load.pending_bytes);
		if (result)
			return result;
		clock_sleep(POLL);
	}
}

static void await_reaping(struct volume *volume)
{
	for (unsigned i = 0; i < MAX_DEVICES; i++)
		if (volume->drives[i] && !drive_is_unreachable(volume->drives[i], clock_now()))
			delete_queue_await(volume->drives[i], NEEDED_WORK_WAIT);
}

/* Plans and waits until a plan finds nothing to do. */
static int settle(struct volume *volume, struct request *request, const struct tier *draining)
{
	uint64_t start = bytes_moved(volume->layout);
	struct mover_load load;

	for (unsigned failed_rounds = 0; failed_rounds < MOST_FAILED_ROUNDS;) {
		uint64_t moved = bytes_moved(volume->layout);
		uint64_t failures = volume->counters[COUNT_MOVES_FAILED] + volume->counters[COUNT_MOVES_ABORTED];

		await_reaping(volume);
		if (drain_is_over(volume, draining))
			return 0;
		mover_load(volume->move.mover, volume->layout, &load);
		int planned = tick_plan_now(volume);
		if (planned < 0)
			return error_set(&request->error, planned, "out of memory");
		if (!planned && !load.pending)
			return tick_is_blocked(volume) ? refuse_blocked(volume, request) : 0;
		int result = await_jobs(volume, request, start, draining);
		if (result)
			return result;
		bool failed = volume->counters[COUNT_MOVES_FAILED] + volume->counters[COUNT_MOVES_ABORTED] != failures;
		if (bytes_moved(volume->layout) != moved) {
			failed_rounds = 0;
			continue;
		}
		failed_rounds += failed;
		clock_sleep(TICK_PERIOD);
		result = operation_progress(request, request->bytes, request->bytes);
		if (result)
			return result;
	}
	return refuse_blocked(volume, request);
}

static uint64_t files_moved(const struct layout *layout)
{
	uint64_t files = 0;

	for (unsigned i = 0; i < layout->count; i++)
		files += layout->tiers[i]->counters[TIER_MOVES_IN] + layout->tiers[i]->counters[TIER_COPIES];
	return files;
}

static int64_t is_still_wanted(void *context, UNUSED uint64_t done)
{
	struct request *request = context;

	return operation_progress(request, request->bytes, request->bytes);
}

int request_wait(struct volume *volume, struct request *request)
{
	uint64_t before = files_moved(volume->layout);
	int result = settle(volume, request, NULL);

	request->files = less_or_zero(files_moved(volume->layout), before);
	if (!result && (result = checksummer_run_now(volume, (struct pace){is_still_wanted, request})))
		error_set(&request->error, result, "cannot checksum the new tables: %s", strerror(-result));
	return result;
}

static int set_draining(struct operation *operation, bool draining)
{
	struct volume *volume = operation->volume;
	struct map *map = volume->store->map;
	struct tier *tier = operation->layout->tiers[operation->tier];
	map_seqno seqno = 0;

	pthread_mutex_lock(&volume->lock);
	int result = map_begin(map);
	if (!result)
		result = map_end(map, map_tier_set_draining(map, tier->name, draining), &seqno);
	if (!result)
		tier->draining = draining;
	pthread_mutex_unlock(&volume->lock);
	if (!result)
		result = map_sync(map, seqno);
	volume_request_plan(volume);
	return result ? error_set(&operation->request->error, result, "cannot record the drain: %s", strerror(-result))
		      : 0;
}

static int check_drainable(struct operation *operation)
{
	const struct view *view = &operation->view;
	const char *name = operation->layout->tiers[operation->tier]->name;
	uint64_t room = 0,
		 needed = less_or_zero(view->tiers[operation->tier].used, view->tiers[operation->tier].leaving);
	bool has_other = false;

	for (unsigned i = 0; i < view->tier_count; i++) {
		if ((int)i == operation->tier || !view->tiers[i].keeps_files || view->tiers[i].draining)
			continue;
		has_other |= !view->tiers[i].whole_files;
		room += view->tiers[i].available ? placement_room(&view->tiers[i], ROLE_TABLE) : 0;
	}
	if (!has_other)
		return error_set(&operation->request->error, -EINVAL,
				 "tier \"%s\" is the only one that can keep files%s", name,
				 store_catalog_devices(operation->volume->store) ? " while they are written" : "");
	if (needed > room)
		return error_set(&operation->request->error, -ENOSPC,
				 "tier \"%s\" holds %s, and the others have room for %s", name, SIZE_TEXT(needed),
				 SIZE_TEXT(room));
	return 0;
}

/* Counts the files whose home is the tier, and with `refuses` names one of them. */
static int count_left(struct operation *operation, uint64_t *count, bool refuses)
{
	__attribute__((cleanup(snapshot_release))) struct snapshot snapshot;
	const struct tier *tier = operation->layout->tiers[operation->tier];
	struct node *example = NULL;

	if (snapshot_take(operation->volume, &snapshot) < 0)
		return error_set(&operation->request->error, -ENOMEM, "out of memory");
	*count = 0;
	for (size_t i = 0; i < snapshot.nodes.count; i++) {
		if (snapshot.layout->tiers[snapshot.files[i].home] == tier) {
			example = snapshot.nodes.nodes[i];
			++*count;
		}
	}
	if (!example || !refuses)
		return 0;
	pthread_mutex_lock(&example->lock);
	bool written = example->open.writers;
	pthread_mutex_unlock(&example->lock);
	const char *cause =
		node_record(example).role == ROLE_WAL
			? "it is being written, and will leave when it is closed, as a WAL is at the next flush"
			: "it is being written, and will leave when it is closed";
	return operation_refuse(operation, example, -EBUSY, "%s; %llu %s still on tier \"%s\", and the drain goes on",
				written ? cause : "it cannot be moved now", (unsigned long long)*count,
				*count == 1 ? "file is" : "files are", tier->name);
}

static int begin_on_tier(struct volume *volume, struct request *request, struct operation *operation)
{
	int result = operation_begin(volume, request, operation);

	return result || operation->tier != NO_TIER ? result : error_set(&request->error, -EINVAL, "name a tier");
}

static bool has_map_or_labels(const struct volume *volume, const struct tier *tier)
{
	const struct store *store = volume->store;

	return tier->devices &
	       (store->map_devices | store_catalog_devices(store) | UINT32_C(1) << store->anchor->index);
}

static bool is_stranded_on(struct node *node, const struct tier *tier)
{
	LOCKED(&node->lock);
	return node->space.stranded && node->space.stranded->tier == tier;
}

static int refuse_stranded(struct operation *operation, const struct tier *tier)
{
	AUTO_NODES struct node_list all = {0};

	if (node_list_all(operation->volume, &all) < 0)
		return error_set(&operation->request->error, -ENOMEM, "out of memory");
	for (size_t i = 0; i < all.count; i++)
		if (is_stranded_on(all.nodes[i], tier))
			return operation_refuse(
				operation, all.nodes[i], -EBUSY,
				"it is open by passthrough, and read from tier \"%s\" until it is closed. An "
				"engine closes a table when it compacts it, or stops; the drain goes on",
				tier->name);
	return 0;
}

static const struct drive *find_dead_cache(const struct volume *volume, const struct tier *tier)
{
	for (uint32_t rest = tier->devices; rest; rest &= rest - 1) {
		const struct drive *drive = volume_first_drive(volume, rest);

		if (is_dead_cache(drive))
			return drive;
	}
	return NULL;
}

/* The cache gives its space back on a thread of its own. */
static int await_empty_cache(struct operation *operation, const struct tier *tier)
{
	struct error *error = &operation->request->error;

	for (int64_t deadline = clock_now() + DRAIN_PATIENCE;; clock_sleep(POLL)) {
		const struct drive *dead = find_dead_cache(operation->volume, tier);
		uint64_t cached = 0;

		if (dead)
			return error_set(
				error, drive_is_unreachable(dead, clock_now()) ? -EHOSTUNREACH : -ENOMEDIUM,
				"tier \"%s\" has no file left, but its cache cannot be emptied: %s. \"keigoctl "
				"tier remove %s\" goes on without that",
				tier->name, drive_trouble(dead, clock_now()) ?: "it is failing", tier->name);
		for (uint32_t rest = tier->devices; rest; rest &= rest - 1)
			cached += volume_first_drive(operation->volume, rest)->cached;
		if (!cached)
			return 0;
		if (clock_now() > deadline)
			return error_set(error, -EBUSY, "tier \"%s\" still has %s cached, and the drain goes on",
					 tier->name, SIZE_TEXT(cached));
	}
}

/* Whoever hears that a tier is drained may pull its device, so nothing that the volume needs may be left there. */
static int check_drained(struct operation *operation, const struct tier *tier)
{
	const struct store *store = operation->volume->store;
	uint64_t left;
	int result = count_left(operation, &left, true) ?: refuse_stranded(operation, tier);

	if (result)
		return result;
	if (tier->devices & store->map_devices)
		return error_set(
			&operation->request->error, -EINVAL,
			"the disk of tier \"%s\" still has the map, in %s: no other tier survives a reboot, or "
			"the daemon's log has the cause",
			tier->name, store->state_path);
	if (tier->devices & store_catalog_devices(store))
		return error_set(&operation->request->error, -EINVAL,
				 "tier \"%s\" still has the catalog of an object store; the daemon's log has the cause",
				 tier->name);
	if (has_map_or_labels(operation->volume, tier))
		operation_note(operation, "The labels are still on this tier; the daemon's log has the cause.");
	return await_empty_cache(operation, tier);
}

int request_drain(struct volume *volume, struct request *request)
{
	AUTO_OPERATION struct operation operation;

	int result = begin_on_tier(volume, request, &operation);
	if (!result)
		result = check_drainable(&operation);
	if (!result)
		result = count_left(&operation, &request->files, false);
	if (!result)
		result = set_draining(&operation, true);
	if (result)
		return result;

	const struct tier *tier = operation.layout->tiers[operation.tier];
	result = has_map_or_labels(volume, tier) ? volume_resettle(volume, &request->error) : 0;
	if (result)
		return result;
	result = settle(volume, request, tier);
	if (!tier->draining)
		return error_set(&request->error, -ECANCELED, "the drain was cancelled");
	return result ? result : check_drained(&operation, tier);
}

int request_undrain(struct volume *volume, struct request *request)
{
	AUTO_OPERATION struct operation operation;
	int result = begin_on_tier(volume, request, &operation);

	return result ? result : set_draining(&operation, false);
}

int request_claim(struct volume *volume, struct request *request)
{
	AUTO_OPERATION struct operation operation;
	int result = begin_on_tier(volume, request, &operation);

	if (result)
		return result;
	const struct tier *tier = operation.layout->tiers[operation.tier];
	struct bucket *bucket = tier->devices ? volume_first_drive(volume, tier->devices)->device->bucket : NULL;
	if (!bucket)
		return error_set(&request->error, -EINVAL, "tier \"%s\" is not in an object store", tier->name);
	return bucket_claim(bucket, volume->store->volume_id, &request->error);
}

int request_reload(struct volume *volume, struct request *request)
{
	return volume_reload(volume, &request->error);
}
