#include "tiers/failures.h"

#include "tiers/sys.h"

struct device_failures *failures_of_device(struct failures *failures, uint32_t id)
{
	for (struct device_failures *slot = failures->devices; slot < failures->devices + FAILURE_DEVICES; slot++) {
		if (!slot->id)
			slot->id = id;
		if (slot->id == id)
			return slot;
	}
	return NULL;
}

int failures_check_map(const struct failures *failures, struct error *error)
{
	int failure = failures->map.error;

	if (!failure)
		return 0;
	return error_set(
		error, failure,
		"a sync of the map has failed, so no new worker can take over; mend its device, then mount again");
}

/* 0 if it cannot be told. */
static uint64_t inode_of(int fd)
{
	struct stat status;

	return sys_stat(fd, NULL, &status) < 0 ? 0 : status.st_ino;
}

static void raise_count(struct device_failures *failures, uint32_t wanted)
{
	uint32_t count = failures->count;

	while (count < wanted && !atomic_compare_exchange_weak(&failures->count, &count, wanted))
		continue;
}

void failures_note_file(struct device_failures *failures, int fd)
{
	uint64_t inode = inode_of(fd);

	for (uint32_t i = 0; inode && i < FAILED_FILES; i++) {
		uint64_t found = 0;

		raise_count(failures, i + 1);
		if (atomic_compare_exchange_strong(&failures->inodes[i], &found, inode) || found == inode)
			return;
	}
	failures->all_files = true;
}

bool failures_have_file(const struct device_failures *failures, int fd)
{
	if (!failures->count || failures->all_files)
		return failures->all_files;
	uint64_t inode = inode_of(fd);
	for (uint32_t i = 0; i < failures->count; i++)
		if (failures->inodes[i] == inode)
			return true;
	return !inode;
}

void failures_forget_file(struct device_failures *failures, int fd)
{
	uint64_t inode = failures->count ? inode_of(fd) : 0;

	for (uint32_t i = 0; inode && i < failures->count; i++)
		if (failures->inodes[i] == inode)
			failures->inodes[i] = 0;
}
