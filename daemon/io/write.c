#include "daemon/io/write.h"

#include "common/wal_page.h"
#include "daemon/cache/warmer.h"
#include "daemon/core/home.h"
#include "daemon/core/space.h"
#include "daemon/durability/durability.h"
#include "daemon/durability/journal.h"
#include "daemon/io/passthrough.h"
#include "daemon/io/sync.h"
#include "daemon/io/wal.h"
#include "daemon/io/wal_sync.h"
#include "daemon/io/writers.h"
#include "daemon/names/engine.h"
#include "daemon/place/displace.h"
#include "daemon/place/overflow.h"
#include "daemon/place/place.h"
#include "daemon/place/preallocate.h"
#include "daemon/place/room.h"
#include "tiers/driver/allocation.h"

#include <errno.h>
#include <fcntl.h>

#define WRITEBACK_STEP MIB

enum { DISPLACEMENTS = 4 }; /* for one change: the mover or another writer may take the room that one has made */

/* A write, or with no `bytes` a fallocate. */
struct change {
	const void *bytes;
	int mode;
	uint64_t offset, length;
	bool direct; /* the program wrote it with O_DIRECT */
};

/* The most that the object can take up after the change. */
static uint64_t occupied_after(struct node *node, const struct change *change)
{
	uint64_t end = change->offset + change->length;
	uint64_t touched = space_for(end) - round_down(change->offset, OBJECT_ALIGN);

	LOCKED(&node->lock);
	uint64_t if_dense = space_for(MAX(MAX(end, node->record.size), node->space.reserved_end));
	return MAX(node->space.occupied, MIN(node->space.occupied + touched, if_dense));
}

static bool takes_no_room(struct node *node, const struct change *change)
{
	return change->offset + change->length <= MAX(node_record(node).size, node->space.reserved_end) &&
	       allocation_covers(node->writer, change->offset, change->length);
}

/* Charges the node for the change, and gives what it will occupy. The first estimate is cheap and may be too high, so
 * the object is measured before the charge fails. */
static int charge(struct volume *volume, struct node *node, const struct change *change, enum claim claim,
		  uint64_t *occupied)
{
	*occupied = occupied_after(node, change);
	if (room_grow(volume, node, *occupied, claim) == 0)
		return 0;
	home_recharge(node);
	if (takes_no_room(node, change)) {
		LOCKED(&node->lock);
		*occupied = node->space.occupied;
		return 0;
	}
	*occupied = occupied_after(node, change);
	return room_grow(volume, node, *occupied, claim);
}

static int try_change(struct volume *volume, struct node *node, const struct change *change, enum claim claim)
{
	uint64_t occupied;
	int64_t start = clock_now();

	int result = charge(volume, node, change, claim, &occupied);
	if (result)
		return result;
	/* The cache fills itself from a new table's pages, so such a table goes through the page cache. */
	if (change->direct && !warmer_wants_pages(volume, node))
		result = object_write_direct(node->writer, change->bytes, change->length, change->offset);
	else if (change->bytes)
		result = object_write(node->writer, change->bytes, change->length, change->offset);
	else
		result = allocation_change(node->writer, change->mode, change->offset, change->length);
	drive_note_io(node->home, LATENCY_WRITE, start);
	/* A quota does not show in the free space, so only this keeps new files away. */
	if (result == -EDQUOT)
		drive_note_trouble(node->home, result, "write");
	/* It may have overwritten some bytes first, which a spill would take for damage. */
	if (result && change->bytes && change->offset < node_record(node).size)
		durability_lose_track(node);
	if (result)
		return result;
	LOCKED(&node->lock);
	space_set_occupied(node, occupied);
	return 0;
}

/* Whether a change that failed has left the object longer than the file, or with part of a reservation. */
static bool has_left_growth(struct node *node, const struct change *change)
{
	struct stat status;

	if (object_stat(node->writer, &status) < 0)
		return true;
	LOCKED(&node->lock);
	return (uint64_t)status.st_size != node->record.size ||
	       (!change->bytes && (uint64_t)status.st_blocks * 512 > node->space.charged);
}

/* Restores the object's length after a failed change. Truncating also frees what the program reserved past the end, so
 * it is done only if the object has grown. */
static void undo_growth(struct volume *volume, struct node *node, const struct change *change)
{
	home_observe(volume, node);
	if (!node_has_unseen_writer(node) && has_left_growth(node, change) &&
	    object_truncate(node->writer, node_record(node).size) == 0)
		space_set_reserved(node, 0);
	home_recharge(node);
}

static uint64_t growth_by(struct node *node, const struct change *change)
{
	uint64_t occupied = occupied_after(node, change);

	LOCKED(&node->lock);
	return less_or_zero(occupied, node->space.occupied);
}

/* An engine reserves room that it may not need, and goes on if it gets none. */
static bool is_optional(struct node *node, const struct change *change)
{
	return change->mode == FALLOC_FL_KEEP_SIZE && node_record(node).role != ROLE_OTHER;
}

/* No drive has room for the file. Takes that of its own journal, then the room kept for the WAL, on its own drive and
 * then on the others, and last moves smaller files out of its way. */
static int change_at_any_cost(struct volume *volume, struct node *node, const struct change *change, uint32_t tried)
{
	int result = journal_end_own(volume, node) ?: try_change(volume, node, change, CLAIM_RESERVE);

	while (space_is_out(result)) {
		tried |= drive_bit(node->home);
		if (place_spill_anywhere(volume, node, occupied_after(node, change), tried) < 0)
			break;
		result = try_change(volume, node, change, CLAIM_RESERVE);
	}
	for (unsigned i = 0; i < DISPLACEMENTS && space_is_out(result); i++) {
		if (!displace_for_file(volume, node->home, growth_by(node, change)))
			break;
		result = try_change(volume, node, change, CLAIM_RESERVE);
	}
	return result;
}

/* Waits for closed files to go to an object store, if there is one, in preference to the last resorts. The file moves
 * if room comes free on another drive first. */
static int change_when_full(struct volume *volume, struct node *node, const struct change *change, uint32_t tried)
{
	enum claim claim = space_claim_of(node_record(node).role);
	struct overflow_wait wait = {0};
	int result = -ENOSPC;

	do {
		while (space_is_out(result) && overflow_await(volume, &wait, growth_by(node, change))) {
			result = try_change(volume, node, change, claim);
			if (space_is_out(result) &&
			    place_spill(volume, node, occupied_after(node, change), drive_bit(node->home)) == 0)
				result = try_change(volume, node, change, claim);
		}
		if (space_is_out(result))
			result = change_at_any_cost(volume, node, change, tried);
	} while (space_is_out(result) && overflow_linger(volume, &wait));
	return result;
}

/* Where the tier is full: evicts cached bytes, then spills to another tier. */
static int make_change(struct volume *volume, struct node *node, const struct change *change)
{
	enum claim claim = space_claim_of(node_record(node).role);
	uint32_t tried = 0;

	int result = try_change(volume, node, change, claim);
	if (space_is_out(result) && room_evict(volume, node->home, change->length, CLAIM_FILE))
		result = try_change(volume, node, change, claim);
	while (space_is_out(result)) {
		tried |= drive_bit(node->home);
		if (place_spill(volume, node, occupied_after(node, change), tried) < 0)
			break;
		result = try_change(volume, node, change, claim);
	}
	if (space_is_out(result) && !is_optional(node, change))
		result = change_when_full(volume, node, change, tried);
	if (!result || result == -EFBIG)
		return result;
	undo_growth(volume, node, change);
	if (space_is_out(result))
		return -ENOSPC;
	drive_note_trouble(node->home, result, "write");
	return node_log_error(node, result, "write");
}

/* The kernel passes no sync_file_range() on, so writeback is started here, and the final sync finds little to do. */
static void start_writeback(struct node *node, uint64_t end)
{
	end = round_down(end, OBJECT_ALIGN);
	if (end < node->io.written_back + WRITEBACK_STEP)
		return;
	object_start_writeback(node->writer, node->io.written_back, end - node->io.written_back);
	node->io.written_back = end;
}

static int ensure_home(struct volume *volume, struct node *node, uint64_t bytes, bool is_estimate)
{
	struct overflow_wait wait = {0};
	int result;

	do
		result = node->home ? 0 : place_new(volume, node, bytes, is_estimate);
	while (space_is_out(result) && (overflow_await(volume, &wait, bytes) || overflow_linger(volume, &wait)));
	return result;
}

static int write_served(struct volume *volume, struct node *node, const struct change *change)
{
	uint64_t end = change->offset + change->length;

	int result = ensure_home(volume, node, change->length, false);
	if (!result)
		result = make_change(volume, node, change);
	if (result) {
		UNUSED int kept =
			journal_end_own(volume, node); /* the next write may overwrite what this one has left */
		durability_lose_track(node);
		return result;
	}
	struct record record = node_record(node);
	durability_wrote(node, change->bytes, change->length, change->offset);
	home_set_size(node, MAX(record.size, end));
	if (role_is_immutable(record.role) && !node->home->device->is_volatile)
		start_writeback(node, end);
	LOCKED(&node->lock);
	home_count_written(volume, node, change->length);
	return 0;
}

/* The daemon chooses the offset for an append that bypasses the page cache, where the kernel's size may be stale, and
 * for a direct writer's descriptor, whose offset is parked. The choice is kept in the handle, so that a request that is
 * resent after a worker's death writes to the same place. */
static int choose_offset(struct volume *volume, struct handle *handle, const struct caller *caller, int flags,
			 uint64_t *offset)
{
	bool appends = handle->route == ROUTE_SERVED_UNCACHED && flags & O_APPEND;

	if (!appends && *offset < WAL_PARKED_OFFSET)
		return 0;
	if (handle->wal_state == WAL_RECALLED && !appends)
		return wal_unpark(handle, offset);
	if (handle->wal_state == WAL_RECALLED) /* after this write the kernel's offset is the true one */
		handle->wal_state = WAL_NONE;
	if (handle->append_request != caller->request) {
		struct node *node = handle->node;
		int result = appends ? 0 : -EFBIG;
		uint64_t chosen = node_record(node).size;

		if (node->open.wal_page && appends)
			result = wal_read_end(volume, node, &chosen);
		else if (node->open.wal_page && handle->wal_state == WAL_ATTACHED)
			result = wal_read_position(volume, node, &chosen);
		if (result)
			return result;
		handle->append_offset = chosen;
		handle->append_request = caller->request;
	}
	*offset = handle->append_offset;
	return 0;
}

/* May return WAL_RETRY. */
static int try_write(struct volume *volume, struct handle *handle, const struct caller *caller, struct change change,
		     int flags)
{
	struct node *node = handle->node;
	bool has_own_journal = node->journal.writer;
	int result = (has_own_journal ? 0 : wal_prepare_change(volume, node))
			     ?: choose_offset(volume, handle, caller, flags, &change.offset);

	if (!result && has_own_journal && change.offset != node_record(node).size) /* only an append may keep it */
		result = wal_prepare_change(volume, node);
	if (result)
		return result;
	if (!node->open.wal_page)
		return write_served(volume, node, &change);
	return wal_write(volume, node, change.bytes, change.length, change.offset,
			 handle->wal_state == WAL_ATTACHED && handle->append_request == caller->request);
}

int write_bytes(struct volume *volume, struct handle *handle, const struct caller *caller, const void *bytes,
		size_t size, uint64_t offset, int flags)
{
	struct node *node = handle->node;
	struct change change = {bytes, 0, offset, size, flags & O_DIRECT};

	LOCKED(&node->change_lock);
	if (!node->open.writers)
		return -EBADF;
	volume_expect_io(volume, node->home);
	int result = caller->kills_privileges ? attrs_kill_privileges(volume, node) : 0;
	if (result || !size)
		return result;
	do
		result = try_write(volume, handle, caller, change, flags);
	while (result == WAL_RETRY);
	if (result)
		return result;
	engine_note_write(volume, node, bytes, size);
	/* Only a write through the page cache is followed by a sync request of its own. */
	return handle->route != ROUTE_SERVED && flags & O_DSYNC ? wal_sync(volume, node) : 0;
}

/* A truncation or a hole can need room for the file system's own records, or for a copy of a block. If `result` says
 * that there was none, moves the file to a drive that has not been `tried`, and returns whether to try again. */
static bool spill_after(struct volume *volume, struct node *node, int result, uint32_t *tried)
{
	if (!space_is_out(result))
		return false;
	uint64_t bytes = occupied_after(node, &(struct change){0});
	*tried |= drive_bit(node->home);
	return place_spill(volume, node, bytes, *tried) == 0 || place_spill_anywhere(volume, node, bytes, *tried) == 0;
}

static int truncate_home(struct volume *volume, struct node *node, uint64_t size)
{
	uint32_t tried = 0;
	int result;

	do
		result = object_truncate(node->writer, size);
	while (spill_after(volume, node, result, &tried));
	return space_is_out(result) ? -ENOSPC : result;
}

/* May return WAL_RETRY. */
static int try_truncate(struct volume *volume, struct node *node, uint64_t size)
{
	if (node->open.padded)
		return wal_truncate(volume, node, size);
	int result = wal_prepare_change(volume, node);
	if (result)
		return result;
	home_observe(volume, node);
	/* RocksDB cuts a file to the size that it has just before closing it, and needs no room after that. */
	bool is_finished = size && size == node_record(node).size;
	result = size ? ensure_home(volume, node, 0, false) : 0;
	if (!result && node->home)
		result = truncate_home(volume, node, size);
	if (space_is_out(result) && node->open.wal_page)
		return wal_recall(volume, node);
	if (result)
		return result;
	durability_truncated(node, size);
	space_set_reserved(node, 0);
	node->io.written_back = MIN(node->io.written_back, round_down(size, OBJECT_ALIGN));
	home_set_size(node, size);
	if (!node->open.wal_page)
		home_recharge(node);
	preallocate_note_freed(node, size);
	if (!is_finished)
		preallocate_extend(volume, node);
	return 0;
}

int write_truncate(struct volume *volume, struct node *node, uint64_t size)
{
	int result;

	do
		result = try_truncate(volume, node, size);
	while (result == WAL_RETRY);
	return result;
}

static int set_attributes(struct volume *volume, struct node *node, const struct caller *caller,
			  const struct attr_change *change)
{
	int result = 0;

	LOCKED(&node->change_lock);
	if (change->sets_size) {
		result = writers_begin(volume, node);
		if (result)
			return result;
		result = write_truncate(volume, node, change->to.st_size);
		writers_end(volume, node);
	}
	return result ? result : attrs_set(volume, node, caller, change);
}

int write_attributes(struct volume *volume, struct node *node, const struct caller *caller,
		     const struct attr_change *change)
{
	return set_attributes(volume, node, caller, change) ?: sync_change(volume, change->sets_size ? node : NULL);
}

/* RocksDB reserves 4 MiB for a MANIFEST that may never pass a few KiB, on the tier that its WAL needs. A MANIFEST can
 * spill and can take the WAL's reserve, so its writes fail no sooner without that. */
static bool is_mere_hint(struct node *node, int mode)
{
	LOCKED(&node->lock);
	return mode == FALLOC_FL_KEEP_SIZE && node->names.kind == LSM_MANIFEST;
}

/* RocksDB reserves room just before its first write to a WAL, by when it has written the options of this run. */
static void follow_options(struct volume *volume, struct node *node)
{
	bool is_passed_wal = node->open.passed_writers && node_record(node).role == ROLE_WAL;
	AUTO_NODE struct node *directory = is_passed_wal ? engine_directory(volume, node) : NULL;

	if (directory && passthrough_memtables(volume, directory->names.engine))
		preallocate_extend(volume, node);
}

static int reserve(struct volume *volume, struct node *node, const struct change *change)
{
	int result = ensure_home(volume, node, change->length, true);

	follow_options(volume, node);
	if (!result)
		result = make_change(volume, node, change);
	if (!result)
		space_set_reserved(node, MAX(node->space.reserved_end, change->offset + change->length));
	return result;
}

static int punch(struct volume *volume, struct node *node, const struct change *change)
{
	uint64_t size = node_record(node).size;
	uint32_t tried = 0;
	int result;

	if (!node->home)
		return 0;
	do
		result = allocation_change(node->writer, change->mode, change->offset, change->length);
	while (spill_after(volume, node, result, &tried));
	if (change->offset + change->length > size)
		preallocate_note_freed(node, MAX(change->offset, size));
	if (!node->open.wal_page)
		home_recharge(node);
	return space_is_out(result) ? -ENOSPC : result;
}

/* May return WAL_RETRY. */
static int try_allocate(struct volume *volume, struct node *node, int mode, uint64_t offset, uint64_t length)
{
	struct change change = {NULL, mode, offset, length};
	bool zeroes = mode & (FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE);

	home_observe(volume, node);
	uint64_t size = node_record(node).size;
	bool grows = !(mode & FALLOC_FL_KEEP_SIZE) && offset + length > size;

	/* A hole under a client's mapping could be a SIGBUS on a full tier, so a padded file gets zeros instead. */
	if (node->open.padded && (zeroes || grows)) {
		int result = zeroes ? wal_zero(node, offset, MIN(offset + length, size)) : 0;

		return result || !grows ? result : wal_truncate(volume, node, offset + length);
	}
	bool alters = grows || (zeroes && offset < size);
	int result = alters || zeroes ? wal_prepare_change(volume, node) : 0;
	if (result)
		return result;
	if (alters)
		durability_lose_track(node);
	result = mode & FALLOC_FL_PUNCH_HOLE ? punch(volume, node, &change) : reserve(volume, node, &change);
	if (space_is_out(result) && node->open.wal_page)
		return wal_recall(volume, node);
	if (!result && alters) {
		durability_lose_track(node); /* again, since a spill on the way leaves the file synced */
		home_set_size(node, grows ? offset + length : size);
	}
	return result;
}

int write_allocate(struct volume *volume, struct node *node, int mode, uint64_t offset, uint64_t length)
{
	int result;

	if (mode & ~(FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE | FALLOC_FL_ZERO_RANGE))
		return -EOPNOTSUPP;
	LOCKED(&node->change_lock);
	if (!node->open.writers)
		return -EBADF;
	if (is_mere_hint(node, mode))
		return 0;
	do
		result = try_allocate(volume, node, mode, offset, length);
	while (result == WAL_RETRY);
	return result;
}
