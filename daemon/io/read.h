/* Served reads. */
#pragma once

#include "daemon/core/node.h"

/* Which page cache holds what is read. It is never more than one, so that memory has each byte once. */
enum read_paging {
	PAGING_MOUNT, /* the kernel reads pages of the file into the mount's */
	PAGING_TIER,  /* the program's own ranges arrive, and the daemon reads through the tiers' page caches */
	PAGING_NONE,  /* the program has O_DIRECT */
};

/* Stands for the daemon itself, whose reads add no heat. */
enum { DAEMON_THREAD = -1 };

struct reader {
	pid_t thread; /* 0 if it cannot be seen */
	enum read_paging paging;
	bool fills_pages; /* the kernel reads for the mount's page cache; with PAGING_TIER, that is for a mapping */
};

#define DAEMON_READER ((struct reader){DAEMON_THREAD, PAGING_NONE})

/* Reads from the fastest cache that has the range, or else from the home. Short only at the end of the file. */
MUST_CHECK ssize_t read_bytes(struct volume *volume, struct node *node, struct reader reader, void *buffer, size_t size,
			      uint64_t offset);

/* SEEK_DATA or SEEK_HOLE. */
MUST_CHECK off_t read_seek(struct volume *volume, struct node *node, uint64_t offset, int whence);
