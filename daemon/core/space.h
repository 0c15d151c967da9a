/* Space accounting for each drive.
 *
 * Space is taken before bytes are written, and given back after they are removed. A file being written is charged
 * somewhat ahead, and exactly once it is closed. A tier holds no more than its `size`, nor more than its file systems
 * have left, so whatever else fills them makes the tier smaller. The cache leaves part of that to other programs. */
#pragma once

#include "daemon/core/node.h"

#include <errno.h>
#include <sys/statvfs.h>

struct tier_space {
	uint64_t configured; /* the `size` setting, or `size` below where there is none */
	uint64_t size;	     /* what it can hold now */
	uint64_t used, cached, free;
	uint64_t cache_limit; /* falls as the file systems fill; a cache that is above it must shrink */
	uint64_t wal_reserve;
	uint64_t kept_free; /* of `free`, what the cache leaves for the next files and for other programs */
};

struct tier_space space_of_tier(const struct volume *volume, const struct layout *layout, unsigned index);
uint64_t space_free_on_drive(const struct drive *drive);

/* What a WAL could have on the drive, within its tier's size, if the whole cache there were evicted. */
uint64_t space_within_reach(const struct volume *volume, const struct drive *drive);

/* Asks the drive's file system how full it is. On a remote drive this may hang. */
void space_measure(struct drive *drive);

struct catalog_charge {
	struct drive *host;
	uint64_t bytes;
};

/* Counts what a drive in an object store keeps locally as used on the drive that has it, in place of `charge`,
 * which starts zeroed. Does nothing for any other drive. */
void space_charge_catalog(const struct volume *volume, const struct drive *drive, struct catalog_charge *charge);

enum claim {
	CLAIM_CACHE,   /* takes only what is free, within the cache's limit */
	CLAIM_FILE,    /* evicts cached bytes where the elastic buffer is on */
	CLAIM_MOVE,    /* evicts cached bytes */
	CLAIM_RESERVE, /* evicts cached bytes, and may take the room kept for the WAL */
};

/* Adds to the drive's `cached` or `used` and returns 0, or returns how many bytes are lacking. Evicts nothing. */
MUST_CHECK uint64_t space_try_take(struct volume *volume, struct drive *drive, uint64_t bytes, enum claim claim);
void space_return(struct drive *drive, uint64_t bytes, enum claim claim);

/* The claim with which a node's own bytes are written. */
enum claim space_claim_of(enum role role);

/* Sets what a node is charged on its home, whether there is room or not. `taken` of it came from space_try_take().
 * Called with node->lock. */
void space_charge(struct node *node, uint64_t bytes, uint64_t taken);

/* The next four are called with node->lock. */

void space_set_occupied(struct node *node, uint64_t bytes);

/* Counts the node's charge as deleted on `to`, and no longer on `from`. Either may be NULL. */
void space_mark_deleted(struct node *node, struct drive *from, struct drive *to);

/* The old copy of a file that passthrough has open keeps `bytes` of `drive` until the last of those opens ends. */
void space_strand(struct node *node, struct drive *drive, uint64_t bytes);
void space_unstrand(struct node *node);

/* Notes how far the home object has space set aside. Called with node->change_lock. */
static inline void space_set_reserved(struct node *node, uint64_t end)
{
	node->space.reserved_end = end;
}

/* Notes how far the daemon means to preallocate it. Called with both of the node's locks. */
static inline void space_set_promised(struct node *node, uint64_t end)
{
	node->space.promised_end = end;
}

/* How large a file of `role` is likely to get. */
uint64_t space_usual_size(const struct volume *volume, enum role role);

/* Learns from a file that has just been written, and from one that was there before the mount. */
void space_note_finished(struct volume *volume, const struct record *record);
void space_note_found(struct volume *volume, const struct record *record);

/* What a file of `size` takes. */
static inline uint64_t space_for(uint64_t size)
{
	return round_up(size, OBJECT_ALIGN);
}

static inline bool space_is_out(int error)
{
	return error == -ENOSPC || error == -EDQUOT;
}

/* The room for new files on all drives that take them, counting a file system that several share once. */
void space_statfs(struct volume *volume, struct statvfs *status);
