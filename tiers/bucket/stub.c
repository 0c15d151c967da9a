/* Stubs. docs/format.md has their layout. */
#include "tiers/bucket/private.h"
#include "tiers/files.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <time.h>
#include <unistd.h>
#include <xxhash.h>

#define HEADING "keigofs stub\nkey "

enum { PIECE = 128 * 1024 };

static void format_header(char text[STUB_HEADER], const struct stub *stub)
{
	memset(text, 0, STUB_HEADER);
	int length = snprintf(text, STUB_HEADER, HEADING "%s\nsize %" PRIx64 "\ntail %" PRIx64 " %" PRIx64 "\n",
			      stub->key, stub->size, stub->tail_start, stub->tail_checksum);
	snprintf(text + length, STUB_HEADER - length, "end %" PRIx64 "\n", (uint64_t)XXH3_64bits(text, length));
}

/* Parses leniently, then accepts the header only if formatting the result gives it back. */
int stub_read(int fd, struct stub *stub)
{
	char text[STUB_HEADER + 16] = "", again[STUB_HEADER];
	ssize_t got = sys_read(fd, text, STUB_HEADER, 0);
	char *at = text + strlen(HEADING);
	size_t length = strcspn(at, "\n");

	if (got < 0)
		return (int)got;
	if (length >= KEY_SIZE)
		return -EBADMSG;
	*stub = (struct stub){0};
	memcpy(stub->key, at, length);
	stub->size = strtoull(at + length + strlen("\nsize "), &at, 16);
	stub->tail_start = strtoull(at + strlen("\ntail "), &at, 16);
	stub->tail_checksum = strtoull(at, NULL, 16);
	format_header(again, stub);
	return memcmp(text, again, STUB_HEADER) == 0 && stub->tail_start <= stub->size ? 0 : -EBADMSG;
}

int stub_load(int directory, const char *entry, struct stub *stub)
{
	AUTO_CLOSE int fd = sys_open(directory, entry, O_RDONLY | O_NOFOLLOW | O_NONBLOCK, 0);

	return fd < 0 ? fd : stub_read(fd, stub);
}

void stub_describe(const struct stub *stub, struct stat *status)
{
	status->st_size = (off_t)stub->size;
	status->st_blocks = (blkcnt_t)(round_up(stub->size, OBJECT_ALIGN) / 512);
}

bool stub_name_of_key(const char *key, struct object_name *name)
{
	enum { TAG_LENGTH = 17 }; /* with its dot */
	char entry[KEY_SIZE];

	if (strncmp(key, OBJECT_KEYS, strlen(OBJECT_KEYS)) != 0 || strlen(key) >= KEY_SIZE)
		return false;
	const char *id = key + strlen(OBJECT_KEYS), *tag = strchr(id, '.');
	if (!tag || strspn(tag + 1, "0123456789abcdef") != TAG_LENGTH - 1 || tag[TAG_LENGTH] != '.')
		return false;
	snprintf(entry, sizeof(entry), "%.*s%s", (int)(tag - id), id, tag + TAG_LENGTH);
	return object_name_parse(entry, name) && name->kind == OBJECT_HOME;
}

/* Checksums `length` bytes of `from`, and unless `to` is negative writes them there behind the header. */
static int pass_tail(int from, uint64_t offset, uint64_t length, int to, uint64_t *checksum)
{
	AUTO_FREE char *buffer = malloc(PIECE);
	struct digest *digest = digest_create();
	int result = buffer && digest ? 0 : -ENOMEM;

	for (uint64_t done = 0; result == 0 && done < length; done += PIECE) {
		size_t size = MIN(length - done, (uint64_t)PIECE);
		ssize_t got = sys_read(from, buffer, size, offset + done);

		if (got != (ssize_t)size) {
			result = got < 0 ? (int)got : -EBADMSG;
			break;
		}
		digest_add(digest, buffer, size);
		result = to < 0 ? 0 : sys_write(to, buffer, size, STUB_HEADER + done);
	}
	if (result == 0)
		*checksum = digest_value(digest);
	digest_destroy(digest);
	return result;
}

bool stub_tail_is_at(int fd, uint64_t offset, const struct stub *stub)
{
	uint64_t checksum;

	return pass_tail(fd, offset, stub->size - stub->tail_start, -1, &checksum) == 0 &&
	       checksum == stub->tail_checksum;
}

static uint64_t room_of(const struct stat *status)
{
	return round_up(status->st_size, OBJECT_ALIGN);
}

/* The tail only saves requests, so a full disk gets a stub without one. Moving files away is what empties it. */
static int fill(int fd, struct stub *stub, int source)
{
	char header[STUB_HEADER];
	int result = pass_tail(source, stub->tail_start, stub->size - stub->tail_start, fd, &stub->tail_checksum);

	if (result < 0) {
		stub->tail_start = stub->size;
		result = sys_truncate(fd, 0);
	}
	format_header(header, stub);
	return result ?: sys_write(fd, header, sizeof(header), 0) ?: sys_sync(fd);
}

int stub_create(struct bucket *bucket, const struct object_name *name, struct stub *stub, int source)
{
	struct device *device = bucket->device;
	char entry[OBJECT_NAME_SIZE];
	struct stat status;

	LOCKED(&bucket->catalog_lock);
	AUTO_CLOSE int fd =
		sys_open(device->objects_fd, object_name_format(entry, name), O_RDWR | O_CREAT | O_EXCL, 0600);
	if (fd < 0)
		return fd;
	device_entries_changed(device);
	int result = fill(fd, stub, source);
	if (sys_stat(fd, NULL, &status) == 0)
		bucket->local_bytes += room_of(&status);
	return result ?: device_sync_entries(device);
}

/* An unfinished upload is deleted at once. A request of it may still be on its way and arrive after that, so it is
 * deleted once more, like any file. */
static int schedule_deletion(struct bucket *bucket, const struct stub *stub, bool is_unfinished)
{
	struct deletion deletion = {.time = is_unfinished ? 0 : time(NULL), .size = stub->size};

	memcpy(deletion.key, stub->key, KEY_SIZE);
	int result = deletion_add(bucket, &deletion);
	if (result == 0 && is_unfinished) {
		deletion.time = time(NULL);
		deletion.size = 0;
		result = deletion_add(bucket, &deletion);
	}
	return result ?: deletions_sync(bucket);
}

int stub_remove(struct bucket *bucket, const struct object_name *name)
{
	int objects = bucket->device->objects_fd;
	char entry[OBJECT_NAME_SIZE];
	struct stat status;
	struct stub stub;
	int result = sys_stat(objects, object_name_format(entry, name), &status);

	if (result < 0)
		return result == -ENOENT ? 0 : result;
	result = stub_load(objects, entry, &stub);
	if (result == 0)
		result = schedule_deletion(bucket, &stub, name->kind == OBJECT_PART);
	if (result == 0 || result == -EBADMSG)
		result = file_remove(objects, entry);
	if (result == 0)
		bucket->local_bytes = less_or_zero(bucket->local_bytes, room_of(&status));
	return result;
}

int bucket_locate(struct device *device, const struct object_name *name, char *url, size_t size)
{
	char entry[OBJECT_NAME_SIZE];
	struct stub stub;
	int result = stub_load(device->objects_fd, object_name_format(entry, name), &stub);

	if (result == 0)
		snprintf(url, size, "%s/%s", device->path, stub.key);
	return result;
}
