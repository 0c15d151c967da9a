#include "ctl/program.h"

#include "common/util.h"

#include <fcntl.h>
#include <limits.h>
#include <link.h>
#include <stdio.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <sys/xattr.h>
#include <unistd.h>

struct image {
	const char *bytes;
	size_t size;
};

static bool locate(const char *name, char path[PATH_MAX], struct stat *status)
{
	const char *rest = strchr(name, '/') ? "" : getenv("PATH") ?: "/bin:/usr/bin";

	for (;; rest++) {
		int length = (int)strcspn(rest, ":");

		snprintf(path, PATH_MAX, "%.*s%s%s", length, rest, length ? "/" : "", name);
		if (stat(path, status) == 0 && S_ISREG(status->st_mode) && access(path, X_OK) == 0)
			return true;
		rest += length;
		if (!*rest)
			return false;
	}
}

/* Whether the program is set-id or has capabilities, in which case the loader ignores LD_PRELOAD. */
static bool gains_rights(const char *path, const struct stat *status)
{
	return (status->st_mode & S_ISUID && status->st_uid != getuid()) ||
	       (status->st_mode & S_ISGID && status->st_gid != getgid()) ||
	       (getuid() != 0 && getxattr(path, "security.capability", NULL, 0) > 0);
}

static bool image_get(const struct image *image, uint64_t offset, void *part, size_t size)
{
	if (offset > image->size || size > image->size - offset)
		return false;
	memcpy(part, image->bytes + offset, size);
	return true;
}

/* Whether that part of the file has these bytes. */
static bool image_has(const struct image *image, uint64_t offset, uint64_t size, const char *bytes, size_t length)
{
	return offset < image->size && memmem(image->bytes + offset, MIN(size, image->size - offset), bytes, length);
}

static const char *judge_image(const struct image *image)
{
	static const char go_note[] = "\4\0\0\0Go\0", pebble[] = "cockroachdb/pebble", goleveldb[] = "syndtr/goleveldb";
	bool has_loader = false, is_go = false;
	ElfW(Ehdr) header;
	ElfW(Phdr) part;

	if (!image_get(image, 0, &header, sizeof(header)) || memcmp(header.e_ident, ELFMAG, SELFMAG) != 0 ||
	    header.e_ident[EI_CLASS] != ELFCLASS64)
		return NULL;
	for (unsigned i = 0; i < header.e_phnum; i++) {
		if (!image_get(image, header.e_phoff + i * sizeof(part), &part, sizeof(part)))
			return NULL;
		has_loader |= part.p_type == PT_INTERP;
		is_go |= part.p_type == PT_NOTE &&
			 image_has(image, part.p_offset, part.p_filesz, go_note, sizeof(go_note));
	}
	/* Go's own calls bypass the C library, but those of a RocksDB that it links do not. */
	if (is_go && image_has(image, 0, image->size, pebble, strlen(pebble)))
		return "has Pebble in it, which bypasses the C library and so takes no direct route";
	if (is_go && image_has(image, 0, image->size, goleveldb, strlen(goleveldb)))
		return "has goleveldb in it, which bypasses the C library and so takes no direct route";
	return has_loader ? NULL : "is linked statically, so only programs that it starts can take the direct route";
}

const char *program_obstacle(const char *name)
{
	char path[PATH_MAX];
	struct stat status;

	/* The dynamic loader has no PT_INTERP, and would be mistaken for a static program. */
	if (!strncmp(basename(name), "ld-", 3) || !strcmp(basename(name), "ld.so") || !locate(name, path, &status))
		return NULL;
	if (gains_rights(path, &status))
		return "is set-id or has file capabilities, so it loads no library and takes no direct route";
	AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
	void *bytes = mmap(NULL, status.st_size, PROT_READ, MAP_PRIVATE, fd, 0);
	if (bytes == MAP_FAILED)
		return NULL;
	const char *obstacle = judge_image(&(struct image){bytes, status.st_size});
	munmap(bytes, status.st_size);
	return obstacle;
}
