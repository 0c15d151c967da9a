#include "daemon/host/procfs.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

#define FIRST_PID_NAMESPACE 0xeffffffc /* the inode number that the kernel fixes for it */

static bool is_ours;
static _Thread_local pid_t requester = -1;

/* NSpid lists this process's id in each pid namespace from that of /proc down to its own. More than one id means that
 * /proc belongs to an outer namespace. */
static void identify(void)
{
	static const char key[] = "\nNSpid:\t";
	char text[4096];
	AUTO_CLOSE int fd = open("/proc/self/status", O_RDONLY | O_CLOEXEC);
	ssize_t length = fd < 0 ? 0 : read(fd, text, sizeof(text) - 1);

	text[MAX(length, 0)] = '\0';
	const char *ids = strstr(text, key);
	is_ours = length > 0 && (!ids || ids[strlen(key) + strspn(ids + strlen(key), "0123456789")] != '\t');
}

bool procfs_is_ours(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, identify);
	return is_ours;
}

bool procfs_sees_all(void)
{
	struct stat status;

	return geteuid() == 0 && procfs_is_ours() && stat("/proc/self/ns/pid", &status) == 0 &&
	       status.st_ino == FIRST_PID_NAMESPACE;
}

int procfs_open(pid_t thread, const char *file, int flags)
{
	char path[64];

	if (thread <= 0 || !procfs_is_ours())
		return -ESRCH;
	snprintf(path, sizeof(path), "/proc/%d/task/%d/%s", thread, thread, file);
	int fd = open(path, flags | O_CLOEXEC);
	return fd < 0 ? -errno : fd;
}

const char *procfs_read(pid_t thread, const char *file, char *text, size_t size)
{
	AUTO_CLOSE int fd = procfs_open(thread, file, O_RDONLY);
	ssize_t length = fd < 0 ? 0 : read(fd, text, size - 1);

	text[MAX(length, 0)] = '\0';
	return text;
}

/* The line has the real, effective, saved and file system ids. The kernel escapes a newline in the name above it. */
static id_t look_up(pid_t thread, const char *key)
{
	char text[512];
	char *field = strstr(procfs_read(thread, "status", text, sizeof(text)), key);
	id_t id = UNTOLD_ID;

	if (!field)
		return UNTOLD_ID;
	field += strlen(key);
	for (int i = 0; i < 4; i++)
		id = (id_t)strtoul(field, &field, 10);
	return *field == '\n' ? id : UNTOLD_ID;
}

uid_t procfs_user(pid_t thread, uid_t told)
{
	return told == UNTOLD_ID ? look_up(thread, "\nUid:") : told;
}

gid_t procfs_group(pid_t thread, gid_t told)
{
	return told == UNTOLD_ID ? look_up(thread, "\nGid:") : told;
}

void procfs_set_requester(pid_t thread)
{
	requester = thread;
}

/* Whichever signal ends a process, the kernel leaves a SIGKILL pending for each of its threads. */
bool procfs_requester_waits(void)
{
	static const char key[] = "\nSigPnd:";
	char text[4096];
	const char *pending = strstr(procfs_read(requester, "status", text, sizeof(text)), key);

	return requester >= 0 && !(pending && strtoull(pending + strlen(key), NULL, 16) >> (SIGKILL - 1) & 1);
}
