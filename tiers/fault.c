#include "tiers/fault.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

const char *const fault_kind_names[SYS_KIND_COUNT] = {
	[SYS_OPEN] = "open",	     [SYS_CREATE] = "create",	  [SYS_READ] = "read",
	[SYS_WRITE] = "write",	     [SYS_TRUNCATE] = "truncate", [SYS_ALLOCATE] = "allocate",
	[SYS_XATTR] = "xattr",	     [SYS_RENAME] = "rename",	  [SYS_UNLINK] = "unlink",
	[SYS_SYNC] = "sync",	     [SYS_SYNC_DIR] = "sync-dir", [SYS_MAP_WRITE] = "map-write",
	[SYS_MAP_SYNC] = "map-sync",
};

static pthread_once_t attached = PTHREAD_ONCE_INIT;
static struct fault_plan *plan;
static char trace_file[PATH_MAX];

struct fault_plan *fault_plan_map(const char *file)
{
	AUTO_CLOSE int fd = open(file, O_RDWR | O_CREAT | O_CLOEXEC, 0600);

	if (fd < 0 || ftruncate(fd, sizeof(struct fault_plan)) < 0)
		return NULL;
	void *bytes = mmap(NULL, sizeof(struct fault_plan), PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	return bytes == MAP_FAILED ? NULL : bytes;
}

static void attach(void)
{
	const char *file = secure_getenv("KEIGOFS_FAULTS");

	if (!file)
		return;
	snprintf(trace_file, sizeof(trace_file), "%s.trace", file);
	plan = fault_plan_map(file);
	if (!plan) {
		perror(file);
		abort();
	}
}

static void find_path(char *out, size_t size, int fd, const char *name)
{
	char link[32];

	snprintf(link, sizeof(link), "/proc/self/fd/%d", fd);
	ssize_t length = MAX(readlink(link, out, size - 1), 0);
	snprintf(out + length, size - length, "%s%s", name && length ? "/" : "", name ?: "");
}

static void trace(enum sys_kind kind, const char *path)
{
	AUTO_CLOSE int fd = open(trace_file, O_WRONLY | O_APPEND | O_CREAT | O_CLOEXEC, 0600);

	if (fd >= 0)
		dprintf(fd, "%s %s\n", fault_kind_names[kind], path);
}

static int act(enum fault_action action, enum sys_kind kind, const char *path)
{
	switch (action) {
	case FAULT_KILL:
		if (plan->also_kill > 0)
			kill(plan->also_kill, SIGKILL);
		kill(getpid(), SIGKILL);
		return -EIO;
	case FAULT_FAIL:
		return -(int)plan->argument;
	case FAULT_DROP:
		return kind == SYS_SYNC || kind == SYS_SYNC_DIR || kind == SYS_MAP_SYNC ? SYS_SKIP : 0;
	case FAULT_DELAY:
		clock_sleep(plan->argument);
		return 0;
	case FAULT_TRACE:
		trace(kind, path);
		return 0;
	default:
		return 0;
	}
}

int sys_step(enum sys_kind kind, int fd, const char *name)
{
	char path[400];

	pthread_once(&attached, attach);
	enum fault_action action = plan ? plan->action : FAULT_NONE;
	if (action == FAULT_NONE || !(plan->kinds & 1U << kind))
		return 0;
	find_path(path, sizeof(path), fd, name);
	if (!strstr(path, plan->pattern))
		return 0;

	uint64_t number = ++plan->counted;
	if (number < plan->first || number > plan->last)
		return 0;
	if (number == plan->first)
		snprintf(plan->fired_at, sizeof(plan->fired_at), "%s %s", fault_kind_names[kind], path);
	plan->fired++;
	return act(action, kind, path);
}
