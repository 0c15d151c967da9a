/* The ioctls and xattrs of a mount. This is a released ABI: add to it, and change nothing. */
#pragma once

#include <stdint.h>
#include <sys/ioctl.h>

#define KEIGO_XATTR_CONTEXT "user.keigo.context"
#define KEIGO_XATTR_TIER "user.keigo.tier"
#define KEIGO_XATTR_ROLE "user.keigo.role"
#define KEIGO_XATTR_LEVEL "user.keigo.level"
#define KEIGO_XATTR_ROOM "user.keigo.room"     /* of a directory: the bytes by which L0 may grow, in decimal */
#define KEIGO_XATTR_BUFFER "user.keigo.buffer" /* likewise, if the tier were empty and nothing were read */
#define KEIGO_XATTR_SOCKET "user.keigo.socket" /* the path of the control socket */
#define KEIGO_XATTR_DIRECT "user.keigo.direct" /* the path of the direct route's socket */
#define KEIGO_XATTR_NOTICE "user.keigo.notice" /* which feature is off for the caller, and why; absent if none */
#define KEIGO_XATTR_SECTOR "user.keigo.sector" /* KEIGO_SECTOR, in decimal */

/* O_DIRECT transfers that are aligned to this work on every route, whatever sectors the tiers have. */
#define KEIGO_SECTOR 512

enum { KEIGO_IOC_TYPE = 0xb9 };

/* On any directory: the context of the files that the calling thread creates from now on. "" clears it. */
struct keigo_ioc_context {
	char context[32]; /* ends in a zero byte */
};
#define KEIGO_IOC_SET_CONTEXT _IOW(KEIGO_IOC_TYPE, 0x40, struct keigo_ioc_context)

/* On a database's directory: whether its engine is holding writes back. */
enum { KEIGO_IOC_STALL_NONE, KEIGO_IOC_STALL_DELAYED, KEIGO_IOC_STALL_STOPPED };
struct keigo_ioc_stall {
	uint32_t state;
};
#define KEIGO_IOC_STALL _IOW(KEIGO_IOC_TYPE, 0x41, struct keigo_ioc_stall)

/* On any file or directory, for a process that cannot reach the direct route's socket. It listens on the abstract
 * SOCK_SEQPACKET socket that `name` gives. The daemon connects, sends `secret`, and goes on as common/direct.h says. */
struct keigo_ioc_call_back {
	uint64_t name, secret;
};
#define KEIGO_IOC_CALL_BACK _IOW(KEIGO_IOC_TYPE, 0x42, struct keigo_ioc_call_back)
#define KEIGO_CALL_BACK_NAME "keigofs-%016llx"

/* Numbers from 0x50 up, on regular files, are the direct route's: see common/direct.h. */
