/* How much memory a process may use, its page cache included: the machine's, or less where a cgroup limits it. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

enum { CGROUP_LISTING_SIZE = 8192 };

/* For the process whose /proc/PID/cgroup has the text `listing`; the machine's if that is empty. */
uint64_t memory_limit_by(const char *listing);

/* For process `pid`, or for the caller if that is 0 or cannot be looked at. */
uint64_t memory_limit(pid_t pid);

/* Of the memory of the process with that `listing`, what its page cache takes or could take. */
uint64_t memory_cache_room_by(const char *listing);

/* The number after `key` in a file such as /proc/meminfo; 0 if there is none. */
uint64_t memory_statistic(const char *path, const char *key);
