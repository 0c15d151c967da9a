/* Tells scans from lookups, so that reading a file through once does not make it look hot. */
#pragma once

#include <stdatomic.h>
#include <stdbool.h>
#include <stdint.h>

/* Where the last few runs of reads in one file ended. Zero it to start. Races only blur the guess. */
struct streams {
	_Atomic uint64_t ends[4];
	atomic_uint next;
};

/* Records a read, and returns whether it continues a recent one. It may overlap the last by up to a page, as aligned
 * reads do, and two windows of the kernel's readahead may arrive out of order. */
static inline bool streams_continue(struct streams *streams, uint64_t offset, uint64_t size)
{
	const unsigned count = sizeof(streams->ends) / sizeof(streams->ends[0]);

	for (unsigned i = 0; i < count; i++) {
		uint64_t end = atomic_load_explicit(&streams->ends[i], memory_order_relaxed);
		bool is_window = size > 8192;

		if (is_window && offset + 2 * size == end)
			return true;
		if (end && (offset <= end || (is_window && offset == end + size)) && offset + 4096 >= end &&
		    offset + size > end) {
			atomic_store_explicit(&streams->ends[i], offset + size, memory_order_relaxed);
			return true;
		}
	}
	unsigned slot = atomic_load_explicit(&streams->next, memory_order_relaxed);
	atomic_store_explicit(&streams->next, slot + 1, memory_order_relaxed);
	atomic_store_explicit(&streams->ends[slot % count], offset + size, memory_order_relaxed);
	return false;
}
