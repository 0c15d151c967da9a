/* The parts of the FUSE protocol that libfuse 3.14 does not speak. They are put on the wire here, in the same way
 * for every version of the library. Include this instead of libfuse's own header. */
#pragma once

#define FUSE_USE_VERSION 312
#include <fuse_lowlevel.h>

#include "common/util.h"

/* Flags of an open reply. The kernel fails an open that has both KEEP_CACHE and PASSTHROUGH. */
enum {
	WIRE_DIRECT_IO = 1 << 0,
	WIRE_KEEP_CACHE = 1 << 1,
	WIRE_NOFLUSH = 1 << 5,
	WIRE_PASSTHROUGH = 1 << 7,
};

/* The most that one READ or WRITE carries on any mount, also one that an earlier release made. */
#define WIRE_MAX_TRANSFER MIB

/* Like fuse_reply_open() and fuse_reply_create(); `backing_id` counts only with WIRE_PASSTHROUGH.
 * -ENOENT: the request was interrupted, and no RELEASE will come. */
int wire_reply_open(fuse_req_t request, uint64_t fh, uint32_t open_flags, int backing_id);
int wire_reply_create(fuse_req_t request, const struct fuse_entry_param *entry, uint64_t fh, uint32_t open_flags,
		      int backing_id);

/* Answers a request that libfuse has not seen, with 0 or a negative errno. */
int wire_reply_bare(int fuse_fd, uint64_t unique, int result);

/* Registers `fd` for passthrough. Returns its id, which outlives both `fd` and this process, or a negative errno. */
int wire_backing_open(int fuse_fd, int fd);
void wire_backing_close(int fuse_fd, int id);
bool wire_backing_permitted(int fuse_fd);

/* Puts a file's bytes into the kernel's page cache. It locks those pages, so no read of them may wait for the caller.
 */
MUST_CHECK int wire_store_pages(int fuse_fd, uint64_t node, const void *bytes, size_t size, uint64_t offset);

/* Takes them out again. It waits for the reads of them that are under way, so no request may call it. */
void wire_drop_pages(int fuse_fd, uint64_t node);

/* About the request that the calling thread is serving. */

/* Stays the same when the request is resent. */
uint64_t wire_request_id(void);
/* An earlier worker read it, and may have carried it out. */
bool wire_request_resent(void);
/* A WRITE, SETATTR, OPEN or CREATE whose caller may not keep the file's set-user-ID and set-group-ID bits. */
bool wire_request_kills_privileges(void);

/* For the loop: makes `message`, as it was read from the device, the calling thread's request. */
void wire_request_begin(const void *message, size_t length);

/* Has the kernel queue again every request that was read and not answered. Call it while no one serves requests. */
MUST_CHECK int wire_resend(int fuse_fd);

/* A thread's buffer, or NULL; munmap() frees it. Threads come and go, and would leave the heap full of holes. */
void *wire_map_buffer(size_t size);
