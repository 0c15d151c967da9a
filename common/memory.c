#include "common/memory.h"

#include "common/util.h"

#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* Where a version of cgroups is mounted, how its line in /proc/PID/cgroup reads before the path, and its limits. */
static const struct hierarchy {
	const char *root, *line, *limits[2];
	const char *usage, *page_cache[2]; /* a file, and keys in memory.stat */
} hierarchies[] = {
	{"/sys/fs/cgroup/memory",
	 ":memory:",
	 {"memory.limit_in_bytes"},
	 "memory.usage_in_bytes",
	 {"\ntotal_active_file ", "\ntotal_inactive_file "}},
	{"/sys/fs/cgroup",
	 "0::",
	 {"memory.max", "memory.high"},
	 "memory.current",
	 {"\nactive_file ", "\ninactive_file "}},
};

uint64_t memory_statistic(const char *path, const char *key)
{
	char text[4096] = "";
	AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
	const char *found = fd >= 0 && read(fd, text, sizeof(text) - 1) > 0 ? strstr(text, key) : NULL;

	return found ? strtoull(found + strlen(key), NULL, 10) : 0;
}

static uint64_t group_statistic(const char *directory, const char *name, const char *key)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "%.4000s/%s", directory, name);
	return memory_statistic(path, key);
}

/* A figure of one group; UINT64_MAX if it sets no limit. */
typedef uint64_t group_measure(const struct hierarchy *hierarchy, const char *directory);

static uint64_t limit_of_group(const struct hierarchy *hierarchy, const char *directory)
{
	uint64_t least = UINT64_MAX;

	/* A file that is missing or says "max" gives 0. */
	for (size_t i = 0; i < ARRAY_SIZE(hierarchy->limits) && hierarchy->limits[i]; i++) {
		uint64_t limit = group_statistic(directory, hierarchy->limits[i], "");

		least = limit ? MIN(least, limit) : least;
	}
	return least;
}

static uint64_t cache_room_of_group(const struct hierarchy *hierarchy, const char *directory)
{
	uint64_t limit = limit_of_group(hierarchy, directory), cached = 0;

	if (limit > INT64_MAX / 2) /* version 1 writes no limit as a huge one */
		return UINT64_MAX;
	for (size_t i = 0; i < ARRAY_SIZE(hierarchy->page_cache); i++)
		cached += group_statistic(directory, "memory.stat", hierarchy->page_cache[i]);
	return less_or_zero(limit + cached, group_statistic(directory, hierarchy->usage, ""));
}

/* The least of `least`, and of the figures of the process's groups and those above them. In a container, the root of
 * the mount is the container's own group, whatever path the listing gives. */
static uint64_t least_of_groups(const char *listing, group_measure *measure, uint64_t least)
{
	for (const struct hierarchy *kind = hierarchies; kind < hierarchies + ARRAY_SIZE(hierarchies); kind++) {
		const char *line = strstr(listing, kind->line);
		char directory[PATH_MAX];

		if (!line)
			continue;
		const char *group = line + strlen(kind->line);
		snprintf(directory, sizeof(directory), "%s%.*s", kind->root, (int)strcspn(group, "\n"), group);
		for (; strlen(directory) >= strlen(kind->root); *strrchr(directory, '/') = '\0') {
			uint64_t figure = measure(kind, directory);

			least = MIN(least, figure);
		}
	}
	return least;
}

uint64_t memory_limit_by(const char *listing)
{
	return least_of_groups(listing, limit_of_group, (uint64_t)sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE));
}

uint64_t memory_cache_room_by(const char *listing)
{
	return least_of_groups(listing, cache_room_of_group, KIB * memory_statistic("/proc/meminfo", "MemAvailable:"));
}

uint64_t memory_limit(pid_t pid)
{
	char path[32], listing[CGROUP_LISTING_SIZE] = "";

	snprintf(path, sizeof(path), "/proc/%d/cgroup", pid);
	AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		fd = open("/proc/self/cgroup", O_RDONLY | O_CLOEXEC);
	return memory_limit_by(fd >= 0 && read(fd, listing, sizeof(listing) - 1) > 0 ? listing : "");
}
