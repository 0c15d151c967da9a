/* Sends a directory ioctl, and fails if the mount refuses it, which libkeigo would hide.
 *
 *   dir-ioctl DIR stall                  reports that the engine's writes have stopped
 *   dir-ioctl DIR context CONTEXT FILE   tags this thread, then creates FILE */
#include "common/ioctl.h"

#include <err.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static void create_tagged(int directory, const char *context, const char *file)
{
	struct keigo_ioc_context tag = {""};

	snprintf(tag.context, sizeof(tag.context), "%s", context);
	if (ioctl(directory, KEIGO_IOC_SET_CONTEXT, &tag) < 0)
		err(1, "context");
	int fd = open(file, O_WRONLY | O_CREAT | O_EXCL, 0644);
	if (fd < 0 || write(fd, "x", 1) != 1 || close(fd) < 0)
		err(1, "%s", file);
}

int main(int argc, char **argv)
{
	if (!(argc == 3 && strcmp(argv[2], "stall") == 0) && !(argc == 5 && strcmp(argv[2], "context") == 0))
		errx(2, "usage: dir-ioctl DIR stall | dir-ioctl DIR context CONTEXT FILE");
	int directory = open(argv[1], O_RDONLY | O_DIRECTORY);
	if (directory < 0)
		err(1, "%s", argv[1]);
	if (argc == 5)
		create_tagged(directory, argv[3], argv[4]);
	else if (ioctl(directory, KEIGO_IOC_STALL, &(struct keigo_ioc_stall){KEIGO_IOC_STALL_STOPPED}) < 0)
		err(1, "stall");
	return close(directory) < 0;
}
