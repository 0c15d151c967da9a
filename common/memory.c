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
} hierarchies[] = {
	{"/sys/fs/cgroup/memory", ":memory:", {"memory.limit_in_bytes"}},
	{"/sys/fs/cgroup", "0::", {"memory.max", "memory.high"}},
};

/* UINT64_MAX if the file is missing or says "max". */
static uint64_t read_limit(const char *directory, const char *name)
{
	char path[PATH_MAX], text[32] = "";

	snprintf(path, sizeof(path), "%.4000s/%s", directory, name);
	AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
	uint64_t limit = fd >= 0 && read(fd, text, sizeof(text) - 1) > 0 ? strtoull(text, NULL, 10) : 0;
	return limit ? limit : UINT64_MAX;
}

/* The least limit of the group and of those above it. In a container, the root of the mount is the container's own
 * group, whatever path the listing gives. */
static uint64_t limit_in(const struct hierarchy *hierarchy, const char *listing)
{
	const char *line = strstr(listing, hierarchy->line);
	uint64_t least = UINT64_MAX;
	char directory[PATH_MAX];

	if (!line)
		return least;
	const char *group = line + strlen(hierarchy->line);
	snprintf(directory, sizeof(directory), "%s%.*s", hierarchy->root, (int)strcspn(group, "\n"), group);
	for (; strlen(directory) >= strlen(hierarchy->root); *strrchr(directory, '/') = '\0')
		for (size_t i = 0; i < ARRAY_SIZE(hierarchy->limits) && hierarchy->limits[i]; i++)
			least = MIN(least, read_limit(directory, hierarchy->limits[i]));
	return least;
}

uint64_t memory_limit_by(const char *listing)
{
	uint64_t least = (uint64_t)sysconf(_SC_PHYS_PAGES) * sysconf(_SC_PAGESIZE);

	for (size_t i = 0; i < ARRAY_SIZE(hierarchies); i++)
		least = MIN(least, limit_in(&hierarchies[i], listing));
	return least;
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
