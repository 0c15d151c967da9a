/* Finds the mount that holds a directory. A blank disk and the empty mount point of an absent disk look alike, except
 * for the depth of the nearest mount point. */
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

/* `path` is absolute and has no symbolic links; it need not exist. Reads only the mount table and fstab. */
void mounting_find(const char *path, struct mounting *mounting);
