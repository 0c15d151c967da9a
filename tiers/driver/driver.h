/* What objects, devices and drivers know of each other. Private to tiers/. */
#pragma once

#include "tiers/driver/object.h"
#include "tiers/failures.h"

/* Drivers differ only in how bytes get in and out of an object. The local ones keep the same plain files. */
struct driver {
	const char *name;
	ssize_t (*read)(struct object *object, void *buffer, size_t size, uint64_t offset);
	int (*write)(struct object *object, const void *buffer, size_t size, uint64_t offset);
	int (*sync)(struct object *object);

	/* Optional. */
	/* -EINVAL: cannot. */
	int (*write_direct)(struct object *object, const void *buffer, size_t size, uint64_t offset);
	void (*reshaped)(struct object *object); /* after a call that may have shortened the file or made holes */
	void (*close)(struct object *object);
};

extern const struct driver posix_driver, pmem_driver;

/* The pmem driver's view of an object. */
struct window {
	pthread_mutex_t lock;		 /* held to change `mapping` and `solid` */
	struct mapping *_Atomic mapping; /* the largest so far; none is unmapped before the object closes */
	_Atomic uint64_t solid;		 /* the file has data, and no hole, up to here */
	atomic_uint misses;
	uint64_t last_write_end;
};

struct object {
	/* Fixed for the object's life. */
	struct device *device;
	enum object_kind kind; /* as it was opened */
	unsigned flags;
	int fd;
	bool mappable; /* false for kinds that others may punch or truncate */

	atomic_uint references;
	atomic_int direct_fd;	  /* with O_DIRECT: `fd` itself if read-only, else opened on demand; or -1 */
	atomic_bool avoid_direct; /* O_DIRECT is not wanted, or was refused */
	atomic_bool shared;	  /* someone else may write to the file */
	atomic_bool kernel_dirty; /* a system call has changed the file since the last sync */
	atomic_bool mtime_stale;  /* a store through the mapping has changed the file since its mtime was set */

	/* The kernel reports a writeback error to one caller only, so syncs are serialised. */
	pthread_mutex_t sync_lock;
	int sync_error;

	struct window window;
	struct remote *remote; /* in a bucket, where `fd` is its stub's */
};

struct device_private {
	/* Entries of objects/. The lock is held across the sync. */
	pthread_mutex_t entries_lock;
	_Atomic uint64_t entries_changed, entries_synced;

	atomic_bool changed; /* see device_note_change() */
	atomic_int sync_all_failure;

	struct device_failures *failures; /* `own_failures`, unless they are shared */
	struct device_failures own_failures;
};

/* Whether file data passes through the page cache on its way to the device. */
static inline bool device_has_page_cache(const struct device *device)
{
	return !device->is_volatile && !device->is_dax;
}

/* Called after an object was created or renamed. */
void device_entries_changed(struct device *device);

/* A new open file description of the object, even if it has no name any more. Does not mark it shared. */
MUST_CHECK int object_open_again(struct object *object, int open_flags);
