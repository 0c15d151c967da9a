#include "daemon/host/program.h"

#include "daemon/host/procfs.h"

#include <elf.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static const struct {
	const char *prefix; /* of a mapped file's name */
	enum program_trait trait;
} libraries[] = {
	{"libkeigo", PROGRAM_HAS_LIBKEIGO},	  {"libc.so.6", PROGRAM_OBEYS_PRELOAD},
	{"libc-2.", PROGRAM_OBEYS_PRELOAD},	  {"librocksdb.so", PROGRAM_SHARES_ENGINE},
	{"libleveldb.so", PROGRAM_SHARES_ENGINE},
};

static unsigned traits_of_libraries(pid_t thread)
{
	int fd = procfs_open(thread, "maps", O_RDONLY);
	FILE *maps = fd < 0 ? NULL : fdopen(fd, "r");
	AUTO_FREE char *line = NULL;
	unsigned traits = 0;

	if (!maps) {
		cleanup_close(&fd);
		return 0;
	}
	for (size_t capacity = 0; getline(&line, &capacity, maps) > 0;) {
		const char *slash = strrchr(line, '/');

		for (size_t i = 0; slash && i < ARRAY_SIZE(libraries); i++)
			if (strncmp(slash + 1, libraries[i].prefix, strlen(libraries[i].prefix)) == 0)
				traits |= libraries[i].trait;
	}
	fclose(maps);
	return traits;
}

/* The loader ignores LD_PRELOAD where the kernel has set AT_SECURE; see getauxval(3). */
static bool has_gained_rights(pid_t thread)
{
	AUTO_CLOSE int fd = procfs_open(thread, "auxv", O_RDONLY);
	struct {
		unsigned long type, value;
	} entry;

	while (fd >= 0 && read(fd, &entry, sizeof(entry)) == sizeof(entry))
		if (entry.type == AT_SECURE)
			return entry.value;
	return true;
}

unsigned program_traits(pid_t thread)
{
	unsigned traits = traits_of_libraries(thread);

	return traits && has_gained_rights(thread) ? traits & ~PROGRAM_OBEYS_PRELOAD : traits;
}
