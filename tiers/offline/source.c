#include "tiers/offline/source.h"

#include "tiers/files.h"
#include "tiers/sys.h"

#include <fcntl.h>
#include <signal.h>
#include <unistd.h>

static bool is_same_inode(const struct stat *a, const struct stat *b)
{
	return a->st_dev == b->st_dev && a->st_ino == b->st_ino;
}

/* Whether `fd` is the root of a mount other than "/", which holds more than a database. */
static bool is_disk_root(int fd)
{
	struct statx status;
	struct stat root, self;

	return statx(fd, "", AT_EMPTY_PATH, 0, &status) == 0 && status.stx_attributes & STATX_ATTR_MOUNT_ROOT &&
	       stat("/", &root) == 0 && fstat(fd, &self) == 0 && !is_same_inode(&root, &self);
}

int source_open(struct source *source, struct job *job, const char *path)
{
	struct device *device;

	*source = (struct source){.job = job, .path = path, .fd = directory_open(AT_FDCWD, path)};
	if (source->fd < 0)
		return job_fail(job, source->fd, "cannot open %s", path);
	if (device_open(path, &device) == 0) {
		source->is_remote = device->is_remote;
		device_close(device);
	}
	source->is_disk_root = is_disk_root(source->fd);
	return source->is_disk_root ? job_check_disk_root(job, path) : job_check_outside(job, path);
}

void source_close(struct source *source)
{
	for (size_t i = 0; i < source->count; i++)
		free(source->entries[i].name);
	free(source->entries);
	cleanup_close(&source->fd);
}

char *source_path(const struct source *source, size_t index, const char *prefix, char out[PATH_MAX])
{
	char *start = out + PATH_MAX - 1;

	*start = '\0';
	for (; index > 0 && start - out > NAME_MAX; index = source->entries[index].parent) {
		const char *name = source->entries[index].name;

		start -= strlen(name);
		memcpy(start, name, strlen(name));
		*--start = '/';
	}
	memmove(mempcpy(out, prefix, strnlen(prefix, start - out)), start, strlen(start) + 1);
	return out;
}

int source_fail(const struct source *source, size_t index, int code, const char *verb)
{
	char path[PATH_MAX];

	return code < 0 ? job_fail(source->job, code, "cannot %s %s", verb,
				   source_path(source, index, source->path, path))
			: code;
}

/* Opens the directories from the top down to the entry's, one by one. */
static int open_parent(const struct source *source, size_t index)
{
	int fd = directory_open(source->fd, ".");

	for (size_t at = 0; fd >= 0 && at != source->entries[index].parent;) {
		size_t next = index;

		while (source->entries[next].parent != at)
			next = source->entries[next].parent;
		AUTO_CLOSE int above = fd;
		fd = sys_open(above, source->entries[next].name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW, 0);
		at = next;
	}
	return fd;
}

int source_open_entry(const struct source *source, size_t index)
{
	const struct entry *entry = &source->entries[index];
	AUTO_CLOSE int parent = open_parent(source, index);
	int fd = parent < 0 ? parent : sys_open(parent, entry->name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK, 0);
	struct stat status;

	if (fd < 0 || (sys_stat(fd, NULL, &status) == 0 && is_same_inode(&status, &entry->status)))
		return fd;
	close(fd);
	return -ESTALE;
}

int source_read_link(const struct source *source, size_t index, char target[PATH_MAX])
{
	AUTO_CLOSE int parent = open_parent(source, index);

	if (parent < 0)
		return parent;
	ssize_t length = readlinkat(parent, source->entries[index].name, target, PATH_MAX - 1);
	if (length < 0)
		return -errno;
	target[length] = '\0';
	return 0;
}

struct listing {
	struct source *source;
	size_t index;
	int fd;
};

static bool is_directory_at(const struct stat *status, const char *path)
{
	struct stat other;

	return path && stat(path, &other) == 0 && is_same_inode(status, &other);
}

/* Whether an entry at the root of a disk belongs to its file system or to the volume, and not to the database. */
static bool stays_on_disk(const struct source *source, const char *name)
{
	const struct config *config = source->job->config;
	struct stat status;

	if (sys_stat(source->fd, name, &status) < 0 || !S_ISDIR(status.st_mode))
		return false;
	for (unsigned tier = 0; tier < config->tier_count; tier++)
		for (unsigned path = 0; path < config->tiers[tier].path_count; path++)
			if (is_directory_at(&status, config->tiers[tier].paths[path]))
				return true;
	return is_directory_at(&status, config->state) || !strcmp(name, "lost+found");
}

static int add_entry(void *context, const char *name)
{
	const struct listing *listing = context;
	struct source *source = listing->source;

	if (source->is_disk_root && source->count && listing->index == 0 && stays_on_disk(source, name))
		return 0;
	struct entry *entries = array_grow(source->entries, &source->capacity, source->count, sizeof(*entries));

	if (!entries)
		return -ENOMEM;
	source->entries = entries;
	struct entry *entry = &entries[source->count];
	*entry = (struct entry){.name = strdup(name), .parent = listing->index, .first = source->count++, .names = 1};
	if (!entry->name)
		return -ENOMEM;
	int result = sys_stat(listing->fd, name, &entry->status);
	return result < 0 ? result : job_step(source->job, "Reading", source->count, 0);
}

static int by_inode(const void *left, const void *right, void *context)
{
	const struct entry *entries = context;
	size_t i = *(const size_t *)left, j = *(const size_t *)right;
	const struct stat *a = &entries[i].status, *b = &entries[j].status;

	if (a->st_dev != b->st_dev)
		return a->st_dev < b->st_dev ? -1 : 1;
	if (a->st_ino != b->st_ino)
		return a->st_ino < b->st_ino ? -1 : 1;
	return (i > j) - (i < j);
}

static int join_hard_links(struct source *source)
{
	AUTO_FREE size_t *order = calloc(source->count, sizeof(*order));

	if (!order)
		return -ENOMEM;
	for (size_t i = 0; i < source->count; i++)
		order[i] = i;
	qsort_r(order, source->count, sizeof(*order), by_inode, source->entries);
	for (size_t i = 1; i < source->count; i++) {
		struct entry *entry = &source->entries[order[i]], *before = &source->entries[order[i - 1]];

		if (!S_ISDIR(entry->status.st_mode) && is_same_inode(&entry->status, &before->status)) {
			entry->first = before->first;
			source->entries[entry->first].names++;
		}
	}
	return 0;
}

int source_scan(struct source *source)
{
	int result = add_entry(&(struct listing){source, 0, source->fd}, ".");

	for (size_t i = 0; result == 0 && i < source->count; i++) {
		if (!S_ISDIR(source->entries[i].status.st_mode))
			continue;
		AUTO_CLOSE int fd = source_open_entry(source, i);
		result = fd < 0 ? fd : directory_each(fd, ".", add_entry, &(struct listing){source, i, fd});
		source_fail(source, i, result, "list");
	}
	return result < 0 ? result : join_hard_links(source);
}

/* A write lease is refused while another process has the file open or mapped, but needs the owner or root, and a local
 * file system. So also look for the engine's file lock, which works everywhere. */
static bool is_in_use(const struct source *source, int fd)
{
	struct flock lock = {.l_type = F_WRLCK, .l_whence = SEEK_SET};

	if (fcntl(fd, F_OFD_GETLK, &lock) == 0 && lock.l_type != F_UNLCK)
		return true;
	return !source->is_remote && fcntl(fd, F_SETSIG, SIGURG) == 0 && fcntl(fd, F_SETLEASE, F_WRLCK) < 0 &&
	       errno == EAGAIN;
}

static int check_idle(const struct source *source, size_t index)
{
	const struct stat *before = &source->entries[index].status;
	AUTO_CLOSE int fd = source_open_entry(source, index);
	char path[PATH_MAX];
	struct stat now;
	int result = fd < 0 ? fd : sys_stat(fd, NULL, &now);

	if (result < 0)
		return source_fail(source, index, result, "read");
	bool changed = now.st_size != before->st_size || now.st_mtim.tv_sec != before->st_mtim.tv_sec ||
		       now.st_mtim.tv_nsec != before->st_mtim.tv_nsec;
	if (!changed && !(S_ISREG(now.st_mode) && is_in_use(source, fd)))
		return 0;
	return error_set(&source->job->error, -EBUSY, "%s is in use (%s); stop the database first",
			 source_path(source, index, source->path, path),
			 changed ? "it changed meanwhile" : "a process has it open");
}

int source_check_idle(const struct source *source)
{
	int result = 0;

	for (size_t i = 0; result == 0 && i < source->count; i++)
		if (S_ISREG(source->entries[i].status.st_mode) || S_ISDIR(source->entries[i].status.st_mode))
			result = check_idle(source, i);
	return result;
}

static int remove_entry(const struct source *source, size_t index)
{
	const struct entry *entry = &source->entries[index];
	AUTO_CLOSE int parent = open_parent(source, index);

	if (parent < 0)
		return parent;
	/* Make a read-only parent writable. The volume has recorded its original mode. */
	mode_t mode = source->entries[entry->parent].status.st_mode;
	if (!(mode & S_IWUSR) && fchmod(parent, (mode & ALLPERMS) | S_IWUSR) < 0)
		return -errno;
	if (!S_ISDIR(entry->status.st_mode))
		return sys_unlink(parent, entry->name);
	/* A mount point stays, empty. */
	return unlinkat(parent, entry->name, AT_REMOVEDIR) == 0 || errno == EBUSY ? 0 : -errno;
}

int source_empty(const struct source *source)
{
	enum { COPIED, ADOPTED, DIRECTORY };
	int result = 0;

	for (int round = COPIED; round <= DIRECTORY; round++) {
		for (size_t i = source->count - 1; result == 0 && i > 0; i--) {
			const struct entry *first = &source->entries[source->entries[i].first];

			if (round == (S_ISDIR(first->status.st_mode) ? DIRECTORY : first->adopted))
				result = source_fail(source, i, remove_entry(source, i), "remove");
		}
	}
	return result < 0 ? result : source_fail(source, 0, sys_sync_all(source->fd), "sync");
}
