/* Counts the reads that reach each tier's disks, which is what the reported gain is made of.
 *
 * An exact or direct read goes through the tier's page cache, which would have served the hottest blocks without
 * keigofs too. So the reads that keigofs sees are only an upper bound. The kernel's count of a disk's requests is
 * another, since other programs may use the disk. In each interval the lower of the two is taken. */
#pragma once

#include "daemon/core/volume.h"

/* What the counts of a tier rest on. */
enum read_evidence {
	EVIDENCE_LOOKUPS, /* the kernel counts nothing for it alone: it is memory, remote, or on another tier's disk */
	EVIDENCE_SHARED_DISK, /* the disk has other programs' files too, so reads by passthrough cannot be counted */
	EVIDENCE_OWN_DISK,
};

enum read_evidence disk_reads_evidence(const struct volume *volume, const struct tier *tier);

/* Lookups that no page cache of a tier served. */
struct disk_lookups {
	uint64_t faster, last; /* of all tiers but the last; of that */
};

/* Brings TIER_DISK_READS, TIER_HITS and TIER_MISSES up to date, and returns the lookups since the last call. Of the
 * faster tiers' lookups it counts only `spared_share` (policy/page_cache.h). Touches no disk. Calls must not overlap.
 */
struct disk_lookups disk_reads_update(struct volume *volume, double spared_share);
