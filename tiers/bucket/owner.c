/* Who may delete objects. Copies of a volume, such as a clone or a restored snapshot, share a prefix and need many of
 * the same objects. Each may upload, since no two choose the same key, but only the owner deletes.
 *
 *  1. The store's marker has a token, which the owner replaces with a conditional write: at each start, every hour,
 *     after each thaw, and before it deletes anything. The catalog durably has the new token first.
 *  2. A catalog whose tokens are not the marker's is a guest's, until its user claims the prefix. So a copy finds out
 *     that the original has gone on, and that objects may be gone.
 *  3. A fresh copy still has the right token, and its original may only be switched off. So a catalog that is on
 *     another machine or in another directory than before does not write the marker either, until it is told to. */
#include "tiers/bucket/private.h"
#include "tiers/files.h"
#include "tiers/map/map.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <unistd.h>
#include <xxhash.h>

#define OWNER_FILE "owner"
#define MARKER_KEY "keigofs.tier"

enum { TEXT_SIZE = 1024 };

/* The hexadecimal number after `label`, or 0. */
static uint64_t number_after(const char *text, const char *label)
{
	const char *at = strstr(text, label);

	return at ? strtoull(at + strlen(label), NULL, 16) : 0;
}

int ownership_load(int catalog, struct ownership *ownership)
{
	AUTO_FREE char *text = NULL;
	ssize_t size = file_load(catalog, OWNER_FILE, TEXT_SIZE, &text);

	*ownership = (struct ownership){0};
	if (size < 0)
		return size == -ENOENT || size == -EFBIG ? 0 : (int)size;
	ownership->seen = number_after(text, "\nseen ");
	ownership->next = number_after(text, "\nnext ");
	ownership->place = number_after(text, "\nplace ");
	ownership->moves = (int64_t)(number_after(text, "\nmoves ") & INT32_MAX);
	return 0;
}

static int store_ownership(int catalog, const struct ownership *ownership)
{
	char text[TEXT_SIZE];
	int length =
		snprintf(text, sizeof(text),
			 "keigofs owner\nseen %" PRIx64 "\nnext %" PRIx64 "\nplace %" PRIx64 "\nmoves %" PRIx64 "\n",
			 ownership->seen, ownership->next, ownership->place, ownership->moves);

	return file_replace(catalog, OWNER_FILE ".new", OWNER_FILE, text, length, true);
}

/* Called with `catalog_lock`. */
static int save(struct bucket *bucket, struct ownership ownership, struct s3_call *call)
{
	int result = store_ownership(bucket->device->root_fd, &ownership);

	if (result < 0)
		return error_set(&call->error, result, "cannot write the catalog in %s: %s", bucket->device->host->path,
				 strerror(-result));
	bucket->ownership = ownership;
	return 0;
}

/* Adds the file's first bytes to the hash. Returns false if it has none, or cannot be read. */
static bool hash_file(uint64_t *hash, const char *path)
{
	AUTO_CLOSE int fd = open(path, O_RDONLY | O_CLOEXEC);
	char id[64];
	ssize_t length = fd < 0 ? 0 : read(fd, id, sizeof(id));

	if (length > 0)
		*hash = XXH3_64bits_withSeed(id, length, *hash);
	return length > 0;
}

/* A copy of the files has another inode, and a copy of the disk another machine or path. A clone may keep its machine
 * id, but not the firmware's. Only root can read that, and not every machine has one; the host name then stands in. */
static uint64_t place_of(int catalog, const char *path)
{
	struct statx status = {0};

	statx(catalog, "", AT_EMPTY_PATH, STATX_INO | STATX_BTIME, &status);
	const uint64_t inode[] = {status.stx_ino, status.stx_btime.tv_sec, status.stx_btime.tv_nsec};
	uint64_t hash = XXH3_64bits_withSeed(path, strlen(path), XXH3_64bits(inode, sizeof(inode)));
	hash_file(&hash, "/etc/machine-id");
	if (!hash_file(&hash, "/sys/class/dmi/id/product_uuid"))
		hash_file(&hash, "/proc/sys/kernel/hostname");
	return hash;
}

/* Called with `catalog_lock`. */
static uint64_t present_place(const struct bucket *bucket)
{
	char path[PATH_MAX];

	return place_of(bucket->device->root_fd, catalog_path(bucket->device->host, bucket->tier, path));
}

bool bucket_is_in_place(struct bucket *bucket)
{
	LOCKED(&bucket->catalog_lock);
	return bucket->ownership.place == present_place(bucket);
}

int ownership_hand_on(struct bucket *bucket, int catalog, const char *path, struct ownership *handed)
{
	*handed = bucket->ownership;
	handed->place = handed->place == present_place(bucket) ? place_of(catalog, path) : 0;
	handed->moves++;
	return store_ownership(catalog, handed);
}

struct marker_state {
	uint64_t token;
	struct s3_object object;
};

static enum bucket_standing judge(struct bucket *bucket, uint64_t token)
{
	LOCKED(&bucket->catalog_lock);
	if (!bucket->device || !token || (token != bucket->ownership.seen && token != bucket->ownership.next))
		return BUCKET_GUEST;
	return bucket->ownership.place == present_place(bucket) ? BUCKET_OWNER : BUCKET_MOVED;
}

static int look(struct bucket *bucket, const char *volume_id, struct marker_state *marker, struct s3_call *call)
{
	char text[TEXT_SIZE + 1] = "", line[64];

	*marker = (struct marker_state){0};
	int result = s3_get(bucket->s3, MARKER_KEY, text, TEXT_SIZE, &marker->object, call);
	if (result == -ENOENT) {
		marker->object.size = 0;
		return BUCKET_UNCLAIMED;
	}
	if (result < 0)
		return result == -EMSGSIZE ? BUCKET_FOREIGN : result;
	text[marker->object.size] = '\0';
	snprintf(line, sizeof(line), "\nvolume %s\n", volume_id);
	if (!strstr(text, line))
		return BUCKET_FOREIGN;
	marker->token = number_after(text, "\nowner ");
	return (int)judge(bucket, marker->token);
}

int bucket_look(struct bucket *bucket, const char *volume_id, struct s3_call *call)
{
	struct marker_state marker;
	int standing = look(bucket, volume_id, &marker, call);

	if (standing >= 0)
		bucket->standing = standing;
	return standing;
}

/* Durably records the token that the marker is about to get. While the last write may still arrive, its token is used
 * again, or its arrival would make a guest of the owner. Returns whether that is so, or an error. */
static int choose_token(struct bucket *bucket, uint64_t present, uint64_t *token, struct s3_call *call)
{
	LOCKED(&bucket->catalog_lock);
	struct ownership ownership = bucket->ownership;
	uint64_t place = present_place(bucket);
	bool repeats = ownership.place == place && ownership.next && present == ownership.seen;
	int result = repeats ? 0 : bucket_random(&ownership.next);

	ownership.seen = present;
	ownership.place = place;
	*token = ownership.next;
	return result ?: save(bucket, ownership, call) ?: repeats;
}

/* A snapshot may know a token that is used again, so a new one follows it at once. */
static int write_marker(struct bucket *bucket, const char *volume_id, struct marker_state *marker, struct s3_call *call)
{
	for (int repeats = true; repeats;) {
		char text[TEXT_SIZE], condition[S3_TAG_SIZE];

		repeats = choose_token(bucket, marker->token, &marker->token, call);
		if (repeats < 0)
			return repeats;
		int length = snprintf(text, sizeof(text), "keigofs tier\nformat %d\nvolume %s\nowner %" PRIx64 "\n",
				      FORMAT_VERSION, volume_id, marker->token);
		snprintf(condition, sizeof(condition), "%s", marker->object.size ? marker->object.tag : S3_IF_ABSENT);
		int result = s3_put(bucket->s3, MARKER_KEY, text, length, condition, &marker->object, call);
		if (result < 0)
			return result;
		marker->object.size = length;
	}
	return BUCKET_OWNER;
}

static int is_home(UNUSED void *context, UNUSED const char *entry, const struct object_name *name)
{
	return name && name->kind == OBJECT_HOME;
}

int owner_renew(struct bucket *bucket, const char *volume_id, bool forced, struct s3_call *call)
{
	struct marker_state marker;
	int standing = look(bucket, volume_id, &marker, call);

	/* If the marker has been removed from a prefix that is in use, nothing tells which copy of the volume owned it.
	 */
	bool is_free = standing == BUCKET_UNCLAIMED && object_scan(bucket->device, is_home, NULL) == 0;
	if (standing == BUCKET_OWNER || is_free || (forced && standing >= 0 && standing != BUCKET_FOREIGN))
		standing = write_marker(bucket, volume_id, &marker, call);
	if (standing >= 0)
		bucket->standing = standing;
	return standing;
}

int bucket_renew(struct bucket *bucket, const char *volume_id, struct s3_call *call)
{
	LOCKED(&bucket->owner_lock);
	return owner_renew(bucket, volume_id, false, call);
}
