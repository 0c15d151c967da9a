/* Which mount a directory lies on. A blank disk and the bare mount point of an absent one look alike from inside;
 * they differ in how deep the nearest mount point is. */
#pragma once

#include <limits.h>
#include <stdbool.h>

struct mounting {
	char point[PATH_MAX]; /* where the directory's file system is mounted, or by fstab should be */
	unsigned depth;	      /* the components of the point where it is mounted: 0 for "/" */
	/* The components of the directory's path within its own file system. Behind a bind mount, as in a container,
	 * `depth` is the same whether or not the host has the disk mounted, but this is not. */
	unsigned inner_depth;
	bool is_awaited; /* fstab has a deeper mount, which is not there */
};

/* `path` is absolute and has no links; it need not exist. Touches no file system but that of the tables. */
void mounting_find(const char *path, struct mounting *mounting);
