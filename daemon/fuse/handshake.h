/* FUSE's INIT. The kernel sends it once for a mount, so the supervisor answers it, and every worker is told the
 * outcome. Answering it by hand also gives the same features with every version of libfuse. */
#pragma once

#include "common/util.h"

struct fuse_lowlevel_ops;
struct fuse_session;

/* The largest READ or WRITE that is agreed on. Every request thread keeps that much memory, and a larger one would be
 * no quicker. */
enum { HANDSHAKE_MAX_TRANSFER = 256 << 10 };

/* Part of the handover between processes: see handover.h before changing it. */
struct terms {
	uint64_t flags;
	uint32_t minor;
	uint32_t max_readahead;
	bool can_resend;
	char no_passthrough[127]; /* why the kernel will not pass through, or "" */
};

/* Reads INIT from a fresh mount's descriptor and answers it. With `stacked`, passthrough may lead to files on a
 * stacking file system such as overlayfs, at the price that none can be stacked on this mount.
 * `block_syncfs` is set to whether this kernel passes syncfs on to a fuseblk mount. */
MUST_CHECK int handshake_answer(int fuse_fd, bool stacked, struct terms *terms, bool *block_syncfs,
				struct error *error);

/* A libfuse session on `fuse_fd` that is past INIT. It owns the descriptor. NULL on failure. */
struct fuse_session *handshake_resume(int fuse_fd, const struct terms *terms,
				      const struct fuse_lowlevel_ops *operations, void *user_data);

bool handshake_maps_uncached(const struct terms *terms);
