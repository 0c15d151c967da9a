#include "tiers/suitability.h"

#include "common/mounts.h"
#include "tiers/files.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <libmount.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define TRIAL_DRAFT TRIAL_FILE ".new"

/* File systems whose fsync is not durable. No test can show that, so they are recognised in the mount table. s3fs and
 * GeeseFS are not listed, because their fsync does upload. */
static const struct known_mount {
	const char *type;   /* or, where that is plain "fuse", */
	const char *source; /* the name in place of a device */
	const char *flaw;
} known_mounts[] = {
	{"fuse.rclone", NULL, "rclone's fsync uploads nothing"},
	{"fuse.goofys", NULL, "goofys's fsync uploads nothing"},
	{"fuse.gcsfuse", NULL, "gcsfuse's fsync does not store a file that is written in order"},
	{"fuse", "blobfuse", "blobfuse's fsync uploads nothing"},
	{"fuse", "blobfuse2", "blobfuse2's fsync uploads only under settings that cannot be seen from outside"},
	{"fuse", "mountpoint-s3", "Mountpoint for Amazon S3 cannot change a file once it has been synced"},
};

static const char *known_flaw(const char *type, const char *source)
{
	for (const struct known_mount *known = known_mounts; known < known_mounts + ARRAY_SIZE(known_mounts); known++)
		if (!strcmp(type, known->type) && (!known->source || !strcmp(source, known->source)))
			return known->flaw;
	return NULL;
}

struct mount_search {
	dev_t file_system;
	const char *flaw;
};

static void match_mount(void *context, struct libmnt_fs *entry)
{
	struct mount_search *search = context;

	if (!search->flaw && mnt_fs_get_devno(entry) == search->file_system)
		search->flaw = known_flaw(mnt_fs_get_fstype(entry) ?: "", mnt_fs_get_source(entry) ?: "");
}

static const char *flaw_of_mount(dev_t file_system)
{
	struct mount_search search = {.file_system = file_system};

	mount_table_each(OWN_MOUNT_TABLE, match_mount, &search);
	return search.flaw;
}

struct trial {
	int directory, fd;
};

static int expect(const struct trial *trial, const char *text)
{
	char found[16];
	ssize_t size = sys_read(trial->fd, found, sizeof(found), 0);

	if (size < 0)
		return (int)size;
	return (size_t)size == strlen(text) && !memcmp(found, text, size) ? 0 : -EBADMSG;
}

static int create(struct trial *trial)
{
	trial->fd = sys_open(trial->directory, TRIAL_DRAFT, O_RDWR | O_CREAT | O_EXCL | O_NOFOLLOW, 0600);
	return MIN(trial->fd, 0);
}

static int write_and_sync(struct trial *trial)
{
	return sys_write(trial->fd, "abcd", 4, 0) ?: sys_sync(trial->fd);
}

static int read_back(struct trial *trial)
{
	return expect(trial, "abcd");
}

static int append(struct trial *trial)
{
	return sys_write(trial->fd, "efgh", 4, 4) ?: expect(trial, "abcdefgh");
}

static int rename_draft(struct trial *trial)
{
	cleanup_close(&trial->fd);
	trial->fd = -1;
	return sys_rename(trial->directory, TRIAL_DRAFT, trial->directory, TRIAL_FILE, 0);
}

static int overwrite(struct trial *trial)
{
	trial->fd = sys_open(trial->directory, TRIAL_FILE, O_RDWR | O_NOFOLLOW, 0);
	return trial->fd < 0 ? trial->fd : sys_write(trial->fd, "XY", 2, 2) ?: expect(trial, "abXYefgh");
}

static int shorten(struct trial *trial)
{
	return sys_truncate(trial->fd, 5) ?: sys_sync(trial->fd) ?: expect(trial, "abXYe");
}

static int remove_files(struct trial *trial)
{
	cleanup_close(&trial->fd);
	trial->fd = -1;
	return file_remove(trial->directory, TRIAL_DRAFT) ?: file_remove(trial->directory, TRIAL_FILE);
}

static const struct step {
	int (*run)(struct trial *trial);
	const char *purpose;
} steps[] = {
	{create, "create a file for reading and writing"},
	{write_and_sync, "write and sync a file"},
	{read_back, "read a file that is being written"},
	{append, "append to a file that has been synced"},
	{rename_draft, "rename a file"},
	{overwrite, "change a file in place"},
	{shorten, "truncate a file"},
	{remove_files, "remove a file"},
};

static bool is_lasting(int error)
{
	return error == -EPERM || error == -ENOTSUP || error == -ENOSYS || error == -EINVAL || error == -ESPIPE ||
	       error == -EBADF || error == -EXDEV || error == -EBADMSG;
}

static bool fails_trial(int directory, char flaw[FLAW_SIZE])
{
	struct trial trial = {directory, -1};
	const struct step *step = steps;
	int result = 0;

	UNUSED int left = remove_files(&trial);
	while (step < steps + ARRAY_SIZE(steps) && !(result = step->run(&trial)))
		step++;
	if (result)
		left = remove_files(&trial);
	if (!is_lasting(result))
		return false;
	snprintf(flaw, FLAW_SIZE, "its file system cannot %s (%s)", step->purpose,
		 result == -EBADMSG ? "other bytes came back" : strerror(-result));
	return true;
}

bool suitability_find_flaw(int directory, bool may_write, char flaw[FLAW_SIZE])
{
	struct stat status;
	const char *known = sys_stat(directory, NULL, &status) == 0 ? flaw_of_mount(status.st_dev) : NULL;

	if (known)
		snprintf(flaw, FLAW_SIZE, "%s", known);
	return known || (may_write && fails_trial(directory, flaw));
}
