/* The operations. Each draws its arguments from side->random and notes them. No path can leave the tree. */
#include "tests/tools/differential/differ.h"
#include "tests/tools/tool.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <stdio.h>
#include <sys/mman.h>
#include <sys/xattr.h>
#include <unistd.h>
#include <xxhash.h>

#define PICK(side, array) ((array)[below(side, ARRAY_SIZE(array))])

enum { BLOCK = 4096, MAX_TRANSFER = 40 * BLOCK, MAX_OFFSET = 64 * BLOCK };

bool engine_names;
static _Alignas(BLOCK) char buffer[MAX_TRANSFER];

static uint64_t below(struct side *side, uint64_t limit)
{
	return random_below(&side->random, limit);
}

static const char *pick_name(struct side *side)
{
	static const char *const plain[] = {"f", "g", "F", "two words", "line\nbreak", "\xff\xfe", "it's\"%s_", "-"};
	static const char *const engine[] = {"000001.log",  "000002.log", "000003.sst",	     "000004.sst", "000005.ldb",
					     "000006.blob", "CURRENT",	  "MANIFEST-000007", "LOG",	   "LOCK"};
	static const char *const directories[] = {"a", "b", "c"};
	static char longest[257];

	if (below(side, 40) == 0) {
		memset(longest, 'n', 256);
		longest[255 + below(side, 2)] = '\0';
		return longest;
	}
	if (below(side, 12) == 0)
		return PICK(side, directories);
	return engine_names ? PICK(side, engine) : PICK(side, plain);
}

static const char *pick_directory(struct side *side)
{
	static const char *const directories[] = {"a", "b", "c", "a/c", "b/a", "a/c/b"};
	const char *path = PICK(side, directories);

	note(side, " %s", path);
	return path;
}

static const char *pick_path(struct side *side, char path[PATH_SIZE])
{
	static const char *const parents[] = {".", ".", ".", ".", "a", "a", "b", "a/c"};
	const char *parent = PICK(side, parents);

	snprintf(path, PATH_SIZE, "%s/%s", parent, pick_name(side));
	note(side, " %s", path);
	return path;
}

static int *pick_slot(struct side *side)
{
	uint64_t slot = below(side, SLOTS);

	note(side, " slot=%" PRIu64, slot);
	return &side->slots[slot];
}

static bool has_flag(int fd, int flag)
{
	int flags = fcntl(fd, F_GETFL);

	return flags >= 0 && (flags & flag);
}

static size_t pick_size(struct side *side, int fd, size_t limit)
{
	size_t size = below(side, below(side, 3) ? 2 * BLOCK : limit);

	if (below(side, 4) == 0 || has_flag(fd, O_DIRECT))
		size = round_down(size, BLOCK);
	note(side, " %zu", size);
	return size;
}

/* For calls after which POSIX leaves it open whether, or when, the modification time changes. */
static long touch_after(int fd, long result)
{
	int error = errno;

	futimens(fd, NULL);
	errno = error;
	return result;
}

static long do_open(struct side *side)
{
	static const int access[] = {O_RDONLY, O_WRONLY, O_RDWR, O_RDWR, O_RDWR};
	static const int creation[] = {0, O_CREAT, O_CREAT, O_CREAT, O_CREAT | O_EXCL, O_CREAT | O_TRUNC};
	static const int manner[] = {0, 0, 0, 0, 0, O_APPEND, O_APPEND, O_DIRECT, O_DSYNC, O_NOFOLLOW};
	char path[PATH_SIZE];
	int *slot = pick_slot(side), flags = PICK(side, access);

	flags |= PICK(side, creation);
	flags |= PICK(side, manner);
	note(side, " flags=%o", flags);
	int fd = open(pick_path(side, path), flags | O_NONBLOCK | O_CLOEXEC, 0666);
	if (fd < 0)
		return -1;
	int old = *slot;
	*slot = fd;
	return old < 0 ? 0 : close(old);
}

static long do_close(struct side *side)
{
	int *slot = pick_slot(side), fd = *slot;

	*slot = -1;
	return close(fd);
}

static long do_write(struct side *side)
{
	int fd = *pick_slot(side);
	size_t size = pick_size(side, fd, MAX_TRANSFER);

	random_fill(side->random, buffer, size);
	if (below(side, 2) && !has_flag(fd, O_DIRECT))
		return write(fd, buffer, size);
	return pwrite(fd, buffer, size, (off_t)pick_size(side, fd, MAX_OFFSET));
}

static long do_read(struct side *side)
{
	int fd = *pick_slot(side);
	size_t size = pick_size(side, fd, MAX_TRANSFER);
	ssize_t got = below(side, 2) && !has_flag(fd, O_DIRECT)
			      ? read(fd, buffer, size)
			      : pread(fd, buffer, size, (off_t)pick_size(side, fd, MAX_OFFSET));

	if (got > 0)
		note(side, " bytes=%" PRIx64, XXH64(buffer, got, 0));
	return got;
}

static long do_seek(struct side *side)
{
	int fd = *pick_slot(side);
	struct stat status;

	if (fstat(fd, &status) < 0 || !S_ISREG(status.st_mode))
		return 0;
	return below(side, 2) ? lseek(fd, 0, SEEK_END) : lseek(fd, (off_t)pick_size(side, fd, MAX_OFFSET), SEEK_SET);
}

static long do_map(struct side *side)
{
	int fd = *pick_slot(side);
	bool writing = below(side, 2);
	struct stat status;

	if (fstat(fd, &status) < 0 || !S_ISREG(status.st_mode) || !status.st_size)
		return 0;
	size_t size = status.st_size, at = below(side, size), length = below(side, size - at) + 1;
	note(side, " %s %zu+%zu", writing ? "write" : "read", at, length);
	char *map = mmap(NULL, size, PROT_READ | (writing ? PROT_WRITE : 0), MAP_SHARED, fd, 0);
	if (map == MAP_FAILED)
		return -1;
	if (writing)
		random_fill(side->random, map + at, length);
	note(side, " bytes=%" PRIx64, XXH64(map, size, 0));
	if (writing && below(side, 4) == 0)
		note(side, " msync=%d", msync(map, size, MS_SYNC));
	long result = munmap(map, size);
	return writing ? touch_after(fd, result) : result;
}

static long do_ftruncate(struct side *side)
{
	int fd = *pick_slot(side);

	return ftruncate(fd, (off_t)pick_size(side, -1, MAX_OFFSET));
}

static long do_truncate(struct side *side)
{
	char path[PATH_SIZE];
	off_t size = (off_t)pick_size(side, -1, MAX_OFFSET);
	struct stat before;

	if (stat(pick_path(side, path), &before) == 0 && before.st_size == size)
		size++;
	return truncate(path, size);
}

static long do_fallocate(struct side *side)
{
	static const int modes[] = {0, FALLOC_FL_KEEP_SIZE, FALLOC_FL_KEEP_SIZE | FALLOC_FL_PUNCH_HOLE};
	int fd = *pick_slot(side), mode = PICK(side, modes);
	off_t offset = (off_t)pick_size(side, -1, MAX_OFFSET), length = (off_t)pick_size(side, -1, MAX_TRANSFER);

	note(side, " mode=%d", mode);
	return touch_after(fd, fallocate(fd, mode, offset, length));
}

static long do_copy(struct side *side)
{
	int from = *pick_slot(side), to = *pick_slot(side);
	off_t source = (off_t)pick_size(side, -1, MAX_OFFSET), target = (off_t)pick_size(side, -1, MAX_OFFSET);
	size_t size = pick_size(side, -1, MAX_TRANSFER);
	ssize_t copied = 0;
	long total = 0;

	if (has_flag(from, O_DIRECT) || has_flag(to, O_DIRECT))
		return 0;
	/* A short copy is legal. Within one file, going on after one could chase the end that it has just moved. */
	struct stat status;
	if (fstat(from, &status) == 0)
		size = MIN(size, less_or_zero(status.st_size, source));
	while (size && (copied = copy_file_range(from, &source, to, &target, size, 0)) > 0) {
		size -= copied;
		total += copied;
	}
	return copied < 0 ? -1 : total;
}

static long do_sync(struct side *side)
{
	int fd = *pick_slot(side);

	return below(side, 2) ? fsync(fd) : fdatasync(fd);
}

static long do_stat(struct side *side)
{
	char path[PATH_SIZE];
	struct stat status;
	int result = below(side, 2) ? fstat(*pick_slot(side), &status) : lstat(pick_path(side, path), &status);

	if (result == 0)
		note_status(side, &status);
	return result;
}

static long do_unlink(struct side *side)
{
	char path[PATH_SIZE];

	return unlink(pick_path(side, path));
}

static long do_mkdir(struct side *side)
{
	const char *path = pick_directory(side);

	/* A file of that name would soon block every path below it. */
	if (below(side, 2))
		unlink(path);
	return mkdir(path, below(side, 01000) | 0700);
}

static long do_rmdir(struct side *side)
{
	return rmdir(pick_directory(side));
}

static long do_rename(struct side *side)
{
	static const unsigned manner[] = {0, 0, 0, RENAME_NOREPLACE, RENAME_EXCHANGE};
	char one[PATH_SIZE], other[PATH_SIZE];
	bool directories = below(side, 4) == 0;
	const char *from = directories ? pick_directory(side) : pick_path(side, one);
	const char *to = directories ? pick_directory(side) : pick_path(side, other);
	unsigned flags = PICK(side, manner);

	note(side, " flags=%u", flags);
	return renameat2(AT_FDCWD, from, AT_FDCWD, to, flags);
}

static long do_link(struct side *side)
{
	char from[PATH_SIZE], to[PATH_SIZE];

	pick_path(side, from);
	return link(from, pick_path(side, to));
}

static long do_symlink(struct side *side)
{
	char path[PATH_SIZE];

	pick_path(side, path);
	return symlink(pick_name(side), path);
}

static long do_mknod(struct side *side)
{
	char path[PATH_SIZE];

	pick_path(side, path);
	return mknod(path, (below(side, 2) ? S_IFREG : S_IFSOCK) | 0640, 0);
}

static long do_chmod(struct side *side)
{
	char path[PATH_SIZE];
	mode_t mode = below(side, 02000) | 0700;

	return below(side, 2) ? fchmod(*pick_slot(side), mode) : chmod(pick_path(side, path), mode);
}

static long do_chown(struct side *side)
{
	char path[PATH_SIZE];
	uid_t user = (uid_t)below(side, 4) - 1;
	gid_t group = (gid_t)below(side, 4) - 1;

	return lchown(pick_path(side, path), user, group);
}

static long do_set_times(struct side *side)
{
	char path[PATH_SIZE];
	struct timespec times[2] = {{.tv_nsec = UTIME_OMIT}, {.tv_sec = (time_t)below(side, CHOSEN_TIMES_END)}};

	times[1].tv_nsec = (long)below(side, SECOND);
	if (below(side, 3) == 0)
		return futimens(*pick_slot(side), times);
	return utimensat(AT_FDCWD, below(side, 4) ? pick_path(side, path) : pick_directory(side), times,
			 AT_SYMLINK_NOFOLLOW);
}

static long do_xattr(struct side *side)
{
	static const char *const names[] = {"user.a", "user.b", "user.\xff\n"};
	static const int manner[] = {0, 0, XATTR_CREATE, XATTR_REPLACE};
	char path[PATH_SIZE];
	const char *name = PICK(side, names);
	size_t size = below(side, 4) * 30;
	uint64_t choice = below(side, 4);

	pick_path(side, path);
	note(side, " %s choice=%" PRIu64 " size=%zu", name, choice, size);
	random_fill(side->random, buffer, size);
	if (choice == 0)
		return lremovexattr(path, name);
	if (choice == 1)
		return lgetxattr(path, name, buffer, size);
	return lsetxattr(path, name, buffer, size, PICK(side, manner));
}

static long do_list(struct side *side)
{
	return note_listing(side, below(side, 3) ? pick_directory(side) : ".");
}

static long do_read_whole(struct side *side)
{
	char path[PATH_SIZE];

	return note_contents(side, pick_path(side, path));
}

const struct operation operations[] = {
	{"open", 24, do_open},
	{"close", 3, do_close},
	{"write", 30, do_write},
	{"read", 20, do_read},
	{"seek", 3, do_seek},
	{"mmap", 6, do_map},
	{"ftruncate", 3, do_ftruncate},
	{"truncate", 3, do_truncate},
	{"fallocate", 4, do_fallocate},
	{"copy", 4, do_copy},
	{"sync", 1, do_sync},
	{"stat", 14, do_stat},
	{"unlink", 10, do_unlink},
	{"mkdir", 4, do_mkdir},
	{"rmdir", 2, do_rmdir},
	{"rename", 12, do_rename},
	{"link", 6, do_link},
	{"symlink", 1, do_symlink},
	{"mknod", 1, do_mknod},
	{"chmod", 2, do_chmod},
	{"chown", 2, do_chown},
	{"utimens", 6, do_set_times},
	{"xattr", 8, do_xattr},
	{"list", 3, do_list},
	{"read-whole", 8, do_read_whole},
};
const size_t operation_count = ARRAY_SIZE(operations);
