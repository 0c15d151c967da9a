/* The memory limits of the daemon and of its callers; see common/memory.h. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

/* For the daemon. It is looked up again every few seconds, since a limit can be changed at any time. */
uint64_t memory_own_limit(void);

/* For the process of `thread`; the machine's if the daemon cannot see it. */
uint64_t memory_limit_of(pid_t thread);

/* The room that a process's page cache would have without the daemon, and how much of that the daemon takes. */
struct cache_room {
	uint64_t bytes, taken;
};

/* Leaves `room` as it is if the process has ended. One that cannot be seen, with the id 0, has the machine's memory. */
void memory_cache_room_of(pid_t process, struct cache_room *room);
