/* The room that an object takes: its data, its holes, and what is reserved for it. File systems differ in what they
 * can do and tell, and these calls hide the difference. A failure is a negative errno. */
#pragma once

#include "tiers/driver/object.h"

/* fallocate() with any of KEEP_SIZE, PUNCH_HOLE and ZERO_RANGE, and the same bytes and size afterwards on every file
 * system. One that cannot make a hole gets zeros, and one that cannot reserve past the end reserves nothing there. */
MUST_CHECK int allocation_change(struct object *object, int fallocate_mode, uint64_t offset, uint64_t length);

/* Whether a write into allocated blocks is sure to find room. It is not on a file system that copies on write. */
bool allocation_can_reserve(const struct object *object);

/* Allocates a range and leaves the size alone. Unlike allocation_change(), fails with -ENOTSUP where that cannot be
 * done. */
MUST_CHECK int allocation_reserve(struct object *object, uint64_t offset, uint64_t length);

/* The bytes that the object takes, or will once its file system has caught up: ZFS and NFS count blocks late. Where
 * that count is less than the size, the holes are looked for, which may wait for a write-back. */
MUST_CHECK int allocation_size(struct object *object, uint64_t *bytes);

/* Whether every block of the range is there, written or reserved, so that writing it takes no more room. */
bool allocation_covers(struct object *object, uint64_t offset, uint64_t length);

/* Reserves in `target` each range that is reserved in `source`, also past its end, and durably. */
MUST_CHECK int allocation_copy_reserved(struct object *source, struct object *target);

/* Whether the page cache has, or has evicted, any page of the first `length` bytes. True where it cannot tell. */
bool allocation_may_have_pages(struct object *object, uint64_t length);
