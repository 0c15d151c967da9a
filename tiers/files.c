#include "tiers/files.h"

#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/magic.h>
#include <stdio.h>
#include <string.h>
#include <sys/vfs.h>
#include <unistd.h>

int directory_open(int at, const char *name)
{
	return sys_open(at, name, O_RDONLY | O_DIRECTORY, 0);
}

int directory_sync_entry(int fd)
{
	AUTO_CLOSE int parent = directory_open(fd, "..");

	if (parent < 0)
		return parent == -EACCES ? 0 : parent;
	int result = sys_sync_dir(parent);
	return result == -EROFS ? 0 : result;
}

int directory_make(int at, const char *name)
{
	int result = sys_mkdir(at, name, 0700);

	if (result < 0 && !file_exists(at, name))
		return result;
	int fd = directory_open(at, name);
	if (fd < 0)
		return fd;
	result = directory_sync_entry(fd);
	if (result == 0)
		return fd;
	close(fd);
	return result;
}

int directory_make_with_parents(const char *path)
{
	char head[PATH_MAX];

	for (const char *slash = strchr(path + 1, '/'); slash; slash = strchr(slash + 1, '/')) {
		snprintf(head, sizeof(head), "%.*s", (int)(slash - path), path);
		AUTO_CLOSE int fd = file_exists(AT_FDCWD, head) ? -EEXIST : directory_make(AT_FDCWD, head);
		if (fd < 0 && fd != -EEXIST)
			return fd;
	}
	return directory_make(AT_FDCWD, path);
}

int directory_walk(int fd, int (*visit)(void *context, const struct dirent *entry), void *context)
{
	int result = 0;

	if (fd < 0)
		return fd;
	DIR *directory = fdopendir(fd);
	if (!directory) {
		close(fd);
		return -ENOMEM;
	}
	while (result == 0) {
		errno = 0;
		const struct dirent *entry = readdir(directory);
		if (!entry) {
			result = -errno;
			break;
		}
		if (strcmp(entry->d_name, ".") != 0 && strcmp(entry->d_name, "..") != 0)
			result = visit(context, entry);
	}
	closedir(directory);
	return result;
}

struct name_visitor {
	int (*visit)(void *context, const char *entry);
	void *context;
};

static int visit_name(void *context, const struct dirent *entry)
{
	const struct name_visitor *visitor = context;

	return visitor->visit(visitor->context, entry->d_name);
}

int directory_each(int at, const char *name, int (*visit)(void *context, const char *entry), void *context)
{
	return directory_walk(directory_open(at, name), visit_name, &(struct name_visitor){visit, context});
}

static int remove_entry(void *context, const char *entry)
{
	return file_remove(*(const int *)context, entry);
}

int directory_empty(int at, const char *name)
{
	AUTO_CLOSE int fd = sys_open(at, name, O_RDONLY | O_DIRECTORY | O_NOFOLLOW, 0);

	if (fd < 0)
		return fd == -ENOENT ? 0 : fd;
	int result = directory_each(fd, ".", remove_entry, &fd);
	return result < 0 ? result : sys_sync_dir(fd);
}

bool file_exists(int at, const char *name)
{
	struct stat status;

	return sys_stat(at, name, &status) == 0;
}

int file_remove(int at, const char *name)
{
	int result = sys_unlink(at, name);

	return result == -ENOENT ? 0 : result;
}

ssize_t file_load(int at, const char *name, size_t limit, char **text)
{
	AUTO_CLOSE int fd = sys_open(at, name, O_RDONLY | O_NOFOLLOW | O_NONBLOCK, 0);
	struct stat status;
	int result = fd < 0 ? fd : sys_stat(fd, NULL, &status);

	if (result < 0)
		return result;
	if ((uint64_t)status.st_size > limit)
		return -EFBIG;
	char *bytes = malloc(status.st_size + 1);
	ssize_t size = bytes ? sys_read(fd, bytes, status.st_size, 0) : -ENOMEM;
	if (size < 0) {
		free(bytes);
		return size;
	}
	bytes[size] = '\0';
	*text = bytes;
	return size;
}

int file_replace(int directory, const char *draft, const char *name, const void *bytes, size_t size, bool durable)
{
	AUTO_CLOSE int fd = sys_open(directory, draft, O_WRONLY | O_CREAT | O_TRUNC | O_NOFOLLOW, 0600);
	int result = fd < 0 ? fd : sys_write(fd, bytes, size, 0);

	if (result == 0 && durable)
		result = sys_sync(fd);
	if (result == 0)
		result = sys_rename(directory, draft, directory, name, 0);
	if (result < 0) {
		UNUSED int ignored = sys_unlink(directory, draft);
		return result;
	}
	return durable ? sys_sync_dir(directory) : 0;
}

/* Compares a piece in the page cache with the device. The direct read first writes back dirty pages, so a difference
 * means lost bytes, unless a concurrent write changed the cached ones. */
static ssize_t compare_piece(int cached, int direct, char *buffers, size_t piece, uint64_t offset)
{
	char *before = buffers, *stored = buffers + piece;
	ssize_t size = sys_read(cached, before, piece, offset);
	ssize_t got = size <= 0 ? size : sys_read_direct(direct, stored, piece, offset);

	if (got < 0 || size == 0 || (got >= size && memcmp(before, stored, size) == 0))
		return MIN(got, size);
	got = sys_read(cached, stored, size, offset);
	return got == size && memcmp(before, stored, size) == 0 ? -EIO : got;
}

int file_check_written_back(int fd)
{
	enum { BLOCK = 4096, PIECE = 256 * BLOCK };
	AUTO_FREE char *buffers = allocate_aligned(BLOCK, 2 * (size_t)PIECE);
	char link[32];

	snprintf(link, sizeof(link), "/proc/self/fd/%d", fd);
	AUTO_CLOSE int cached = sys_open(AT_FDCWD, link, O_RDONLY, 0);
	AUTO_CLOSE int direct = cached < 0 ? cached : sys_open(AT_FDCWD, link, O_RDONLY | O_DIRECT, 0);
	ssize_t size = !buffers ? -ENOMEM : direct < 0 ? direct : PIECE;
	for (off_t at = 0; size == PIECE && (at = lseek(cached, at, SEEK_DATA)) >= 0; at += PIECE) {
		at = (off_t)round_down(at, BLOCK);
		size = compare_piece(cached, direct, buffers, PIECE, at);
	}
	return size == -EINVAL ? 0 : (int)MIN(size, 0);
}

unsigned path_resolve(const char *path, char out[PATH_MAX])
{
	char whole[PATH_MAX], head[PATH_MAX];
	unsigned missing = 0;

	snprintf(whole, sizeof(whole), "%s%s", path[0] == '/' ? "" : "./", path);
	memcpy(head, whole, sizeof(head));
	while (!realpath(head, out)) {
		char *slash = strrchr(head, '/');

		if (!slash) {
			memcpy(out, whole, sizeof(whole));
			return missing;
		}
		missing += slash[1] != '\0';
		*slash = '\0';
	}
	size_t length = strlen(out);
	snprintf(out + length, PATH_MAX - length, "%s", whole + strlen(head));
	return missing;
}

bool path_is_volatile(const char *path)
{
	struct statfs status = {0};
	char head[PATH_MAX];

	path_resolve(path, head);
	while (statfs(head, &status) < 0 && strrchr(head, '/'))
		*strrchr(head, '/') = '\0';
	return status.f_type == TMPFS_MAGIC || status.f_type == RAMFS_MAGIC;
}
