/* A device: one directory of a tier, on one file system.
 *
 *   keigofs.tier   the marker: format version, volume id, device id, tier name
 *   keigofs.moment the stamp: when it last changed
 *   objects/       the bytes of files (tiers/driver/object.h)
 *   labels/        back pointers that no xattr can hold (tiers/label.h)
 *   lost+found/    objects that the map does not explain
 *   buckets/       the catalogs of devices in an object store (tiers/bucket/bucket.h)
 *   state/         the map, unless `state` puts it elsewhere
 *
 * The three directories are 0700 and everything in them is 0600, whatever the modes inside the mount. */
#pragma once

#include "common/config.h"
#include "tiers/suitability.h"

#include <stdatomic.h>
#include <sys/statvfs.h>

struct bucket;
struct driver;
struct device_private;
struct failures;
struct health;

struct device {
	/* Fixed once the store has opened the device. */
	unsigned index; /* in store->devices; a bit in masks of devices */
	uint32_t id;	/* in the marker and the map; never 0 */
	char tier_name[TIER_NAME_SIZE];
	char *path;
	int root_fd, objects_fd;
	dev_t file_system; /* devices that share one share its free space */
	const struct driver *driver;
	bool is_volatile;   /* tmpfs or ramfs */
	bool is_hard_disk;  /* see disk_has_one_arm() */
	bool is_dax;	    /* MAP_SYNC mappings work */
	bool is_remote;	    /* a network or FUSE file system: any call may hang */
	bool has_direct_io; /* O_DIRECT works at 4 KiB alignment */
	unsigned sector;    /* the smallest alignment that O_DIRECT accepts: 512 or 4096 */
	bool has_xattrs;
	char flaw[FLAW_SIZE]; /* why it must get no new files, or "" */
	struct health *health;

	/* NULL unless it is in an object store, and so takes only whole files that nobody is writing. `path` is then a
	 * URL, and the descriptors are those of its catalog on `host`. */
	struct bucket *bucket;
	struct device *_Atomic host;

	/* Settings that a reload may change. */
	atomic_bool use_uring;
	atomic_bool cache_only; /* "holds = none", or volatile and loss was not accepted: it gets no file */

	struct device_private *private;
};

/* Opens the directory at `path` and learns what can be learnt without writing to it. */
MUST_CHECK int device_open(const char *path, struct device **device);

/* Makes the directories that are missing, probes the file system and picks the driver. Writes to the device.
 * auto picks pmem on DAX and on tmpfs. */
MUST_CHECK int device_prepare(struct device *device, enum driver_choice choice);

/* NULL is fine. */
void device_close(struct device *device);

/* Whether the block device with that directory in sysfs is one hard disk, or a partition of one. Arrays and most
 * virtual disks call themselves rotational too, but are no SCSI or ATA disks. */
bool disk_has_one_arm(const char *sysfs_directory);

/* How many writers it takes well at once, given its tier's `writers`; 0: any number. */
unsigned device_writer_limit(const struct device *device, unsigned configured);

/* "posix", "pmem" or "s3". */
const char *device_driver_name(const struct device *device);

/* Whether stores into a mapping are as durable as this device gets: the pmem driver, on DAX or a volatile tier. */
bool device_is_memory(const struct device *device);

MUST_CHECK int device_statvfs(struct device *device, struct statvfs *status);

/* Makes durable every object creation and rename that finished before the call. Costs nothing when there was none,
 * and concurrent callers share one sync. After a failure every later call fails too. */
MUST_CHECK int device_sync_entries(struct device *device);

/* Like device_sync_entries(), but covers removals too, and always syncs. */
MUST_CHECK int device_sync_removals(struct device *device);

/* The error of an earlier failed sync of objects/, or 0. */
int device_entries_failure(const struct device *device);

/* Makes everything on the device's file system durable. */
MUST_CHECK int device_sync_all(struct device *device);
/* The error of an earlier device_sync_all(), or 0. It is kept because the kernel reports a failed write-back only once.
 * It may concern another program's file. */
int device_sync_all_failure(const struct device *device);

/* Records the device's failed syncs in `failures`, and inherits those already there. Call it once the device has its
 * id, and before any sync. */
MUST_CHECK int device_share_failures(struct device *device, struct failures *failures);
