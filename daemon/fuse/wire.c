#include "daemon/fuse/wire.h"

#include "common/log.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/fuse.h>
#include <stdio.h>
#include <string.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

/* Protocol 7.40, which the kernel headers of Debian 12 do not have. */
struct open_reply {
	uint64_t fh;
	uint32_t flags;
	int32_t backing_id;
};

struct backing_map {
	int32_t fd;
	uint32_t flags;
	uint64_t padding;
};

#define BACKING_OPEN _IOW(FUSE_DEV_IOC_MAGIC, 1, struct backing_map)
#define BACKING_CLOSE _IOW(FUSE_DEV_IOC_MAGIC, 2, uint32_t)
#define UNIQUE_RESENT (UINT64_C(1) << 63)
enum { NOTIFY_RESEND = 7 };

static _Thread_local struct {
	uint64_t unique;
	bool kills_privileges;
} current;

static struct open_reply open_reply(uint64_t fh, uint32_t flags, int backing_id)
{
	return (struct open_reply){fh, flags, flags & WIRE_PASSTHROUGH ? backing_id : 0};
}

int wire_reply_open(fuse_req_t request, uint64_t fh, uint32_t open_flags, int backing_id)
{
	struct open_reply reply = open_reply(fh, open_flags, backing_id);

	return fuse_reply_buf(request, (const char *)&reply, sizeof(reply));
}

static struct fuse_attr wire_attributes(const struct stat *status)
{
	return (struct fuse_attr){
		.ino = status->st_ino,
		.size = status->st_size,
		.blocks = status->st_blocks,
		.atime = status->st_atim.tv_sec,
		.mtime = status->st_mtim.tv_sec,
		.ctime = status->st_ctim.tv_sec,
		.atimensec = status->st_atim.tv_nsec,
		.mtimensec = status->st_mtim.tv_nsec,
		.ctimensec = status->st_ctim.tv_nsec,
		.mode = status->st_mode,
		.nlink = status->st_nlink,
		.uid = status->st_uid,
		.gid = status->st_gid,
		.rdev = status->st_rdev,
		.blksize = status->st_blksize,
	};
}

static void split_timeout(double timeout, uint64_t *seconds, uint32_t *nanoseconds)
{
	int64_t total = (int64_t)(MIN(MAX(timeout, 0), INT32_MAX) * SECOND);

	*seconds = total / SECOND;
	*nanoseconds = total % SECOND;
}

int wire_reply_create(fuse_req_t request, const struct fuse_entry_param *entry, uint64_t fh, uint32_t open_flags,
		      int backing_id)
{
	struct {
		struct fuse_entry_out entry;
		struct open_reply open;
	} reply = {
		.entry = {.nodeid = entry->ino, .generation = entry->generation, .attr = wire_attributes(&entry->attr)},
		.open = open_reply(fh, open_flags, backing_id),
	};

	split_timeout(entry->entry_timeout, &reply.entry.entry_valid, &reply.entry.entry_valid_nsec);
	split_timeout(entry->attr_timeout, &reply.entry.attr_valid, &reply.entry.attr_valid_nsec);
	return fuse_reply_buf(request, (const char *)&reply, sizeof(reply));
}

static int backing_register(int fuse_fd, int fd)
{
	int id = ioctl(fuse_fd, BACKING_OPEN, &(struct backing_map){.fd = fd});

	return id < 0 ? -errno : id;
}

/* The kernel checks the privilege before it looks at the descriptor. */
bool wire_backing_permitted(int fuse_fd)
{
	return backing_register(fuse_fd, -1) != -EPERM;
}

/* A dead mount keeps what was registered. Were that open for writing, recovery would take it for a live writer.
 * Each open by passthrough reopens the file with its own flags anyway. */
int wire_backing_open(int fuse_fd, int fd)
{
	char path[32];

	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	AUTO_CLOSE int read_only = open(path, O_RDONLY | O_CLOEXEC);
	return read_only < 0 ? -errno : backing_register(fuse_fd, read_only);
}

void wire_backing_close(int fuse_fd, int id)
{
	ioctl(fuse_fd, BACKING_CLOSE, &id);
}

int wire_store_pages(int fuse_fd, uint64_t node, const void *bytes, size_t size, uint64_t offset)
{
	struct {
		struct fuse_out_header header;
		struct fuse_notify_store_out store;
	} notice = {
		.header = {.len = sizeof(notice) + size, .error = FUSE_NOTIFY_STORE},
		.store = {.nodeid = node, .offset = offset, .size = size},
	};
	struct iovec parts[] = {{&notice, sizeof(notice)}, {(void *)bytes, size}};

	return writev(fuse_fd, parts, ARRAY_SIZE(parts)) < 0 ? -errno : 0;
}

void wire_drop_pages(int fuse_fd, uint64_t node)
{
	struct {
		struct fuse_out_header header;
		struct fuse_notify_inval_inode_out inode;
	} notice = {.header = {.len = sizeof(notice), .error = FUSE_NOTIFY_INVAL_INODE}, .inode.ino = node};

	/* ENOENT: the kernel does not know the file, and so has no page of it. */
	if (write(fuse_fd, &notice, sizeof(notice)) < 0 && errno != ENOENT)
		log_warning("cannot drop the kernel's pages of inode %llu: %m", (unsigned long long)node);
}

uint64_t wire_request_id(void)
{
	return current.unique & ~UNIQUE_RESENT;
}

bool wire_request_resent(void)
{
	return current.unique & UNIQUE_RESENT;
}

bool wire_request_kills_privileges(void)
{
	return current.kills_privileges;
}

void wire_request_begin(const void *message, size_t length)
{
	static const struct {
		uint32_t opcode, offset, bit;
	} kill_flags[] = {
		{FUSE_WRITE, offsetof(struct fuse_write_in, write_flags), FUSE_WRITE_KILL_SUIDGID},
		{FUSE_SETATTR, offsetof(struct fuse_setattr_in, valid), FATTR_KILL_SUIDGID},
		{FUSE_OPEN, offsetof(struct fuse_open_in, open_flags), FUSE_OPEN_KILL_SUIDGID},
		{FUSE_CREATE, offsetof(struct fuse_create_in, open_flags), FUSE_OPEN_KILL_SUIDGID},
	};
	const struct fuse_in_header *header = message;

	current.unique = header->unique;
	current.kills_privileges = false;
	for (size_t i = 0; i < ARRAY_SIZE(kill_flags); i++) {
		size_t offset = sizeof(*header) + kill_flags[i].offset;
		uint32_t flags;

		if (header->opcode != kill_flags[i].opcode || offset + sizeof(flags) > length)
			continue;
		memcpy(&flags, (const char *)message + offset, sizeof(flags));
		current.kills_privileges = flags & kill_flags[i].bit;
	}
}

int wire_reply_bare(int fuse_fd, uint64_t unique, int result)
{
	struct fuse_out_header reply = {
		.len = sizeof(reply), .error = result == -ENOSYS ? -EIO : result, .unique = unique};

	return write(fuse_fd, &reply, sizeof(reply)) < 0 ? -errno : 0;
}

int wire_resend(int fuse_fd)
{
	struct fuse_out_header notice = {.len = sizeof(notice), .error = NOTIFY_RESEND};

	return write(fuse_fd, &notice, sizeof(notice)) < 0 ? -errno : 0;
}

void *wire_map_buffer(size_t size)
{
	void *buffer = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);

	return buffer == MAP_FAILED ? NULL : buffer;
}
