/* The memory limits of the daemon and of its callers; see common/memory.h. */
#pragma once

#include <stdint.h>
#include <sys/types.h>

/* For the daemon. It is looked up again every few seconds, since a limit can be changed at any time. */
uint64_t memory_own_limit(void);

/* For the process of `thread`; the machine's if the daemon cannot see it. */
uint64_t memory_limit_of(pid_t thread);
