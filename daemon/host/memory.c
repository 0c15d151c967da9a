#include "daemon/host/memory.h"

#include "common/memory.h"
#include "daemon/host/procfs.h"

#include <stdatomic.h>

uint64_t memory_own_limit(void)
{
	static _Atomic uint64_t limit;
	static _Atomic int64_t lapses_at;

	if (clock_now() < lapses_at)
		return limit;
	limit = memory_limit(0);
	lapses_at = clock_now() + PROCFS_FACT_LASTS;
	return limit;
}

uint64_t memory_limit_of(pid_t thread)
{
	char listing[CGROUP_LISTING_SIZE];

	return memory_limit_by(procfs_read(thread, "cgroup", listing, sizeof(listing)));
}

void memory_cache_room_of(pid_t process, struct cache_room *room)
{
	char listing[CGROUP_LISTING_SIZE];

	if (!*procfs_read(process, "cgroup", listing, sizeof(listing)) && process && room->bytes)
		return;
	uint64_t own =
		memory_statistic("/proc/self/status", "RssAnon:") + memory_statistic("/proc/self/status", "RssShmem:");
	room->taken = memory_limit_by(listing) == memory_own_limit() ? own * KIB : 0;
	room->bytes = memory_cache_room_by(listing) + room->taken;
}
