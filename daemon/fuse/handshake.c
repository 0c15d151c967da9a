#include "daemon/fuse/handshake.h"

#include "daemon/fuse/wire.h"
#include "daemon/host/procfs.h"

#include <errno.h>
#include <linux/fuse.h>
#include <stdio.h>
#include <unistd.h>

enum {
	OLDEST_MINOR = 31, /* Linux 5.2 */
	SPOKEN_MINOR = 38,
	BLOCK_SYNCFS_MINOR = 45, /* Linux 6.18, the first to send SYNCFS to a fuseblk; no flag announces that */
	/* RELEASE queues behind readahead, and the default of 12 would delay both. Well under the most threads that the
	 * loop starts, so that readahead on a hung tier cannot take them all. */
	MAX_BACKGROUND = 512,
	/* A fault in a mapped table reads this many pages around it, of which a lookup needs two. The daemon reads
	 * ahead for scans itself, and a large read() is sent whole regardless. */
	READAHEAD_PAGES = 3,
};

/* Newer than the kernel headers of Debian 12. */
#define INIT_DIRECT_IO_ALLOW_MMAP (UINT64_C(1) << 36)
#define INIT_PASSTHROUGH (UINT64_C(1) << 37)
#define INIT_HAS_RESEND (UINT64_C(1) << 39)
#define INIT_ALLOW_IDMAP (UINT64_C(1) << 40)
#define INIT_HAS_SYNCFS (UINT64_C(1) << 44) /* protocol 7.47; granted only to root */

/* Left out on purpose: WRITEBACK_CACHE, which excludes passthrough; AUTO_INVAL_DATA, as only the kernel changes a file;
 * and locks, which outlive a worker because the kernel keeps them. Without KILLPRIV_V2, each write would cost a
 * GETXATTR. */
#define WANTED                                                                                                         \
	(FUSE_ASYNC_READ | FUSE_BIG_WRITES | FUSE_MAX_PAGES | FUSE_PARALLEL_DIROPS | FUSE_ATOMIC_O_TRUNC |             \
	 FUSE_HANDLE_KILLPRIV_V2 | FUSE_HAS_IOCTL_DIR | FUSE_CACHE_SYMLINKS | FUSE_INIT_EXT | FUSE_POSIX_ACL |         \
	 FUSE_DONT_MASK | INIT_DIRECT_IO_ALLOW_MMAP | INIT_PASSTHROUGH | INIT_HAS_SYNCFS)

struct init_request {
	struct fuse_in_header header;
	struct fuse_init_in body;
};

struct init_reply {
	struct fuse_out_header header;
	uint32_t major, minor, max_readahead, flags;
	uint16_t max_background, congestion_threshold;
	uint32_t max_write, time_gran;
	uint16_t max_pages, map_alignment;
	uint32_t flags2, max_stack_depth, unused[6];
};

static int send_reply(int fuse_fd, uint64_t unique, const struct terms *terms, bool stacked)
{
	struct init_reply reply = {
		.header = {.len = sizeof(reply), .unique = unique},
		.major = FUSE_KERNEL_VERSION,
		.minor = terms->minor,
		.max_readahead = terms->max_readahead,
		.flags = (uint32_t)terms->flags,
		.flags2 = terms->flags >> 32,
		.max_background = MAX_BACKGROUND,
		.congestion_threshold = MAX_BACKGROUND * 3 / 4,
		.max_write = HANDSHAKE_MAX_TRANSFER,
		.max_pages = HANDSHAKE_MAX_TRANSFER / getpagesize(),
		.time_gran = 1,
		.max_stack_depth = stacked ? 2 : 1,
	};

	return write(fuse_fd, &reply, sizeof(reply)) < 0 ? -errno : 0;
}

/* The kernel offers passthrough to anyone, and checks the privilege at each use. */
static const char *passthrough_obstacle(int fuse_fd, const struct terms *terms)
{
	if (!(terms->flags & INIT_PASSTHROUGH))
		return "the kernel lacks it (Linux 6.9 or later, with CONFIG_FUSE_PASSTHROUGH)";
	return wire_backing_permitted(fuse_fd) ? "" : "it needs root (CAP_SYS_ADMIN)";
}

int handshake_answer(int fuse_fd, bool stacked, struct terms *terms, bool *block_syncfs, struct error *error)
{
	union {
		struct init_request init;
		char room[FUSE_MIN_READ_BUFFER];
	} request = {0};
	const struct fuse_init_in *offer = &request.init.body;

	if (TEMP_FAILURE_RETRY(read(fuse_fd, &request, sizeof(request))) < 0)
		return error_set(error, -errno, "cannot read the kernel's FUSE handshake: %m");
	if (request.init.header.opcode != FUSE_INIT || offer->major != FUSE_KERNEL_VERSION ||
	    offer->minor < OLDEST_MINOR)
		return error_set(error, -EPROTO, "the kernel speaks FUSE %u.%u; 7.%d (Linux 5.2) or later is needed",
				 offer->major, offer->minor, OLDEST_MINOR);
	uint64_t offered = offer->flags | (offer->flags & FUSE_INIT_EXT ? (uint64_t)offer->flags2 << 32 : 0);
	/* Once the mount can be id-mapped, most requests name no user, and the daemon must be able to look that up. */
	uint64_t wanted = WANTED | (procfs_sees_all() ? INIT_ALLOW_IDMAP : 0);
	*terms = (struct terms){
		.flags = offered & wanted,
		.minor = MIN(offer->minor, SPOKEN_MINOR),
		.max_readahead = MIN(offer->max_readahead, (uint32_t)(READAHEAD_PAGES * getpagesize())),
		.can_resend = offered & INIT_HAS_RESEND,
	};
	*block_syncfs = offer->minor >= BLOCK_SYNCFS_MINOR;
	int result = send_reply(fuse_fd, request.init.header.unique, terms, stacked);
	if (result < 0)
		return error_set(error, result, "cannot answer the kernel's FUSE handshake: %m");
	snprintf(terms->no_passthrough, sizeof(terms->no_passthrough), "%s", passthrough_obstacle(fuse_fd, terms));
	return 0;
}

/* libfuse serves nothing before it has seen an INIT. Its reply matches no request, so the kernel drops it. */
static void replay(struct fuse_session *session, const struct terms *terms)
{
	struct init_request request = {
		.header = {.len = sizeof(request), .opcode = FUSE_INIT, .unique = UINT64_MAX - 1},
		.body = {FUSE_KERNEL_VERSION, terms->minor, terms->max_readahead, (uint32_t)terms->flags,
			 terms->flags >> 32},
	};

	fuse_session_process_buf(session, &(struct fuse_buf){.mem = &request, .size = sizeof(request)});
}

struct fuse_session *handshake_resume(int fuse_fd, const struct terms *terms,
				      const struct fuse_lowlevel_ops *operations, void *user_data)
{
	char name[] = "keigofs", device[32];
	char *words[] = {name, NULL};
	struct fuse_args arguments = FUSE_ARGS_INIT(1, words);
	struct fuse_session *session = fuse_session_new(&arguments, operations, sizeof(*operations), user_data);

	fuse_opt_free_args(&arguments);
	if (!session)
		return NULL;
	snprintf(device, sizeof(device), "/dev/fd/%d", fuse_fd);
	if (fuse_session_mount(session, device) == 0) {
		replay(session, terms);
		if (!fuse_session_exited(session))
			return session;
	}
	fuse_session_destroy(session);
	return NULL;
}

bool handshake_maps_uncached(const struct terms *terms)
{
	return terms->flags & INIT_DIRECT_IO_ALLOW_MMAP;
}
