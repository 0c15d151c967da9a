/* Reads with a timeout.
 *
 * A read of a hung disk cannot be interrupted. So it runs asynchronously, into a per-thread buffer, and the caller only
 * waits for it. After a timeout the thread abandons that buffer and takes a new one. The caller's memory is never
 * written late, and `fd` may be closed at once.
 *
 * With io_uring (Linux 6.1), a read that has O_DIRECT or hits the page cache costs one system call. Any other goes to a
 * task (task.h). For files in memory use pread(): they cannot hang. */
#pragma once

#include "common/util.h"

#include <sys/types.h>

/* How long to wait for a cache device before reading the file's home instead. */
#define CACHE_PATIENCE (2 * SECOND)

/* The most that borrow_within() takes: 1 MiB at any offset, rounded out to sectors. */
#define BORROW_MOST (MIB + 64 * KIB)

/* As pread(), but returns a negative errno (-ETIMEDOUT after `patience`) and preserves `errno`. `buffer` needs no
 * alignment; `length` and `offset` must be aligned if `fd` has O_DIRECT. Safe from any thread and after a fork, but not
 * from a signal handler that interrupts it. Not a cancellation point. */
MUST_CHECK ssize_t read_within(int fd, void *buffer, size_t length, uint64_t offset, int64_t patience);

/* The same with no copy. `*bytes` is aligned to a page, and good until the thread's next call of either function. */
MUST_CHECK ssize_t borrow_within(int fd, const char **bytes, size_t length, uint64_t offset, int64_t patience);

/* Whether the process's reads may use io_uring from now on, as they do at first. */
void bounded_allow_uring(bool allowed);
