#include "daemon/core/disk_reads.h"

#include "tiers/health.h"

/* Linux's default. A scan or a compaction on a plain file system makes one request for this many bytes. */
#define READAHEAD (128 * KIB)

/* A disk is keigofs's own while other files take less than this fraction of it. */
enum { FOREIGN_SHARE = 20 };

/* The devices, of any tier, that lie on the same file system as `drive`. */
static uint32_t devices_beside(const struct volume *volume, const struct drive *drive)
{
	uint32_t devices = 0;

	for (unsigned i = 0; i < MAX_DEVICES; i++) {
		const struct drive *other = volume->drives[i];

		if (other && other->device->file_system == drive->device->file_system)
			devices |= drive_bit(other) & other->tier->devices;
	}
	return devices;
}

/* The kernel's count of the reads of the tier's disks. */
struct disk_count {
	enum read_evidence evidence;
	uint64_t reads;
	bool has_passed_readers;
};

static struct disk_count count_disks(const struct volume *volume, uint32_t devices)
{
	struct disk_count count = {devices ? EVIDENCE_OWN_DISK : EVIDENCE_LOOKUPS};

	for (uint32_t rest = devices; rest; rest &= rest - 1) {
		const struct drive *drive = volume_first_drive(volume, rest);
		uint32_t beside = devices_beside(volume, drive);
		uint64_t reads;

		if (beside & ~devices || drive->device->is_dax || !health_count_reads(drive->device->health, &reads))
			return (struct disk_count){EVIDENCE_LOOKUPS};
		if (drive->foreign > drive->capacity / FOREIGN_SHARE)
			count.evidence = EVIDENCE_SHARED_DISK;
		count.reads += beside & (drive_bit(drive) - 1) ? 0 : reads;
		count.has_passed_readers |= drive->passed_tables;
	}
	return count;
}

enum read_evidence disk_reads_evidence(const struct volume *volume, const struct tier *tier)
{
	return count_disks(volume, tier->devices).evidence;
}

static uint64_t advance(uint64_t *before, uint64_t now)
{
	uint64_t growth = less_or_zero(now, *before);

	*before = now;
	return growth;
}

/* What has reached a tier's disks since the last call. */
struct reached {
	uint64_t reads, lookups; /* the second are among the first */
};

static struct reached measure_tier(struct volume *volume, struct tier *tier, bool is_last)
{
	struct disk_read_memory *memory = &tier->disk_read_memory;
	uint64_t lookups = advance(&memory->lookups, tier->counters[TIER_LOOKUPS]);
	uint64_t reads = advance(&memory->reads, tier->counters[TIER_READS]);
	uint64_t bytes = advance(&memory->bytes, tier->counters[TIER_READ_BYTES]);
	uint32_t devices = tier->devices;
	struct disk_count disk = count_disks(volume, devices);
	uint64_t requests = advance(&memory->requests, disk.reads);
	bool is_comparable = disk.evidence != EVIDENCE_LOOKUPS && memory->devices == devices;

	memory->devices = disk.evidence == EVIDENCE_LOOKUPS ? 0 : devices;
	if (!is_comparable)
		return (struct reached){lookups, lookups};
	/* A faster tier gets credit for a scan's small reads only as often as the last would have been asked. */
	uint64_t seen = is_last ? reads : MIN(reads, lookups + bytes / READAHEAD);
	/* The disk counts a read before keigofs does, so one may fall in the interval before. */
	uint64_t available = requests + memory->unmatched;
	bool sees_all = !disk.has_passed_readers || disk.evidence != EVIDENCE_OWN_DISK;
	uint64_t reached = sees_all ? MIN(seen, available) : available;

	memory->unmatched = disk.has_passed_readers ? 0 : MIN(available - reached, requests);
	return (struct reached){reached, MIN(lookups, reached)};
}

/* Returns that share of `count`. The fraction is carried over to the next call. */
static uint64_t take_share(uint64_t count, double share, double *fraction)
{
	double exact = (double)count * share + *fraction;
	uint64_t whole = (uint64_t)exact;

	*fraction = exact - (double)whole;
	return whole;
}

struct disk_lookups disk_reads_update(struct volume *volume, double spared_share)
{
	const struct layout *layout = volume->layout;
	struct disk_lookups lookups = {0};
	uint64_t below = 0;

	for (unsigned i = layout->count; i-- > 0;) {
		struct tier *tier = layout->tiers[i];
		bool is_last = i + 1 == layout->count;
		struct reached reached = measure_tier(volume, tier, is_last);
		uint64_t hits =
			take_share(reached.lookups, is_last ? 1 : spared_share, &tier->disk_read_memory.fraction);

		tier_count(tier, TIER_DISK_READS, reached.reads - reached.lookups + hits);
		tier_count(tier, TIER_HITS, hits);
		tier_count(tier, TIER_MISSES, below);
		below += hits;
		*(is_last ? &lookups.last : &lookups.faster) += reached.lookups;
	}
	return lookups;
}
