/* The daemon's end of the direct route. common/direct.h describes the protocol. */
#pragma once

#include "common/ioctl.h"
#include "daemon/host/caller.h"

struct direct;
struct handle;
struct volume;

/* Listens for clients. Call it before the first request. */
MUST_CHECK int direct_start(struct volume *volume, struct direct **direct, struct error *error);

/* Call it after the last request. Read grants lapse; WALs stay attached. NULL is fine. */
void direct_stop(struct direct *direct);

/* The path of the socket, for KEIGO_XATTR_DIRECT. */
const char *direct_path(const struct direct *direct);

/* KEIGO_IOC_CALL_BACK. */
MUST_CHECK int direct_call_back(struct direct *direct, const struct caller *caller,
				const struct keigo_ioc_call_back *request);

/* Any other ioctl of KEIGO_IOC_TYPE on a regular file. Returns 0 with all `out_size` bytes of `out` filled, or a
 * negative errno: -ENOTTY for a command that it does not know. Call it with no lock held. */
MUST_CHECK int direct_ioctl(struct direct *direct, struct handle *handle, const struct caller *caller, unsigned command,
			    const void *in, size_t in_size, void *out, size_t out_size);
