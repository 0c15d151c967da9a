#include "daemon/place/relocate.h"

#include "daemon/cache/cache.h"
#include "daemon/core/handle.h"
#include "daemon/core/heat.h"
#include "daemon/core/home.h"
#include "daemon/core/space.h"
#include "daemon/durability/durability.h"
#include "daemon/durability/journal.h"
#include "daemon/durability/labels.h"
#include "daemon/host/caller.h"
#include "daemon/place/tail.h"
#include "tiers/digest.h"
#include "tiers/driver/allocation.h"

#include <errno.h>
#include <string.h>

/* A hole takes as long to checksum as data does, and costs its owner no space. So a file with more than FEW_HOLES is
 * moved without a checksum, and gets one later within its owner's quota of time. One with more than MOST_HOLES never
 * gets one. */
#define FEW_HOLES (16 * MIB)
#define MOST_HOLES GIB

#define LARGEST_PAUSED_MOVE (64 * MIB)

enum { BYTES_HASHED_PER_NANOSECOND = 8 };

/* A relocation under way. */
struct transfer {
	struct volume *volume;
	struct node *node;
	struct drive *from;
	uint64_t version;
	uint64_t holes; /* in bytes, if its checksum is unknown and they are more than a few; else 0 */
	struct pace pace;
	struct copy copy;
};

static bool is_current(struct transfer *transfer)
{
	return node_is_unchanged(transfer->node, transfer->version, transfer->from);
}

static int64_t next_piece(void *context, uint64_t done)
{
	struct transfer *transfer = context;
	int64_t piece = transfer->pace.next ? transfer->pace.next(transfer->pace.context, done) : INT64_MAX;

	return is_current(transfer) ? piece : -ECANCELED;
}

/* Returns -EBUSY if the file can be written without the daemon. A passthrough mapping outlives its release, and a
 * client can keep a descriptor, so the kernel is asked too. */
static int check_still(struct node *node)
{
	struct object_name name = node_object(node, OBJECT_HOME);

	if (node_has_unseen_writer(node))
		return -EBUSY;
	return node->open.writers || object_has_writers(node->home->device, &name) <= 0 ? 0 : -EBUSY;
}

static uint64_t count_holes(const struct copy *copy)
{
	uint64_t occupied;

	if (copy->has_checksum || copy->size <= FEW_HOLES || allocation_size(copy->source, &occupied) < 0)
		return 0;
	return less_or_zero(copy->size, occupied) > FEW_HOLES ? copy->size - occupied : 0;
}

/* Whether the holes may be checksummed now: 0, -EAGAIN or -EFBIG. */
static int pay_for_holes(const struct transfer *transfer)
{
	struct quotas *quotas = callers_quotas(transfer->volume->callers);
	uid_t owner = node_record(transfer->node).uid;

	if (transfer->holes > MOST_HOLES)
		return -EFBIG;
	if (!transfer->holes || !quota_binds(owner))
		return 0;
	if (quota_resumes_at(quotas, owner, clock_now()))
		return -EAGAIN;
	quota_spend_time(quotas, owner, (int64_t)transfer->holes / BYTES_HASHED_PER_NANOSECOND, clock_now());
	return 0;
}

/* Called with node->change_lock. */
static int begin(struct volume *volume, struct node *node, struct pace pace, struct transfer *transfer)
{
	*transfer = (struct transfer){.volume = volume, .node = node, .from = node->home, .pace = pace};
	pthread_mutex_lock(&node->lock);
	int result = node->missing ? -EIO : node->durability.error;
	if (node->retired || !node->home)
		result = -ECANCELED;
	transfer->version = node->version;
	transfer->copy = (struct copy){
		.size = node->record.size,
		.id = node->id,
		.pace = {next_piece, transfer},
	};
	pthread_mutex_unlock(&node->lock);
	transfer->copy.has_checksum = durability_checksum(node, &transfer->copy.checksum);
	if (!result)
		result = check_still(node);
	if (!result)
		result = journal_end_own(volume, node) ?: durability_sync_bytes(volume, node);
	if (result)
		return result;
	result = home_open(node, &transfer->copy.source);
	transfer->copy.source_failed = result;
	transfer->holes = result ? 0 : count_holes(&transfer->copy);
	return result;
}

static int begin_unlocked(struct volume *volume, struct node *node, struct pace pace, struct transfer *transfer)
{
	LOCKED(&node->change_lock);
	*transfer = (struct transfer){.volume = volume, .node = node};
	return node->open.writers ? -EBUSY : begin(volume, node, pace, transfer);
}

/* Records a failed transfer against the target, the source drive or the file. A damaged file stays where it is: a move
 * would only give the damage a new checksum. */
static int blame(struct transfer *transfer, struct drive *target, int error)
{
	struct node *node = transfer->node;

	if (error == -ECANCELED || error == -EBUSY || error == -ENOMEM || error == -EMFILE || !transfer->from)
		return error;
	if (!is_current(transfer))
		return -ECANCELED;
	if (transfer->holes && (error == -EFBIG || error == -EAGAIN)) {
		LOCKED(&node->lock);
		node->place.moved_at = clock_now();
	} else if (!transfer->copy.source_failed && target && transfer->copy.source) {
		drive_note_trouble(target, error, "take a file");
	} else if (error == -EBADMSG || error == -ENOENT) {
		node_log_error(node, error, "copy the damaged file");
		LOCKED(&node->lock);
		node->place.move_error = error;
	} else {
		drive_note_trouble(transfer->from, error, "read a file");
		LOCKED(&node->lock);
		node->place.moved_at = clock_now();
	}
	return error;
}

/* The removal of a home object is synced, or a power cut could bring it back after its row has gone. */
static void discard(struct drive *drive, const struct object_name *name)
{
	int result = object_remove(drive->device, name);

	if (!result && name->kind == OBJECT_HOME)
		result = device_sync_removals(drive->device);
	if (result)
		drive_note_trouble(drive, result, "remove a file");
}

/* Steps 2 and 3. A failure leaves nothing on the target. Called with node->change_lock. */
static int give_name(struct transfer *transfer, struct drive *target, const struct object_name *name)
{
	int result = is_current(transfer) ? object_rename(target->device, &transfer->copy.part, name) : -ECANCELED;

	if (result) {
		discard(target, &transfer->copy.part);
		return result;
	}
	result = device_sync_entries(target->device);
	if (result)
		discard(target, name);
	return result;
}

static int commit_home(struct transfer *transfer, const struct relocation *relocation, bool *sure)
{
	enum reason reason = relocation->reason;
	struct new_home home = {
		.drive = relocation->target,
		.has_checksum = !transfer->copy.skips_holes,
		.checksum = transfer->copy.checksum,
		.demoted = reason == REASON_USER || (node_record(transfer->node).demoted && reason != REASON_PIN),
	};

	return durability_move(transfer->volume, transfer->node, home, sure);
}

static void switch_home(struct node *node, struct relocation *relocation, struct object **writer)
{
	LOCKED(&node->lock);
	if (node->open.passed && !node->space.stranded)
		space_strand(node, node->home, node->space.charged);
	space_charge(node, 0, 0);
	if (relocation->target->device->bucket)
		space_set_occupied(node, space_for(node->record.size));
	*writer = home_switch(node, relocation->target, *writer);
	space_charge(node, node->open.writers ? MAX(relocation->taken, node->space.occupied) : node->space.occupied,
		     relocation->taken);
	relocation->taken = 0;
	node->place.diverted = false;
	node->place.moved_at = clock_now();
	if (relocation->reason == REASON_USER)
		heat_clear(node);
}

/* Records in each passthrough handle which device has the old copy, in case this worker dies just after the commit. */
static void mark_stranded(struct node *node, uint32_t device)
{
	for (struct handle *handle = node->open.handles; handle && !node->space.stranded; handle = handle->next)
		if (handle_is_passed(handle))
			handle->stranded_device = device;
}

/* Steps 2 to 5 of a move. Called with node->change_lock. */
static int finish_move(struct transfer *transfer, struct relocation *relocation)
{
	AUTO_OBJECT struct object *writer = NULL;
	struct node *node = transfer->node;
	struct drive *target = relocation->target;
	struct object_name name = node_object(node, OBJECT_HOME);
	bool sure = true;

	int result = give_name(transfer, target, &name);
	if (result)
		return result;
	result = node->open.writers ? object_open(target->device, &name, OBJECT_WRITE, &writer) : 0;
	mark_stranded(node, transfer->from->device->id);
	if (!result)
		result = commit_home(transfer, relocation, &sure);
	if (result) {
		mark_stranded(node, 0);
		if (sure)
			discard(target, &name);
		return result;
	}
	switch_home(node, relocation, &writer);
	label_now(transfer->volume, node);
	cache_follow_move(transfer->volume, node);
	discard(transfer->from, &name);

	tier_count(target->tier, TIER_MOVES_IN, 1);
	tier_count(target->tier, TIER_MOVED_IN_BYTES, transfer->copy.size);
	tier_count(transfer->from->tier, TIER_MOVED_OUT_BYTES, transfer->copy.size);
	return 0;
}

/* The new home also gets the space that the program has reserved. */
static int copy_for_home(struct transfer *transfer, struct drive *target)
{
	AUTO_OBJECT struct object *part = NULL;

	transfer->copy.skips_holes = transfer->holes;
	transfer->copy.target = target->device;
	int result = copy_run(&transfer->copy);
	if (result || transfer->from->device->bucket)
		return result;
	result = object_open(target->device, &transfer->copy.part, OBJECT_WRITE, &part);
	if (!result)
		result = allocation_copy_reserved(transfer->copy.source, part);
	if (result)
		discard(target, &transfer->copy.part);
	return result;
}

bool relocate_may_upload(const struct node *node)
{
	return !node->open.writers && node->record.size <= node->space.occupied + FEW_HOLES;
}

static int upload(struct transfer *transfer, struct drive *target)
{
	struct node *node = transfer->node;
	struct record record = node_record(node);
	struct copy *copy = &transfer->copy;

	pthread_mutex_lock(&node->lock);
	bool may_upload = relocate_may_upload(node);
	pthread_mutex_unlock(&node->lock);
	if (!may_upload)
		return -EBUSY;
	copy->target = target->device;
	copy->stem = record.stem;
	copy->tail = tail_to_keep(transfer->volume, node, copy->source, target);
	int result = copy_run(copy);
	copy->stem = NULL;
	return result;
}

static int run_move(struct transfer *transfer, struct drive *target)
{
	if (transfer->from == target)
		return -ECANCELED;
	return target->device->bucket ? upload(transfer, target) : copy_for_home(transfer, target);
}

static int end(struct transfer *transfer, struct relocation *relocation, int result)
{
	space_return(relocation->target, relocation->taken, CLAIM_MOVE);
	relocation->taken = 0;
	if (result)
		result = blame(transfer, relocation->target, result);
	else
		drive_note_success(relocation->target);
	object_unref(transfer->copy.source);
	volume_request_plan(transfer->volume);
	return result;
}

int relocate_move_locked(struct volume *volume, struct relocation *relocation)
{
	struct transfer transfer;

	int result = begin(volume, relocation->node, relocation->pace, &transfer);
	if (!result)
		result = run_move(&transfer, relocation->target);
	if (!result)
		result = finish_move(&transfer, relocation);
	return end(&transfer, relocation, result);
}

/* The rename replaces the old object in one step, and both have the same synced bytes, so the row need not change. */
static int replace_home(struct transfer *transfer)
{
	AUTO_OBJECT struct object *writer = NULL;
	struct node *node = transfer->node;
	struct device *device = node->home->device;
	struct object_name name = node_object(node, OBJECT_HOME);
	int result = object_open(device, &transfer->copy.part, OBJECT_WRITE, &writer)
			     ?: object_rename(device, &transfer->copy.part, &name);

	if (result) {
		discard(node->home, &transfer->copy.part);
		return result;
	}
	pthread_mutex_lock(&node->lock);
	writer = home_switch(node, node->home, writer);
	node->record.label_stale = true;
	pthread_mutex_unlock(&node->lock);
	label_now(transfer->volume, node);
	result = device_sync_entries(device);
	return result ? durability_fail(transfer->volume, node, result) : 0;
}

int relocate_rewrite(struct volume *volume, struct node *node)
{
	struct transfer transfer;
	int result = begin(volume, node, (struct pace){0}, &transfer)
			     ?: copy_for_home(&transfer, node->home) ?: replace_home(&transfer);

	object_unref(transfer.copy.source);
	return result;
}

bool relocate_may_pause(const struct record *record)
{
	return !role_is_immutable(record->role) && record->links && record->size <= LARGEST_PAUSED_MOVE;
}

static bool may_hold_writer_up(const struct relocation *relocation)
{
	enum reason reason = relocation->reason;
	struct record record = node_record(relocation->node);

	return reason == REASON_USER || reason == REASON_PIN || reason == REASON_DRAIN ||
	       (reason == REASON_RETURN && relocate_may_pause(&record));
}

int relocate_move(struct volume *volume, struct relocation *relocation)
{
	struct node *node = relocation->node;
	struct transfer transfer;

	int result = begin_unlocked(volume, node, relocation->pace, &transfer);
	if (result == -EBUSY && may_hold_writer_up(relocation)) {
		CHANGING(&volume->freeze);
		LOCKED(&node->change_lock);
		relocation->pace = (struct pace){0};
		return relocate_move_locked(volume, relocation);
	}
	if (!result)
		result = run_move(&transfer, relocation->target);
	if (!result) {
		CHANGING(&volume->freeze);
		LOCKED(&node->change_lock);
		result = finish_move(&transfer, relocation);
	}
	return end(&transfer, relocation, result);
}

/* Called with node->change_lock. */
static int record_checksum(struct transfer *transfer)
{
	struct node *node = transfer->node;
	bool is_new = !node_record(node).has_checksum;
	int result = is_current(transfer) ? durability_mark_verified(transfer->volume, node, transfer->copy.checksum)
					  : -ECANCELED;

	/* Cached extents are found by the checksum, which a direct reader learns with its grant. */
	if (!result && is_new)
		cache_switch_readers(transfer->volume, node, false);
	return result;
}

/* Reads through the tier's page cache if the file's readers use that, and else past it. */
static int find_checksum(struct transfer *transfer)
{
	AUTO_OBJECT struct object *paged = NULL;
	struct object_name name = node_object(transfer->node, OBJECT_HOME);
	struct copy *copy = &transfer->copy;

	pthread_mutex_lock(&transfer->node->change_lock);
	bool is_paged = transfer->node->backing_cached && !transfer->from->device->bucket;
	pthread_mutex_unlock(&transfer->node->change_lock);
	if (!is_paged)
		return copy_checksum(copy->source, copy->size, copy->pace, &copy->checksum);
	int result = object_open(transfer->from->device, &name, 0, &paged);
	return result ? result : digest_paged(paged, copy->size, copy->pace, &copy->checksum);
}

int relocate_settle(struct volume *volume, struct node *node, struct pace pace)
{
	struct record record = node_record(node);
	struct transfer transfer;

	if (durability_is_verified(&record))
		return 0;
	int result = begin_unlocked(volume, node, pace, &transfer);
	struct copy *copy = &transfer.copy;
	if (!result && !copy->has_checksum)
		result = pay_for_holes(&transfer) ?: find_checksum(&transfer);
	if (result) {
		result = blame(&transfer, NULL, result);
	} else {
		LOCKED(&node->change_lock);
		result = record_checksum(&transfer);
	}
	object_unref(copy->source);
	return result;
}

void relocate_note_damage(struct node *node, int error)
{
	node->place.move_error = error;
}
