#include "daemon/place/preallocate.h"

#include "daemon/core/home.h"
#include "daemon/core/tuning.h"
#include "daemon/names/engine.h"
#include "daemon/place/room.h"
#include "policy/wal.h"
#include "tiers/driver/allocation.h"

/* A file that has grown by more than this beyond its blocks is taken to be sparse, and its holes are left alone. */
#define LARGEST_GAP (256 * MIB)

/* Directories under project quotas share a device number, and each reports its own quota as the capacity. */
static bool share_free_space(const struct drive *a, const struct drive *b)
{
	return a->device->file_system == b->device->file_system && a->capacity == b->capacity;
}

bool preallocate_is_needed(const struct volume *volume, const struct drive *drive)
{
	for (unsigned i = 0; i < volume->store->device_count; i++) {
		const struct drive *other = volume->drives[i];

		if (other && !other->device->cache_only && !share_free_space(other, drive))
			return true;
	}
	return false;
}

/* `promised` is how far the file is meant to have blocks, and `allocated` how far fallocate() has succeeded. */
static void set_ends(struct node *node, uint64_t promised, uint64_t allocated)
{
	LOCKED(&node->lock);
	space_set_promised(node, promised);
	node->place.allocated_end = allocated;
}

/* Truncating is the one way to free blocks past the end on every file system: ext4 punches no hole there. */
static int trim(struct node *node, const struct stat *status)
{
	uint64_t size = status->st_size, reserved = less_or_zero(node->space.reserved_end, size);
	int result = object_truncate(node->writer, size);

	if (!result && reserved)
		result = allocation_reserve(node->writer, size, reserved);
	return result ?: object_set_mtime(node->writer, status->st_mtim);
}

void preallocate_release(struct node *node)
{
	struct stat status;

	if (!node->space.promised_end)
		return;
	set_ends(node, 0, 0);
	int result = object_stat(node->writer, &status);
	if (!result && (uint64_t)status.st_blocks * 512 > space_for(status.st_size))
		result = trim(node, &status);
	if (result)
		node_log_error(node, result, "free the unused room of");
}

int preallocate_take(struct volume *volume, struct node *node, uint64_t bytes, enum claim claim)
{
	struct stat status;
	int result = allocation_can_reserve(node->writer) ? object_stat(node->writer, &status) : -ENOTSUP;

	if (result)
		return result;
	uint64_t size = status.st_size, end = space_for(size + bytes);
	result = room_grow(volume, node, end, claim);
	if (result)
		return result;
	set_ends(node, end, end);
	result = allocation_reserve(node->writer, size, end - size) ?: object_set_mtime(node->writer, status.st_mtim);
	if (result) {
		preallocate_release(node);
		home_recharge(node);
		return result;
	}
	LOCKED(&node->lock);
	space_set_occupied(node, MAX(node->space.occupied, end));
	return 0;
}

/* RocksDB writes its OPTIONS file just after it has opened its first WAL, and again when its options change. */
static uint64_t bound_by_options(struct volume *volume, struct node *node)
{
	AUTO_NODE struct node *directory = node_record(node).role == ROLE_WAL ? engine_directory(volume, node) : NULL;

	return directory ? wal_room_for_memtables(directory->names.engine->wal_span) : 0;
}

struct extension {
	uint64_t start, end; /* empty if the file needs no more, or there is no room */
};

static struct extension plan_extension(struct volume *volume, struct node *node)
{
	pthread_mutex_lock(&node->lock);
	struct drive *home = node->open.passed_writers && !node->open.wal_page ? node->home : NULL;
	uint64_t size = node->record.size, promised = node->space.promised_end, start = node->place.allocated_end;
	pthread_mutex_unlock(&node->lock);
	if (!home || !preallocate_is_needed(volume, home))
		return (struct extension){0};

	if (size > start + LARGEST_GAP)
		start = size;
	uint64_t reach = room_within_reach(volume, node, home), bound = bound_by_options(volume, node);
	uint64_t end = MAX(MAX(promised, wal_room_ahead(size)), bound <= reach ? bound : 0);
	return (struct extension){start, round_down(MIN(space_for(end), reach), OBJECT_ALIGN)};
}

/* This cannot use room_take(), which waits for the janitor, because the janitor calls it. So the blocks are allocated
 * first and charged when they are observed; the cache then shrinks to fit. */
void preallocate_extend(struct volume *volume, struct node *node)
{
	struct extension more = plan_extension(volume, node);

	if (more.start >= more.end || !allocation_can_reserve(node->writer))
		return;
	uint64_t length = more.end - more.start;
	int result = allocation_reserve(node->writer, more.start, length);
	if (space_is_out(result) && room_evict(volume, node->home, length, CLAIM_RESERVE))
		result = allocation_reserve(node->writer, more.start, length);
	set_ends(node, MAX(node->space.promised_end, more.end), result ? node->place.allocated_end : more.end);
	home_observe(volume, node);
}

void preallocate_note_freed(struct node *node, uint64_t offset)
{
	set_ends(node, node->space.promised_end, MIN(node->place.allocated_end, offset));
}

void preallocate_resume(struct volume *volume, struct node *node)
{
	if (preallocate_is_needed(volume, node->home))
		set_ends(node, MAX(node->space.occupied, OBJECT_ALIGN), node_record(node).size);
}

static bool is_on(struct node *node, const struct drive *drive)
{
	LOCKED(&node->lock);
	return node->home == drive;
}

void preallocate_extend_all(struct volume *volume, struct drive *drive)
{
	AUTO_NODES struct node_list writing = {0};

	if (node_list_writing(volume, &writing) < 0)
		return;
	for (size_t i = 0; i < writing.count; i++) {
		struct node *node = writing.nodes[i];
		struct extension more = is_on(node, drive) ? plan_extension(volume, node) : (struct extension){0};

		/* Whoever holds the lock may be waiting for this janitor. */
		if (more.start >= more.end || !mutex_lock_within(&node->change_lock, TICK_PERIOD))
			continue;
		preallocate_extend(volume, node);
		pthread_mutex_unlock(&node->change_lock);
	}
}
