#include "daemon/core/space.h"

#include "tiers/bucket/bucket.h"

#include <string.h>
#include <unistd.h>

#define LARGEST_MARGIN (16 * MIB)
/* Object stores report up to 16 EiB. With this cap the sum over all devices still fits in an off_t. */
#define LARGEST_CAPACITY (UINT64_C(1) << 56)

/* The fraction of a file system that the cache leaves free, at most. Monitors, and the kubelet, act when less is. */
enum { NEIGHBOUR_SHARE = 10 };

static uint64_t taken_on(const struct drive *drive)
{
	return drive->used + drive->cached;
}

uint64_t space_free_on_drive(const struct drive *drive)
{
	return less_or_zero(drive->ceiling, taken_on(drive));
}

static uint64_t bytes_of(uint64_t blocks, const struct statvfs *status)
{
	uint64_t bytes;

	return __builtin_mul_overflow(blocks, status->f_frsize, &bytes) ? LARGEST_CAPACITY
									: MIN(bytes, LARGEST_CAPACITY);
}

/* XFS makes inodes from free blocks, so it reports none when it is merely full. A network file system's count may mean
 * nothing. */
static void note_inodes(struct drive *drive, const struct statvfs *status, bool has_bytes)
{
	bool are_counted = status->f_files && !drive->device->is_remote;
	bool are_out = are_counted && !status->f_favail && has_bytes;

	drive->free_inodes = are_counted ? status->f_favail : UINT64_MAX;
	if (!atomic_exchange(&drive->lacks_inodes, are_out) && are_out)
		log_warning("tier \"%s\": the file system of %s has no inodes left, so it takes no new files",
			    drive->tier->name, drive->device->path);
}

void space_measure(struct drive *drive)
{
	struct statvfs status;
	uint64_t taken = taken_on(drive);

	drive->probing_since = clock_now();
	int result = device_statvfs(drive->device, &status);
	drive->probing_since = 0;
	if (result) {
		drive_note_trouble(drive, result, "ask for the free space");
		return;
	}
	uint64_t capacity = bytes_of(status.f_blocks, &status);
	uint64_t available = bytes_of(status.f_bavail, &status);
	if (!capacity) /* ramfs, or a tmpfs with no limit */
		capacity = available = (uint64_t)sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE) / 2;
	/* The margin is for the file system's own records, and for the map if it lives here. */
	uint64_t margin = MIN(capacity / 64, LARGEST_MARGIN);
	drive->capacity = capacity;
	uint64_t ours = less_or_zero(MIN(taken, taken_on(drive)), drive->wal_ahead);
	drive->ceiling = less_or_zero(MIN(capacity, available + ours), margin);
	drive->foreign = less_or_zero(bytes_of(status.f_blocks - status.f_bfree, &status), taken);
	drive->read_only = status.f_flag & ST_RDONLY || drive->device->flaw[0];
	note_inodes(drive, &status, available > margin);
}

void space_charge_catalog(const struct volume *volume, const struct drive *drive, struct catalog_charge *charge)
{
	if (!drive->device->bucket)
		return;
	struct drive *host = volume->drives[drive->device->host->index];
	uint64_t bytes = bucket_local_bytes(drive->device->bucket);

	if (host)
		host->used += bytes - (host == charge->host ? charge->bytes : 0); /* may wrap around */
	if (charge->host && charge->host != host)
		charge->host->used -= charge->bytes;
	charge->host = host;
	charge->bytes = bytes;
}

/* Whether a drive in `devices`, before `drive`, lies on the same file system. */
static bool shares_with_earlier(const struct volume *volume, uint32_t devices, const struct drive *drive)
{
	for (uint32_t rest = devices & (drive_bit(drive) - 1); rest; rest &= rest - 1)
		if (volume_first_drive(volume, rest)->device->file_system == drive->device->file_system)
			return true;
	return false;
}

/* If no tier asks for the WAL, it shares the first one with all other files. That needs a reserve only where writers
 * wait for uploads, and so the tier can be full for long. */
static bool takes_wal(const struct volume *volume, const struct layout *layout, unsigned index)
{
	unsigned first = UINT_MAX;
	bool has_bucket = false;

	for (unsigned i = 0; i < layout->count; i++) {
		const struct tier_config *config = &layout->config->tiers[i];
		uint32_t devices = layout->tiers[i]->devices;

		if (!devices || volume_first_drive(volume, devices)->device->cache_only)
			continue;
		if (config->holds.roles & 1U << ROLE_WAL)
			return i == index;
		first = MIN(first, i);
		has_bucket |= config->is_bucket;
	}
	return has_bucket && first == index;
}

/* Caps the part of the WAL's reserve that grows with the tier's size. */
#define AMPLE_RESERVE (8 * GIB)

/* The room that is kept for WALs, beyond what they take now. The mover restores it in the background, so no writer has
 * to. The automatic reserve is room for three WALs in all, and always for the next with a margin. WALs that pile up
 * unflushed are the sign of a burst, so half as much again as they take is kept for more of them. */
static uint64_t wal_reserve(const struct volume *volume, const struct config *config, uint64_t size, uint64_t wal_used)
{
	uint64_t wal = space_usual_size(volume, ROLE_WAL), most = amount_resolve(config->wal_reserve, size, size / 3);

	if (config->wal_reserve.kind != AMOUNT_AUTO)
		return less_or_zero(most, wal_used);
	uint64_t at_rest = less_or_zero(MAX(3 * wal, MIN(size / 16, AMPLE_RESERVE)), wal_used);
	return MIN(MAX(at_rest, wal + MAX(volume->unflushed_wals, wal) / 2), most);
}

/* What the cache leaves free on file systems of `capacity`, of which `spare` is free or cached. A disk that keigofs has
 * to itself keeps half the share, and the rest is added as other programs show that they use it. Where the disk is
 * nearly full, the cache shares what is left equally with them, and so shrinks as they grow. */
static uint64_t room_for_neighbours(uint64_t capacity, uint64_t foreign, uint64_t spare)
{
	uint64_t most = capacity / NEIGHBOUR_SHARE;

	return MIN(MIN(most / 2 + foreign, most), spare / 2);
}

/* The part of the WAL's reserve that stays empty. The rest holds cached bytes until a WAL claims it. */
static uint64_t empty_reserve(const struct volume *volume, const struct config *config, uint64_t reserve)
{
	bool is_lent = config->elastic_buffer && config->wal_reserve.kind == AMOUNT_AUTO;

	return is_lent ? MIN(reserve, space_usual_size(volume, ROLE_WAL)) : reserve;
}

struct tier_space space_of_tier(const struct volume *volume, const struct layout *layout, unsigned index)
{
	const struct tier_config *config = &layout->config->tiers[index];
	uint32_t devices = layout->tiers[index]->devices;
	struct tier_space space = {0};
	uint64_t capacity = 0, foreign = 0, wal_used = 0;

	for (uint32_t rest = devices; rest; rest &= rest - 1) {
		const struct drive *drive = volume_first_drive(volume, rest);

		space.used += drive->used;
		space.cached += drive->cached;
		wal_used += drive->wal_used;
		if (!shares_with_earlier(volume, devices, drive)) {
			capacity += drive->capacity;
			foreign += drive->foreign;
			space.free += space_free_on_drive(drive);
		}
	}
	uint64_t taken = space.used + space.cached, on_devices = space.free;
	space.configured = amount_resolve(config->size, capacity, taken + space.free);
	space.size = MIN(space.configured, taken + space.free);
	space.free = less_or_zero(space.size, taken);
	if (index + 1 < layout->count && !config->is_bucket)
		space.cache_limit = MIN(amount_resolve(config->cache, space.configured, space.size), space.size);
	if (takes_wal(volume, layout, index))
		space.wal_reserve = wal_reserve(volume, layout->config, space.configured, wal_used);
	uint64_t beyond_size = on_devices - space.free;
	uint64_t neighbours = room_for_neighbours(capacity, foreign, space.cached + on_devices);
	space.kept_free =
		MAX(less_or_zero(neighbours, beyond_size), empty_reserve(volume, layout->config, space.wal_reserve));
	return space;
}

uint64_t space_within_reach(const struct volume *volume, const struct drive *drive)
{
	const struct layout *layout = volume->layout;
	int index = layout_index(layout, drive->tier);

	if (index < 0)
		return 0;
	struct tier_space space = space_of_tier(volume, layout, index);
	return MIN(less_or_zero(space.size + drive->cached, space.used + space.cached),
		   less_or_zero(drive->ceiling, drive->used));
}

static _Atomic uint64_t *account_of(struct drive *drive, enum claim claim)
{
	return claim == CLAIM_CACHE ? &drive->cached : &drive->used;
}

void space_return(struct drive *drive, uint64_t bytes, enum claim claim)
{
	*account_of(drive, claim) -= bytes;
}

/* The free room that a claim must leave. Cached bytes can be evicted for a WAL, so they count towards the part of its
 * reserve that need not be empty. */
static uint64_t barred_from(const struct volume *volume, const struct config *config, const struct tier_space *space,
			    enum claim claim)
{
	uint64_t empty = empty_reserve(volume, config, space->wal_reserve);

	if (claim == CLAIM_RESERVE)
		return 0;
	return claim == CLAIM_CACHE ? empty : MAX(empty, less_or_zero(space->wal_reserve, space->cached));
}

/* Takes the bytes and returns 0, or returns how many are lacking. The compare-and-swap repeats the check if another
 * thread has changed the account, so two threads cannot both take the last bytes. */
static uint64_t try_take(struct volume *volume, struct drive *drive, uint64_t bytes, enum claim claim)
{
	const struct layout *layout = volume->layout;
	_Atomic uint64_t *account = account_of(drive, claim);
	int index = layout_index(layout, drive->tier);
	uint64_t before = *account;

	if (index < 0)
		return UINT64_MAX;
	do {
		struct tier_space space = space_of_tier(volume, layout, index);
		uint64_t room = less_or_zero(space.free, barred_from(volume, layout->config, &space, claim));

		room = MIN(room, space_free_on_drive(drive));
		if (claim == CLAIM_CACHE)
			room = MIN(room, less_or_zero(space.cache_limit, space.cached));
		if (bytes > room)
			return bytes - room;
	} while (!atomic_compare_exchange_weak(account, &before, before + bytes));
	return 0;
}

uint64_t space_try_take(struct volume *volume, struct drive *drive, uint64_t bytes, enum claim claim)
{
	if (!drive->device->is_remote)
		space_measure(drive);
	uint64_t lacking = try_take(volume, drive, bytes, claim);
	if (lacking)
		volume_request_plan(volume);
	return lacking;
}

enum claim space_claim_of(enum role role)
{
	return role == ROLE_WAL || role == ROLE_META ? CLAIM_RESERVE : CLAIM_FILE;
}

static void count_ahead(struct node *node)
{
	struct node_space *space = &node->space;
	uint64_t ahead = space->charged_as_wal ? less_or_zero(space->charged, space->occupied) : 0;

	if (ahead != space->wal_ahead)
		node->home->wal_ahead += ahead - space->wal_ahead;
	space->wal_ahead = ahead;
}

void space_set_occupied(struct node *node, uint64_t bytes)
{
	node->space.occupied = bytes;
	count_ahead(node);
}

void space_charge(struct node *node, uint64_t bytes, uint64_t taken)
{
	struct drive *home = node->home;

	if (!home)
		return;
	if (node->space.charged_as_wal)
		home->wal_used -= node->space.charged;
	home->used += bytes - node->space.charged - taken; /* wraps around where the charge falls */
	node->space.charged = bytes;
	node->space.charged_as_wal = node->record.role == ROLE_WAL;
	if (node->space.charged_as_wal)
		home->wal_used += bytes;
	count_ahead(node);
}

void space_mark_deleted(struct node *node, struct drive *from, struct drive *to)
{
	if (from)
		from->deleted -= node->space.deleted_bytes;
	node->space.deleted_bytes = to ? node->space.charged : 0;
	if (to)
		to->deleted += node->space.deleted_bytes;
}

void space_strand(struct node *node, struct drive *drive, uint64_t bytes)
{
	node->space.stranded = drive;
	node->space.stranded_bytes = bytes;
	drive->stranded += bytes;
	drive->used += bytes;
}

void space_unstrand(struct node *node)
{
	if (!node->space.stranded)
		return;
	node->space.stranded->stranded -= node->space.stranded_bytes;
	space_return(node->space.stranded, node->space.stranded_bytes, CLAIM_MOVE);
	node->space.stranded = NULL;
}

uint64_t space_usual_size(const struct volume *volume, enum role role)
{
	if (role != ROLE_WAL && !role_is_immutable(role))
		return 0;
	return space_for(MAX(volume->usual_size[role], MIB));
}

/* The estimate rises at once and falls slowly, because expecting too much is safer than expecting too little. */
void space_note_finished(struct volume *volume, const struct record *record)
{
	uint64_t usual = volume->usual_size[record->role];

	volume->usual_size[record->role] = MAX(record->size, usual - usual / 8);
}

void space_note_found(struct volume *volume, const struct record *record)
{
	volume->usual_size[record->role] = MAX(volume->usual_size[record->role], MIN(record->size, 64 * MIB));
}

/* A quota does not show in statvfs, and neither does an ext4 that has stopped writing after an error. Both are known
 * from the last write that failed. */
static bool takes_new_files(const struct drive *drive, int64_t now)
{
	int refusal = drive_recent_error(drive, now);

	return !drive->device->cache_only && !drive->read_only && !drive->lacks_inodes &&
	       (drive->device->bucket || !drive_is_unreachable(drive, now)) && !device_entries_failure(drive->device) &&
	       refusal != -EDQUOT && refusal != -EROFS;
}

/* The cache gives way to files, so its room counts as free. */
void space_statfs(struct volume *volume, struct statvfs *status)
{
	const struct layout *layout = volume->layout;
	uint64_t promised[MAX_DEVICES] = {0}; /* of each file system's free space, under its first device */
	uint64_t used = 0, available = 0, inodes = 0;
	uint32_t counted = 0;
	int64_t now = clock_now();

	for (unsigned i = 0; i < layout->count; i++) {
		struct tier_space space = space_of_tier(volume, layout, i);
		uint64_t allowed = less_or_zero(space.size, space.used);

		used += space.used;
		for (uint32_t rest = layout->tiers[i]->devices; rest && !layout->tiers[i]->draining; rest &= rest - 1) {
			const struct drive *drive = volume_first_drive(volume, rest);
			unsigned first = 0;

			if (!takes_new_files(drive, now))
				continue;
			while (volume->store->devices[first]->file_system != drive->device->file_system)
				first++;
			uint64_t cached = MIN(drive->cached, allowed);
			uint64_t free =
				MIN(less_or_zero(space_free_on_drive(drive), promised[first]), allowed - cached);
			promised[first] += free;
			inodes += counted >> first & 1 ? 0 : MIN(drive->free_inodes, LARGEST_CAPACITY);
			counted |= UINT32_C(1) << first;
			allowed -= cached + free;
			available += cached + free;
		}
	}
	pthread_mutex_lock(&volume->table);
	uint64_t files = volume->node_count;
	pthread_mutex_unlock(&volume->table);

	memset(status, 0, sizeof(*status));
	status->f_bsize = status->f_frsize = OBJECT_ALIGN;
	status->f_bfree = status->f_bavail = available / OBJECT_ALIGN;
	status->f_blocks = used / OBJECT_ALIGN + status->f_bfree;
	status->f_ffree = status->f_favail = MIN(status->f_bfree, inodes);
	status->f_files = files + status->f_ffree;
	status->f_namemax = NAME_MAX;
}
