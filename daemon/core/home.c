#include "daemon/core/home.h"

#include "common/wal_page.h"
#include "daemon/core/space.h"
#include "policy/wal.h"
#include "tiers/driver/allocation.h"

#define LARGEST_APPEND GIB /* between two observations; more is taken for a hole */

struct object *home_switch(struct node *node, struct drive *drive, struct object *writer)
{
	struct object *old = node->writer;

	if (!node->home && writer)
		node->seen.written_at = clock_now();
	else if (node->home != drive)
		node->backing_cached = false;
	node->home = drive;
	node->writer = writer;
	return old;
}

void home_outdate_observations(struct node *node)
{
	node->seen.observed = ++node->seen.observations;
}

void home_set_size(struct node *node, uint64_t size)
{
	LOCKED(&node->lock);
	node->record.size = size;
	node->record.mtime = node->record.ctime = node_time_now();
	home_outdate_observations(node);
}

int home_open(struct node *node, struct object **object)
{
	struct object_name name = node_object(node, OBJECT_HOME);

	if (!node->writer)
		return object_open(node->home->device, &name, OBJECT_UNCACHED, object);
	*object = object_ref(node->writer);
	return 0;
}

void home_recharge(struct node *node)
{
	struct stat status;

	if (!node->writer || object_stat(node->writer, &status) < 0)
		return;
	uint64_t taken = MAX((uint64_t)status.st_blocks * 512, space_for(status.st_size));
	/* A file with a running checksum was written in order, so it has no holes to look for. */
	if (!node->digest && allocation_size(node->writer, &taken) < 0)
		return;
	LOCKED(&node->lock);
	/* A file system's own blocks for the file are left out, so that a remount, which goes by sizes, agrees. */
	space_set_occupied(node, MIN(taken, space_for(MAX((uint64_t)status.st_size, node->space.reserved_end))));
	space_charge(node, MAX(node->space.occupied, node->open.passed_writers ? node->space.charged : 0), 0);
}

struct writer_load *home_load_of(struct volume *volume, const struct node *node)
{
	if (node->record.role == ROLE_WAL)
		return &volume->wal_load;
	return node->record.level == NO_LEVEL ? NULL : &volume->level_load[node->record.level];
}

void home_count_written(struct volume *volume, struct node *node, uint64_t bytes)
{
	struct writer_load *load = home_load_of(volume, node);

	node->seen.written_at = clock_now();
	tier_count(node->home->tier, TIER_WRITTEN_BYTES, bytes);
	if (load)
		counter_add(&load->bytes, bytes);
}

/* st_blocks may lag behind writes, so growth in size is charged too. A WAL on passthrough cannot spill, so it is
 * charged ahead of its size, which makes other files give way in time. */
static void charge_observed(struct volume *volume, struct node *node, const struct stat *status, uint64_t size)
{
	uint64_t growth = less_or_zero(space_for(size), space_for(node->record.size));
	uint64_t grown = MIN(node->space.occupied + (growth > LARGEST_APPEND ? 0 : growth), space_for(size));

	space_set_occupied(node, MAX((uint64_t)status->st_blocks * 512, grown));
	bool looks_ahead = node->open.passed_writers && node->record.role == ROLE_WAL;
	uint64_t charge = MAX(node->space.occupied, looks_ahead ? space_for(wal_room_ahead(grown)) : 0);
	if (charge > node->space.charged) {
		space_charge(node, charge, 0);
		volume_request_plan(volume);
	}
}

static void apply_observation(struct volume *volume, struct node *node, const struct stat *status, uint64_t size)
{
	bool touched = status->st_mtim.tv_sec != node->record.mtime.tv_sec ||
		       status->st_mtim.tv_nsec != node->record.mtime.tv_nsec;

	if (size > node->record.size || (touched && !node->open.padded))
		home_count_written(volume, node, less_or_zero(size, node->record.size));
	if (node->open.padded && size != node->record.size)
		node->record.mtime = node->record.ctime = node_time_now();
	else if (!node->open.padded && touched)
		node->record.mtime = node->record.ctime = status->st_mtim;
	charge_observed(volume, node, status, size);
	node->record.size = size;
}

static bool read_length(struct object *page, uint64_t *length)
{
	return object_read(page, length, sizeof(*length), offsetof(struct wal_page, length)) == sizeof(*length);
}

/* Observations are numbered, so that a slow one cannot overwrite a later one, or a change made since it began. */
void home_observe(struct volume *volume, struct node *node)
{
	struct stat status;

	pthread_mutex_lock(&node->lock);
	bool unseen = node_has_unseen_writer(node) && node->writer;
	AUTO_OBJECT struct object *object = unseen ? object_ref(node->writer) : NULL;
	AUTO_OBJECT struct object *page = unseen && node->open.padded ? object_ref(node->open.wal_page) : NULL;
	uint64_t number = ++node->seen.observations;
	pthread_mutex_unlock(&node->lock);

	uint64_t length = UINT64_MAX;
	if (!object || (page && !read_length(page, &length)) || object_stat(object, &status) < 0)
		return;
	LOCKED(&node->lock);
	if (number < node->seen.observed)
		return;
	node->seen.observed = number;
	apply_observation(volume, node, &status, MIN(length, (uint64_t)status.st_size));
}
