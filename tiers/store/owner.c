/* The owner file, which says what process holds a volume. The lock itself is an flock on each device's directory. This
 * note lets a refusal name the process, shows whether that is serving or exiting, and reserves the volume while its
 * supervisor is between two workers. */
#include "tiers/store/owner.h"

#include "common/mounts.h"
#include "tiers/files.h"
#include "tiers/store/private.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <string.h>
#include <unistd.h>

enum { IDENTITY_SIZE = 40, NOTE_SIZE = PATH_MAX + 64 + IDENTITY_SIZE };

/* The note includes its directory's device and inode, so that a copy of it in a snapshot is ignored. */
static void identify(const char *directory, char identity[IDENTITY_SIZE])
{
	struct stat status = {0};

	stat(directory, &status);
	snprintf(identity, IDENTITY_SIZE, "@%jx:%jx", (uintmax_t)status.st_dev, (uintmax_t)status.st_ino);
}

/* Writes two NUL-terminated strings. It overwrites in place, so that it works on a full device. */
void owner_record(const char *state_path, const char *mountpoint)
{
	AUTO_CLOSE int directory = directory_open(AT_FDCWD, state_path);
	AUTO_CLOSE int fd = sys_open(directory, OWNER_FILE, O_WRONLY | O_CREAT | O_NOFOLLOW, 0600);
	char note[NOTE_SIZE];

	snprintf(note, sizeof(note) - IDENTITY_SIZE, "%d %d %s", getpid(), mountpoint ? getppid() : 0,
		 mountpoint ? mountpoint : "");
	char *identity = strchr(note, '\0') + 1;
	identify(state_path, identity);
	if (fd < 0 || sys_write(fd, note, strchr(identity, '\0') + 1 - note, 0) < 0)
		log_debug("cannot write %s/" OWNER_FILE, state_path);
}

static void cross_off(void *context, const struct mount *mount)
{
	const char **wanted = context;

	if (*wanted && !strcmp(mount->point, *wanted))
		*wanted = NULL;
}

static bool is_mounted(long pid, const char *mountpoint)
{
	return mounts_each_of((pid_t)pid, cross_off, &mountpoint) == 0 && !mountpoint;
}

static char *load_note(const char *directory)
{
	char path[PATH_MAX + 32], identity[IDENTITY_SIZE], *note = NULL;

	snprintf(path, sizeof(path), "%s/" OWNER_FILE, directory);
	ssize_t size = file_load(AT_FDCWD, path, NOTE_SIZE, &note);
	if (size > 0) {
		const char *written = note + MIN(strlen(note) + 1, (size_t)size);

		identify(directory, identity);
		if (*written != '@' || !strcmp(written, identity))
			return note;
	}
	free(note);
	return NULL;
}

static char *find_note(const struct config *config)
{
	char *note = config->state ? load_note(config->state) : NULL;

	for (unsigned tier = 0; tier < config->tier_count; tier++) {
		for (unsigned path = 0; !note && path < config->tiers[tier].path_count; path++) {
			char directory[PATH_MAX];

			snprintf(directory, sizeof(directory), "%s/" STATE_DIRECTORY, config->tiers[tier].paths[path]);
			note = load_note(directory);
		}
	}
	return note;
}

/* Returns the mount point, "" for an offline tool, or NULL if the note says nothing. */
static const char *parse_note(char *note, long *pid, long *supervisor)
{
	if (!note)
		return NULL;
	*pid = strtol(note, &note, 10);
	*supervisor = strtol(note, &note, 10);
	return *pid > 0 && *note == ' ' ? note + 1 : NULL;
}

/* Whether `pid` is another daemon's supervisor, with its mount still there. */
static bool is_supervising(long pid, const char *mountpoint)
{
	char path[64], name[32] = "";

	snprintf(path, sizeof(path), "/proc/%ld/comm", pid);
	AUTO_CLOSE int fd = pid == getppid() ? -1 : open(path, O_RDONLY | O_CLOEXEC);
	return fd >= 0 && read(fd, name, sizeof(name) - 1) > 0 && strstr(name, "keigofs") &&
	       is_mounted(pid, mountpoint);
}

static int refuse_mounted(const char *mountpoint, long pid, struct error *error)
{
	return error_set(error, -EBUSY, "the volume is in use: it is already mounted at %s (pid %ld); unmount it first",
			 mountpoint, pid);
}

int owner_check_supervisor(const struct config *config, struct error *error)
{
	AUTO_FREE char *note = find_note(config);
	long pid, supervisor;
	const char *mountpoint = parse_note(note, &pid, &supervisor);

	return mountpoint && is_supervising(supervisor, mountpoint) ? refuse_mounted(mountpoint, supervisor, error) : 0;
}

bool owner_is_mounted_at(const struct config *config, const char *point)
{
	AUTO_FREE char *note = find_note(config);
	long pid, supervisor;
	const char *mountpoint = parse_note(note, &pid, &supervisor);

	return mountpoint && !strcmp(mountpoint, point) && is_supervising(supervisor, mountpoint);
}

bool owner_explain(const struct config *config, struct error *error)
{
	AUTO_FREE char *note = find_note(config);
	long pid, supervisor;
	const char *mountpoint = parse_note(note, &pid, &supervisor);

	if (!mountpoint || (kill((pid_t)pid, 0) < 0 && errno == ESRCH))
		return true;
	if (!*mountpoint) {
		error_set(error, 0, "the volume is in use by keigoctl (pid %ld); wait for it to finish", pid);
		return false;
	}
	bool serves = is_mounted(pid, mountpoint);
	if (serves || is_supervising(supervisor, mountpoint)) {
		refuse_mounted(mountpoint, serves ? pid : supervisor, error);
		return false;
	}
	error_set(error, 0, "the volume is still in use by the keigofs that served %s (pid %ld); do files remain open?",
		  mountpoint, pid);
	return true;
}
