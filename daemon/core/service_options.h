/* What a worker is given to serve a mount with. */
#pragma once

#include "common/config.h"

struct failures;

/* The size of the memory that the supervisor keeps for its workers. It starts as zeros, and is sparse. */
#define SERVICE_MEMORY_SIZE (128 * MIB)

struct service_options {
	struct config *config; /* the service takes it over, also on failure */
	/* Reads the configuration again, for a reload. */
	int (*reread)(void *context, struct config **config, struct error *error);
	void (*accepted)(void *context); /* what was last reread is now in force */
	void *reread_context;

	const char *mountpoint;	   /* absolute */
	int memory_fd;		   /* a memfd of SERVICE_MEMORY_SIZE */
	struct failures *failures; /* of this worker and the earlier ones */
	bool resuming;		   /* an earlier worker served this mount */
	char *const *lost;	   /* see struct store_options */
	unsigned lost_count;
	bool ignore_mismatch;
};

/* What the supervisor agreed with the kernel. */
struct connection {
	int fd;
	const char *no_passthrough; /* why the kernel will not pass through; NULL if INIT agreed on it */
	bool is_sync;		    /* mounted with "-o sync" */
	bool syncs_eagerly;	    /* syncfs or umount does not wait for the daemon: see daemon/io/eager_sync.h */
	bool can_resend;
	bool maps_uncached; /* a file that bypasses the page cache can still be mapped (Linux 6.6) */
	pid_t supervisor;
	unsigned restarts; /* workers before this one */
};
