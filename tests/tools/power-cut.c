/* Shuts down the ext4 or xfs of a loop device without flushing its journal. xfs_io can do the same, but it first looks
 * at every mount of the machine, and so hangs while any FUSE daemon is stopped. */
#include "common/util.h"

#include <fcntl.h>
#include <linux/major.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>

#define SHUT_DOWN _IOR('X', 125, uint32_t)

int main(int argc, char **argv)
{
	uint32_t no_log_flush = 2;
	struct stat device, directory;

	if (argc != 3) {
		fputs("usage: power-cut LOOP-DEVICE MOUNTPOINT\n", stderr);
		return 2;
	}
	AUTO_CLOSE int fd = open(argv[2], O_RDONLY | O_DIRECTORY);
	if (fd < 0 || fstat(fd, &directory) < 0 || stat(argv[1], &device) < 0 || major(device.st_rdev) != LOOP_MAJOR ||
	    directory.st_dev != device.st_rdev) {
		fprintf(stderr, "power-cut: %s is not on the loop device %s\n", argv[2], argv[1]);
		return 1;
	}
	if (ioctl(fd, SHUT_DOWN, &no_log_flush) < 0) {
		perror(argv[2]);
		return 1;
	}
	return 0;
}
