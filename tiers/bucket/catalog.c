/* A catalog's directory: buckets/TIER on a local device. A new copy is made under another name, and is complete and
 * durable before it gets its own. It then outranks the old one, which goes last. */
#include "tiers/bucket/private.h"
#include "tiers/files.h"
#include "tiers/store/marker.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#define LARGEST_FILE (128 * MIB)
#define DRAFT_PREFIX "." /* no tier's name begins so */

enum { NAME_SIZE = TIER_NAME_SIZE + 16 };

static const char *const folders[] = {"objects", DELETED_DIRECTORY, "lost+found"};

char *catalog_path(const struct device *host, const char *tier, char path[PATH_MAX])
{
	snprintf(path, PATH_MAX, "%s/" CATALOGS_DIRECTORY "/%s", host->path, tier);
	return path;
}

static char *name_on_host(char name[NAME_SIZE], const char *prefix, const char *tier)
{
	snprintf(name, NAME_SIZE, CATALOGS_DIRECTORY "/%s%s", prefix, tier);
	return name;
}

int64_t catalog_find(const struct device *host, const char *tier)
{
	char name[NAME_SIZE];
	struct ownership ownership;
	struct stat status;
	AUTO_CLOSE int fd = directory_open(host->root_fd, name_on_host(name, "", tier));
	int result = fd < 0 ? fd : sys_stat(fd, MARKER_FILE, &status) ?: ownership_load(fd, &ownership);

	return result ?: ownership.moves;
}

/* Returns a descriptor. */
static int make_folders(struct device *host, const char *name)
{
	AUTO_CLOSE int parent = directory_make(host->root_fd, CATALOGS_DIRECTORY);
	int root = parent < 0 ? parent : directory_make(host->root_fd, name);

	device_note_change(host);
	for (size_t i = 0; root >= 0 && i < ARRAY_SIZE(folders); i++) {
		AUTO_CLOSE int fd = directory_make(root, folders[i]);

		if (fd < 0) {
			close(root);
			return fd;
		}
	}
	return root;
}

int catalog_create(struct device *host, const char *tier)
{
	char name[NAME_SIZE];
	AUTO_CLOSE int root = make_folders(host, name_on_host(name, "", tier));

	return MIN(root, 0);
}

/* The marker goes first, since without it the rest counts for nothing. */
static int remove_tree(struct device *host, const char *name)
{
	AUTO_CLOSE int root = directory_open(host->root_fd, name);

	if (root < 0)
		return root == -ENOENT ? 0 : root;
	device_note_change(host);
	int result = file_remove(root, MARKER_FILE) ?: sys_sync_dir(root);
	for (size_t i = 0; result == 0 && i < ARRAY_SIZE(folders); i++) {
		result = directory_empty(root, folders[i]);
		unlinkat(root, folders[i], AT_REMOVEDIR);
	}
	if (result == 0)
		result = directory_empty(root, ".");
	if (result == 0 && unlinkat(host->root_fd, name, AT_REMOVEDIR) < 0)
		return -errno;
	unlinkat(host->root_fd, CATALOGS_DIRECTORY, AT_REMOVEDIR); /* unless it has others */
	return result;
}

int catalog_remove(struct device *host, const char *tier)
{
	char name[NAME_SIZE];

	return remove_tree(host, name_on_host(name, "", tier));
}

struct folder_pair {
	int from, to;
};

/* The time is kept because recovery compares it with the file's. */
static int copy_file(void *context, const char *entry)
{
	const struct folder_pair *pair = context;
	AUTO_FREE char *bytes = NULL;
	struct stat status;
	ssize_t size = sys_stat(pair->from, entry, &status) ?: file_load(pair->from, entry, LARGEST_FILE, &bytes);
	AUTO_CLOSE int fd = size < 0 ? (int)size : sys_open(pair->to, entry, O_WRONLY | O_CREAT | O_EXCL, 0600);
	int result = fd < 0 ? fd : sys_write(fd, bytes, size, 0);

	if (result == 0 && futimens(fd, (struct timespec[]){status.st_atim, status.st_mtim}) < 0)
		return -errno;
	return result;
}

static int copy_tree(int from, int to)
{
	int result = copy_file(&(struct folder_pair){from, to}, MARKER_FILE);

	for (size_t i = 0; result == 0 && i < ARRAY_SIZE(folders); i++) {
		AUTO_CLOSE int source = directory_open(from, folders[i]);
		AUTO_CLOSE int target = source < 0 ? source : directory_open(to, folders[i]);

		result = target < 0 ? target
				    : directory_each(source, ".", copy_file, &(struct folder_pair){source, target});
	}
	return result ?: sys_sync_all(to);
}

/* Once the copy has its name, the next start would choose it. So if that cannot be synced, the name is taken back. */
static int publish(struct device *host, int root, const char *draft, const char *name)
{
	int result = sys_rename(host->root_fd, draft, host->root_fd, name, 0) ?: directory_sync_entry(root);

	if (result < 0 && remove_tree(host, name) < 0)
		log_error("cannot remove the unused catalog %s/%s; remove it before the next mount", host->path, name);
	return result;
}

/* The device's descriptors keep their numbers, so that other threads can use them throughout. */
static int switch_to_copy(struct device *device, struct device *host, const char *draft, const char *name)
{
	struct bucket *bucket = device->bucket;
	struct ownership ownership;
	char path[PATH_MAX];

	LOCKED(&bucket->catalog_lock);
	AUTO_CLOSE int root = remove_tree(host, name) ?: remove_tree(host, draft) ?: make_folders(host, draft);
	AUTO_CLOSE int objects = root < 0 ? root : directory_open(root, "objects");
	if (objects < 0)
		return objects;
	int result = copy_tree(device->root_fd, root)
			     ?: ownership_hand_on(bucket, root, catalog_path(host, bucket->tier, path), &ownership)
					?: publish(host, root, draft, name);
	if (result < 0)
		return result;
	TEMP_FAILURE_RETRY(dup3(root, device->root_fd, O_CLOEXEC));
	TEMP_FAILURE_RETRY(dup3(objects, device->objects_fd, O_CLOEXEC));
	bucket->ownership = ownership;
	device->host = host;
	return 0;
}

int catalog_move(struct device *device, struct device *host)
{
	char name[NAME_SIZE], draft[NAME_SIZE];
	struct device *former = device->host;

	name_on_host(name, "", device->bucket->tier);
	name_on_host(draft, DRAFT_PREFIX, device->bucket->tier);
	int result = switch_to_copy(device, host, draft, name);
	if (remove_tree(result < 0 ? host : former, result < 0 ? draft : name) < 0)
		log_warning("cannot remove an unused catalog in %s", result < 0 ? host->path : former->path);
	return result;
}
