/* keigoctl sync and unmount: syncfs(2) and umount(8) that name what failed, and that work on a plain FUSE mount. */
#include "ctl/command.h"
#include "ctl/remote.h"
#include "ctl/terminal.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <spawn.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/syscall.h>
#include <sys/wait.h>
#include <unistd.h>

/* A daemon that still answers this long after the unmount is serving the volume somewhere else. */
#define LAST_ANSWER (5 * SECOND)

static int find_mount(struct invocation *invocation, struct mount *mount)
{
	struct error error;

	command_option(invocation, "", NULL);
	if (invocation->argc - optind > 1)
		return command_misuse(invocation, "name at most one mount");
	if (remote_find(invocation->mountpoint, invocation->argv[optind], mount, &error) < 0)
		return command_fail("%s", error.text);
	return EXIT_DONE;
}

/* Makes the kernel send dirty mapped pages to the daemon. The result is ignored, since the daemon reports any error. */
static void send_mapped_pages(const struct mount *mount)
{
	AUTO_CLOSE int root = open(mount->point, O_RDONLY | O_DIRECTORY | O_CLOEXEC);

	if (root >= 0)
		syncfs(root);
}

static int sync_mount(const struct mount *mount, json_t **result, struct error *error)
{
	struct progress progress = {.label = "Syncing", .counts_items = true};

	send_mapped_pages(mount);
	return remote_call(mount, &(struct call){.command = "sync", .progress = &progress}, result, error);
}

static int run_sync(struct invocation *invocation)
{
	AUTO_JSON json_t *result = NULL;
	struct mount mount;
	struct error error;
	int status = find_mount(invocation, &mount);

	if (status != EXIT_DONE)
		return status;
	if (sync_mount(&mount, &result, &error) < 0)
		return command_fail("%s", error.text);
	if (invocation->json)
		print_json(result);
	else
		printf("Synced %s; all that was written is durable.\n",
		       show_plural(member_number(result, "files"), "file").text);
	return EXIT_DONE;
}

static int unmount(const char *point, struct error *error)
{
	const char *words[] = {"fusermount3", "-u", "--", point, NULL};
	pid_t helper;
	int status;

	if (umount2(point, UMOUNT_NOFOLLOW) == 0)
		return 0;
	if (errno == EBUSY)
		return error_set(error, -EBUSY, "%s is in use; \"fuser -vm\" names the programs", point);
	if (errno != EPERM)
		return error_set(error, -errno, "cannot unmount %s: %m", point);
	if (posix_spawnp(&helper, words[0], NULL, NULL, (char *const *)words, environ) != 0 ||
	    waitpid(helper, &status, 0) != helper || status != 0)
		return error_set(error, -EPERM, "cannot unmount %s", point);
	return 0;
}

static int await_exit(const struct mount *mount, int daemon, struct error *error)
{
	struct pollfd exited = {daemon, POLLIN};

	while (poll(&exited, 1, LAST_ANSWER / MILLISECOND) <= 0) {
		AUTO_JSON json_t *status = NULL;

		if (remote_status(mount, &status, error) == 0)
			return error_set(error, -EBUSY,
					 "%s is unmounted here, but the tiers stay in use: the volume also shows "
					 "elsewhere, as a bind mount or in a container",
					 mount->point);
	}
	return 0;
}

/* A descriptor that becomes readable when the daemon's last process has gone. */
static int watch_daemon(const struct mount *mount, struct error *error)
{
	AUTO_JSON json_t *status = NULL;
	int result = remote_status(mount, &status, error);

	if (result < 0)
		return result;
	int daemon = (int)syscall(SYS_pidfd_open, (pid_t)member_number(status, "supervisor"), 0);
	if (daemon < 0)
		return error_set(error, -errno, "cannot wait for the daemon of %s: %m; run this where it was started",
				 mount->point);
	return daemon;
}

/* A failed sync is no reason to stay mounted: mounting again is how one recovers from it. */
static int run_unmount(struct invocation *invocation)
{
	AUTO_JSON json_t *result = NULL;
	struct error error, sync_error;
	struct mount mount;
	int status = find_mount(invocation, &mount);

	if (status != EXIT_DONE)
		return status;
	AUTO_CLOSE int daemon = watch_daemon(&mount, &error);
	if (daemon < 0)
		return command_fail("%s", error.text);
	int synced = sync_mount(&mount, &result, &sync_error);
	if (synced < 0)
		command_warn("%s", sync_error.text);
	if (unmount(mount.point, &error) < 0 || await_exit(&mount, daemon, &error) < 0)
		return command_fail("%s", error.text);
	if (synced < 0)
		return command_fail("%s is unmounted, but not all that was written is durable", mount.point);
	if (invocation->json)
		print_json(result);
	else
		puts("Unmounted; the tiers are no longer in use.");
	return EXIT_DONE;
}

const struct command sync_command = {
	.name = "sync",
	.arguments = "[MOUNTPOINT]",
	.summary = "Make all that was written to the volume durable",
	.help = "Like \"sync -f\", but it covers files that are still open on every kind of mount.\n"
		"Exits with 1, naming a file, if any could not be synced.\n\n"
		"Example:\n"
		"  cp -a /backup/orders /mnt/db/ && keigoctl sync /mnt/db\n",
	.run = run_sync,
};

const struct command unmount_command = {
	.name = "unmount",
	.arguments = "[MOUNTPOINT]",
	.summary = "Sync, unmount, and wait until the tiers are free",
	.help = "Like umount, but it waits for the daemon on every kind of mount, and reports.\n"
		"Exits with 1 if the mount is in use or a file could not be synced.\n\n"
		"Example:\n"
		"  keigoctl unmount /mnt/db && umount /mnt/nvme /mnt/sata\n",
	.run = run_unmount,
};
