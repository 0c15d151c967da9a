#include "tiers/extents/extent_log.h"

#include "tiers/files.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/random.h>
#include <unistd.h>

static const char FOLDER[] = "extents", GEOMETRY[] = "geometry", LOG[] = "log", ERASING[] = "erasing";

/* Another layout, or a host of the other byte order, sees another number here and starts afresh. */
static const uint64_t MAGIC = UINT64_C(0x6b65696778740002);

struct stored_geometry {
	uint64_t magic;
	struct log_geometry geometry;
};

struct tally {
	int folder;
	uint64_t bytes;
};

static int tally_entry(void *context, const char *entry)
{
	struct tally *tally = context;
	struct stat status;
	int result = sys_stat(tally->folder, entry, &status);

	if (result == 0)
		tally->bytes += (uint64_t)status.st_blocks * S_BLKSIZE;
	return result;
}

uint64_t log_folder_bytes(const struct device *device)
{
	AUTO_CLOSE int folder = directory_open(device->root_fd, FOLDER);
	struct tally tally = {folder, 1};

	if (folder < 0)
		return 0;
	return directory_each(folder, ".", tally_entry, &tally) < 0 ? 1 : tally.bytes;
}

static int read_geometry(int folder, struct log_geometry *geometry)
{
	struct stored_geometry stored;
	AUTO_FREE char *bytes = NULL;
	ssize_t size = file_load(folder, GEOMETRY, sizeof(stored), &bytes);

	if (size != sizeof(stored))
		return size < 0 && size != -EFBIG ? (int)size : -ENOENT;
	memcpy(&stored, bytes, sizeof(stored));
	*geometry = stored.geometry;
	uint64_t segment = geometry->segment_size;
	bool is_plausible = segment >= 2 * EXTENT_LARGEST && segment <= GIB && segment % LOG_BLOCK == 0;
	return stored.magic == MAGIC && is_plausible ? 0 : -ENOENT;
}

int log_folder_open(const struct device *device, struct log_geometry *geometry)
{
	int folder = directory_open(device->root_fd, FOLDER);
	int result = folder < 0 ? folder : read_geometry(folder, geometry);

	if (result == 0)
		return folder;
	cleanup_close(&folder);
	return result;
}

/* Truncates before unlinking, since a client that still has the log open would keep its space allocated. */
static int remove_entry(void *context, const char *entry)
{
	int folder = *(const int *)context;
	AUTO_CLOSE int fd = sys_open(folder, entry, O_WRONLY | O_TRUNC | O_NOFOLLOW | O_NONBLOCK, 0);

	return file_remove(folder, entry);
}

int log_folder_remove(const struct device *device)
{
	AUTO_CLOSE int folder = directory_open(device->root_fd, FOLDER);

	if (folder < 0)
		return folder == -ENOENT ? 0 : folder;
	int result = directory_each(folder, ".", remove_entry, &folder);
	return result == 0 && unlinkat(device->root_fd, FOLDER, AT_REMOVEDIR) < 0 ? -errno : result;
}

int log_folder_create(const struct device *device, struct log_geometry *geometry)
{
	if (getrandom(&geometry->salt, sizeof(geometry->salt), 0) < 0)
		return -errno;
	struct stored_geometry stored = {MAGIC, *geometry};
	int result = log_folder_remove(device);
	int folder = result < 0 ? result : directory_make(device->root_fd, FOLDER);

	result = folder < 0 ? folder : file_replace(folder, "draft", GEOMETRY, &stored, sizeof(stored), true);
	if (result == 0)
		return folder;
	cleanup_close(&folder);
	return result;
}

int erasures_save(int folder, const struct erasures *erasures)
{
	return erasures ? file_replace(folder, "draft", ERASING, erasures, sizeof(*erasures), true)
			: file_remove(folder, ERASING);
}

int erasures_load(int folder, struct erasures *erasures)
{
	AUTO_FREE char *bytes = NULL;
	ssize_t size = file_load(folder, ERASING, sizeof(*erasures), &bytes);

	if (size != sizeof(*erasures))
		return size < 0 ? (int)size : -EBADMSG;
	memcpy(erasures, bytes, sizeof(*erasures));
	return 0;
}

bool log_is_in_memory(const struct device *device)
{
	return device->is_volatile || device->is_dax;
}

int log_open(const struct device *device, int folder, uint64_t segment_size, struct log *log)
{
	int direct = device->has_direct_io && !log_is_in_memory(device) ? O_DIRECT : 0;

	*log = (struct log){.segment_size = segment_size, .is_uncached = direct};
	log->fd = sys_open(folder, LOG, O_RDWR | O_CREAT | O_NOFOLLOW | direct, 0600);
	log->paged_fd = log->fd < 0 ? log->fd : sys_open(folder, LOG, O_RDONLY | O_NOFOLLOW, 0);
	int result = log->paged_fd < 0 ? log->paged_fd : sys_sync_dir(folder);
	if (result < 0) {
		log_close(log);
		return result;
	}
	posix_fadvise(log->paged_fd, 0, 0, POSIX_FADV_RANDOM);
	return 0;
}

void log_path(const struct device *device, char path[PATH_MAX])
{
	snprintf(path, PATH_MAX, "%.*s/%s/%s", PATH_MAX - 16, device->path, FOLDER, LOG);
}

void log_close(struct log *log)
{
	cleanup_close(&log->fd);
	cleanup_close(&log->paged_fd);
	log->fd = log->paged_fd = -1;
}
