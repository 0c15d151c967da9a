/* Combines the concurrent direct reads of one device into io_uring batches (Prism, section 5.3).
 *
 * A reader that finds a free lane goes straight to pread. While all lanes are busy, readers queue; the next lane to
 * come free goes to the first of them, which submits the reads of all. No one ever waits for a batch to fill, so
 * its size follows the load. */
#pragma once

#include "tiers/device.h"

struct batcher;

struct batcher *batcher_create(struct device *device);
void batcher_destroy(struct batcher *batcher); /* NULL is fine */

/* Like sys_read_direct(). */
MUST_CHECK ssize_t batcher_read(struct batcher *batcher, int fd, void *buffer, size_t size, uint64_t offset);
