#include "client/direct/notice.h"

#include "common/ioctl.h"
#include "common/notices.h"
#include "common/util.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>
#include <sys/xattr.h>

enum { MOUNTS_REMEMBERED = 32 };

static bool is_first_time(dev_t mount)
{
	static dev_t told[MOUNTS_REMEMBERED];
	static unsigned count;

	for (unsigned i = 0; i < count; i++)
		if (told[i] == mount)
			return false;
	if (count == MOUNTS_REMEMBERED)
		return false;
	told[count++] = mount;
	return true;
}

/* Print only if descriptor 2 is still the file that "keigoctl run" saw. The program may have closed it and opened a
 * table under that number. */
static bool is_wanted(void)
{
	const char *wanted = secure_getenv(NOTICES_VARIABLE);
	char actual[NOTICES_VALUE_SIZE];

	return wanted && notices_destination(actual) && strcmp(wanted, actual) == 0;
}

void notice_give(dev_t mount, int fd, int result)
{
	char text[512];

	if (!is_wanted() || !is_first_time(mount))
		return;
	ssize_t length = fgetxattr(fd, KEIGO_XATTR_NOTICE, text, sizeof(text));
	if (length > 0)
		dprintf(STDERR_FILENO, "keigoctl run: %.*s\n", (int)length, text);
	if (result == -ENETUNREACH)
		dprintf(STDERR_FILENO, "keigoctl run: the direct route is off: " NOTICE_UNREACHED "\n");
	else if (result < 0)
		dprintf(STDERR_FILENO, "keigoctl run: the direct route is off: cannot reach the daemon: %s\n",
			result == -EPROTO ? "it is of another version, or has too many clients of this user"
					  : strerror(-result));
}
