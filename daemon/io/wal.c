#include "daemon/io/wal.h"

#include "common/wal_page.h"
#include "daemon/clients/client_table.h"
#include "daemon/core/home.h"
#include "daemon/core/space.h"
#include "daemon/durability/durability.h"
#include "daemon/durability/journal.h"
#include "daemon/place/place.h"
#include "daemon/place/relocate.h"
#include "daemon/place/room.h"

#include <errno.h>

#define SMALLEST_GROWTH (256 * KIB)
#define LARGEST_GROWTH (8 * MIB)

#define LENGTH offsetof(struct wal_page, length)
#define POSITION offsetof(struct wal_page, position)
#define CLIENT_AT_WORK offsetof(struct wal_page, client_at_work)
#define DAEMON_AT_WORK offsetof(struct wal_page, daemon_at_work)

/* An append that takes longer than this belongs to a client that is stopped or dead. */
#define LONGEST_APPEND SECOND

static int load(struct object *page, size_t field, uint64_t *value)
{
	ssize_t got = object_read(page, value, sizeof(*value), field);

	return got == sizeof(*value) ? 0 : -EIO;
}

static int store(struct object *page, size_t field, uint64_t value)
{
	return object_write(page, &value, sizeof(value), field);
}

static struct object_name page_name(struct node *node, bool padded)
{
	return node_object(node, padded ? OBJECT_LENGTH : OBJECT_CURSOR);
}

static void set_page(struct node *node, struct object *page, bool padded)
{
	pthread_mutex_lock(&node->lock);
	struct object *old = node->open.wal_page;
	node->open.wal_page = page;
	node->open.padded = padded;
	home_outdate_observations(node);
	pthread_mutex_unlock(&node->lock);
	object_unref(old);
}

/* The page gets its name only when it is whole, since recovery cuts the file to whatever it says. */
static int create_page(struct node *node, bool padded, uint64_t position, struct object **page)
{
	union {
		struct wal_page fields;
		char bytes[WAL_PAGE_SIZE];
	} first = {.bytes = {0}};
	struct device *device = node->home->device;
	struct object_name name = page_name(node, padded);
	struct object_name part = {.kind = OBJECT_PART, .id = node->id, .tag = clock_now()};

	first.fields.length = node_record(node).size;
	first.fields.position = position;
	int result = object_open(device, &part, OBJECT_CREATE, page);
	if (result)
		return result;
	result = object_write(*page, &first, sizeof(first), 0);
	if (!result && padded)
		result = object_sync(*page);
	if (!result)
		result = object_rename(device, &part, &name);
	if (!result)
		return 0;
	object_unref(*page);
	return object_remove(device, &part) < 0 ? -EIO : result;
}

int wal_attach(struct volume *volume, struct handle *handle, bool padded, uint64_t position)
{
	struct node *node = handle->node;
	struct object *page;

	/* A client syncs only when its program says so. */
	int result = volume->connection.is_sync ? -EOPNOTSUPP : journal_end(volume, node) ?: durability_sync(volume, node);
	if (result)
		return result;
	handle->wal_state = WAL_ATTACHED; /* first, so that the next worker looks for the page */
	result = create_page(node, padded, position, &page);
	if (result) {
		handle->wal_state = WAL_NONE;
		return result;
	}
	set_page(node, page, padded);
	durability_lose_track(node);
	return padded ? device_sync_entries(node->home->device) : 0;
}

static int true_length(struct node *node, uint64_t *length)
{
	struct stat status;
	int result = object_stat(node->writer, &status);

	*length = UINT64_MAX;
	if (!result && node->open.padded)
		result = load(node->open.wal_page, LENGTH, length);
	if (!result)
		*length = MIN(*length, (uint64_t)status.st_size);
	return result;
}

/* Cuts the padding off. The page's length is then durably set to "unlimited", so its removal need not be synced. */
static int trim(struct node *node)
{
	uint64_t length;
	int result = true_length(node, &length);

	if (!result)
		result = object_truncate(node->writer, length);
	if (!result)
		result = object_sync(node->writer);
	if (!result)
		result = store(node->open.wal_page, LENGTH, UINT64_MAX);
	return result ? result : object_sync(node->open.wal_page);
}

static int remove_page(struct volume *volume, struct node *node)
{
	struct object_name name = page_name(node, node->open.padded);

	if (!node->open.wal_page)
		return -EIO;
	UNUSED int kept = journal_end(volume, node); /* the next open tries again */
	durability_check(volume, node, false);
	int result = node->open.padded ? trim(node) : 0;
	if (result)
		return node_log_error(node, result, "trim");
	home_observe(volume, node);
	result = object_remove(node->home->device, &name);
	if (result)
		drive_note_trouble(node->home, result, "remove the page of a WAL");
	space_set_reserved(node, node->open.padded ? 0 : node->space.reserved_end);
	set_page(node, NULL, false);
	home_recharge(node);
	return 0;
}

int wal_detach(struct volume *volume, struct handle *handle)
{
	int result = handle->wal_state == WAL_ATTACHED ? remove_page(volume, handle->node) : 0;

	if (result)
		return result;
	handle->wal_state = WAL_NONE;
	handle->append_request = 0;
	return 0;
}

/* The page's removal is made durable, since a stalled client may yet store a length there that would cut the file. */
static int finish_recall(struct volume *volume, struct handle *handle)
{
	struct node *node = handle->node;

	client_table_revoke(volume->client_table, node->id, false);
	bool may_cut = node->open.padded && handle->wal_state == WAL_STALLED;
	int result = remove_page(volume, node);
	if (result) {
		handle->wal_state = WAL_ATTACHED;
		return result;
	}
	result = may_cut ? device_sync_removals(node->home->device) : 0;
	return result ? durability_fail(volume, node, result) : 0;
}

static struct handle *find_handle(struct node *node, enum wal_state state)
{
	struct handle *handle = node->open.handles;

	while (handle && handle->wal_state != state)
		handle = handle->next;
	return handle;
}

/* Ends direct writing. Called after take_turn(); the turn is never given back, so the client writes through the mount
 * from now on. Returns WAL_RETRY or an error. */
static int recall(struct volume *volume, struct node *node, enum wal_state state)
{
	struct handle *handle = find_handle(node, WAL_ATTACHED);
	uint64_t position;
	int result = handle ? load(node->open.wal_page, POSITION, &position) : -EIO;

	if (result)
		return result;
	handle->parked_offset = 0;
	handle->true_offset = position & ~WAL_POSITION_CLOSED;
	handle->wal_state = state;
	return finish_recall(volume, handle) ?: WAL_RETRY;
}

/* Keeps the client from appending until end_turn(). A turn that is never ended only sends the client to the mount.
 * A client that does not finish its append in time is recalled. */
static int take_turn(struct volume *volume, struct node *node)
{
	struct object *page = node->open.wal_page;
	int64_t deadline = clock_now() + LONGEST_APPEND;
	uint64_t appending = 0, position = 0;
	int result = store(page, DAEMON_AT_WORK, 1);

	__sync_synchronize();
	while (!result && !(result = load(page, CLIENT_AT_WORK, &appending)) && appending && clock_now() < deadline)
		clock_sleep(50 * MICROSECOND);
	if (!result && appending)
		result = object_set_bits(page, POSITION, WAL_POSITION_CLOSED);
	if (!result)
		result = load(page, POSITION, &position);
	return result || !(position & WAL_POSITION_CLOSED) ? result : recall(volume, node, WAL_STALLED);
}

/* Returns `result`, unless that is 0. Where the change has found no room, it recalls the client instead. */
static int end_turn(struct volume *volume, struct node *node, int result)
{
	if (space_is_out(result))
		return recall(volume, node, WAL_RECALLED);
	int stored = store(node->open.wal_page, DAEMON_AT_WORK, 0);
	return result ? result : stored;
}

int wal_recall(struct volume *volume, struct node *node)
{
	return take_turn(volume, node) ?: recall(volume, node, WAL_RECALLED);
}

int wal_prepare_change(struct volume *volume, struct node *node)
{
	struct handle *stalled = find_handle(node, WAL_STALLED);
	int result = journal_end(volume, node);

	if (result || !stalled)
		return result;
	result = relocate_rewrite(volume, node);
	if (space_is_out(result))
		result = place_spill(volume, node, space_for(node_record(node).size), drive_bit(node->home));
	if (!result)
		stalled->wal_state = WAL_RECALLED;
	return result;
}

int wal_read_end(struct volume *volume, struct node *node, uint64_t *length)
{
	return take_turn(volume, node) ?: true_length(node, length);
}

int wal_read_position(struct volume *volume, struct node *node, uint64_t *position)
{
	int result = take_turn(volume, node) ?: load(node->open.wal_page, POSITION, position);

	return result || *position < WAL_PARKED_OFFSET ? result : -EFBIG;
}

/* The kernel advances the parked offset with each write, so its distance from the true offset stays constant. */
int wal_unpark(struct handle *handle, uint64_t *offset)
{
	if (!handle->parked_offset)
		handle->parked_offset = *offset;
	*offset += handle->true_offset - handle->parked_offset;
	return *offset < WAL_PARKED_OFFSET ? 0 : -EFBIG;
}

int wal_resume(struct volume *volume, struct handle *handle)
{
	struct node *node = handle->node;

	for (int padded = 1; padded >= 0 && node->home; padded--) {
		struct object_name name = page_name(node, padded);
		struct object *page;
		int result = object_open(node->home->device, &name, OBJECT_WRITE, &page);

		if (result == -ENOENT)
			continue;
		if (result) {
			wal_abandon(volume, node);
			return node_log_error(node, result, "find the length of");
		}
		set_page(node, page, padded);
		durability_lose_track(node);
		home_observe(volume, node);
		return handle->wal_state == WAL_ATTACHED ? 0 : finish_recall(volume, handle);
	}
	if (handle->wal_state == WAL_ATTACHED)
		handle->wal_state = WAL_NONE;
	return 0;
}

void wal_abandon(struct volume *volume, struct node *node)
{
	struct stat status;
	uint64_t length;
	bool trimmed = node->open.wal_page && true_length(node, &length) == 0 &&
		       object_stat(node->writer, &status) == 0 && (uint64_t)status.st_size == length;

	home_observe(volume, node);
	set_page(node, NULL, false);
	if (!node->durability.error)
		durability_fail(volume, node, -EIO);
	if (!trimmed)
		log_error("inode %llu still has its padding, and cannot be used until the next mount",
			  (unsigned long long)node->id);
	LOCKED(&node->lock);
	node->missing = !trimmed;
}

/* A mapping may be touched anywhere, so a padded file is allocated from its start. */
static int extend(struct volume *volume, struct node *node, uint64_t size, uint64_t capacity)
{
	int result = room_grow(volume, node, capacity, CLAIM_RESERVE);

	if (result || !node->open.padded)
		return result;
	uint64_t from = node->space.reserved_end >= size ? size : 0;
	result = object_allocate(node->writer, 0, from, capacity - from);
	if (result)
		return result;
	/* Count the blocks as occupied at once, or space_measure() would take them for another program's. */
	pthread_mutex_lock(&node->lock);
	space_set_reserved(node, MAX(node->space.reserved_end, capacity));
	space_set_occupied(node, MAX(node->space.occupied, capacity));
	pthread_mutex_unlock(&node->lock);
	return object_sync(node->writer);
}

/* Each growth is a round trip, but the unused room stays taken for as long as the WAL is open, and a burst has many
 * open. So a WAL grows to the usual size in large steps, and past it in small ones. The first step is small too, as it
 * is the only one that the writer waits for. */
static uint64_t growth_beyond(const struct volume *volume, uint64_t needed)
{
	uint64_t growth = MAX(MIN(less_or_zero(space_usual_size(volume, ROLE_WAL), needed), 4 * needed), needed / 8);

	return space_for(MIN(MAX(growth, SMALLEST_GROWTH), LARGEST_GROWTH));
}

int wal_grow(struct volume *volume, struct node *node, uint64_t needed, uint64_t *capacity)
{
	struct stat status;

	if (needed >= WAL_PARKED_OFFSET)
		return -EFBIG;
	int result = node->durability.error ? node->durability.error : object_stat(node->writer, &status);
	if (result)
		return result;
	uint64_t size = status.st_size;
	*capacity = size;
	if (node->open.padded && needed < size && node->space.reserved_end >= size)
		return 0;
	needed = space_for(MAX(MAX(needed, size), 1U));
	*capacity = needed + growth_beyond(volume, needed);
	result = extend(volume, node, size, *capacity);
	if (space_is_out(result) && needed > size && room_evict(volume, node->home, *capacity - size, CLAIM_FILE))
		result = extend(volume, node, size, *capacity);
	if (space_is_out(result) && needed > size)
		result = extend(volume, node, size, *capacity = needed);
	return space_is_out(result) ? -ENOSPC : result;
}

static int make_room(struct volume *volume, struct node *node, uint64_t end)
{
	struct stat status;
	uint64_t capacity;
	int result = object_stat(node->writer, &status);

	return result || end <= (uint64_t)status.st_size ? result : wal_grow(volume, node, end, &capacity);
}

int wal_write(struct volume *volume, struct node *node, const void *bytes, size_t size, uint64_t offset, bool advances)
{
	uint64_t end = offset + size, length;

	int result = take_turn(volume, node);
	if (result)
		return result;
	result = make_room(volume, node, end);
	if (!result)
		result = true_length(node, &length);
	if (!result)
		result = object_write(node->writer, bytes, size, offset);
	if (!result && node->open.padded && end > length) {
		result = object_sync(node->writer);
		if (!result)
			result = store(node->open.wal_page, LENGTH, end);
	}
	if (!result && advances)
		result = store(node->open.wal_page, POSITION, end);
	home_observe(volume, node);
	return end_turn(volume, node, result);
}

int wal_zero(struct node *node, uint64_t from, uint64_t to)
{
	static const char zeros[32 * 1024];
	int result = 0;

	for (; from < to && !result; from += sizeof(zeros))
		result = object_write(node->writer, zeros, MIN(to - from, sizeof(zeros)), from);
	return result;
}

int wal_truncate(struct volume *volume, struct node *node, uint64_t size)
{
	uint64_t length;

	int result = take_turn(volume, node);
	if (result)
		return result;
	result = make_room(volume, node, size);
	if (!result)
		result = true_length(node, &length);
	if (!result)
		result = store(node->open.wal_page, LENGTH, size);
	if (!result && size < length) {
		result = object_sync(node->open.wal_page);
		if (!result)
			result = wal_zero(node, size, length);
	}
	home_observe(volume, node);
	return end_turn(volume, node, result);
}
