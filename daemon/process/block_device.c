#include "daemon/process/block_device.h"

#include "common/ioctl.h"
#include "common/log.h"

#include <errno.h>
#include <fcntl.h>
#include <linux/loop.h>
#include <stdio.h>
#include <sys/ioctl.h>
#include <sys/mman.h>
#include <unistd.h>

/* Returns a read-only descriptor. A device that is configured through one becomes read-only itself, but a kernel
 * without CONFIG_BLK_DEV_WRITE_MOUNTED refuses to mount a device that is open for writing. */
static int configure(const char *path, const struct loop_config *config)
{
	AUTO_CLOSE int writable = open(path, O_RDWR | O_CLOEXEC);

	if (writable < 0 || ioctl(writable, LOOP_CONFIGURE, config) < 0)
		return -errno;
	int loop = open(path, O_RDONLY | O_CLOEXEC);
	return loop < 0 ? -errno : loop;
}

int block_device_create(char path[BLOCK_DEVICE_PATH_SIZE])
{
	if (geteuid() != 0)
		return -EPERM;
	AUTO_CLOSE int control = open("/dev/loop-control", O_RDWR | O_CLOEXEC);
	if (control < 0)
		return -errno;
	AUTO_CLOSE int nothing = memfd_create("keigofs", MFD_CLOEXEC);
	if (nothing < 0)
		return -errno;
	struct loop_config config = {.fd = nothing, .block_size = KEIGO_SECTOR, .info.lo_flags = LO_FLAGS_AUTOCLEAR};
	int result = -EBUSY;

	/* Someone else may take a free device first, and be releasing it again (ENXIO). */
	for (int tries = 0; tries < 100 && (result == -EBUSY || result == -ENXIO); tries++) {
		int number = ioctl(control, LOOP_CTL_GET_FREE);

		if (number < 0)
			return -errno;
		snprintf(path, BLOCK_DEVICE_PATH_SIZE, "/dev/loop%d", number);
		result = configure(path, &config);
		if (result >= 0)
			return result;
		clock_sleep(MILLISECOND);
	}
	return result;
}

void block_device_hold_namespace(void)
{
	if (open("/proc/self/ns/mnt", O_RDONLY | O_CLOEXEC) < 0)
		log_debug("cannot open the mount namespace: %m");
}
