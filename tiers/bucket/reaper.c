/* Deferred deletes. Each is an empty file in the catalog's deleted/, whose name says it all. A thread carries out those
 * that are due, renews the marker, and finds out when a store that was down is back.
 *
 * A batch is chosen, and the removal of its stubs synced, before the marker is renewed. So any snapshot that needs one
 * of its objects has an older token than the marker, and is checked against the store when it is mounted. */
#include "tiers/bucket/private.h"
#include "tiers/files.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <string.h>
#include <time.h>
#include <unistd.h>

#define ROUND (500 * MILLISECOND)
#define RENEWAL (3600 * SECOND)
#define LONGEST_BACK_OFF (60 * SECOND)

/* A note may wait this fraction of the retention for others, since each batch costs two requests. */
enum { BATCH = 1000, GATHERING_SHARE = 64, NOTE_SIZE = KEY_SIZE + 64 };

static char *note_path(char path[NOTE_SIZE], const struct deletion *deletion)
{
	snprintf(path, NOTE_SIZE, DELETED_DIRECTORY "/%" PRIx64 ".%" PRIx64 ".%s", deletion->time, deletion->size,
		 deletion->key + strlen(OBJECT_KEYS));
	return path;
}

bool deletion_parse(const char *entry, struct deletion *deletion)
{
	struct object_name name;
	char *at;

	deletion->time = (int64_t)(strtoull(entry, &at, 16) & (INT64_MAX / 2));
	if (*at != '.')
		return false;
	deletion->size = strtoull(at + 1, &at, 16);
	return *at == '.' && snprintf(deletion->key, KEY_SIZE, OBJECT_KEYS "%s", at + 1) < KEY_SIZE &&
	       stub_name_of_key(deletion->key, &name);
}

/* A note's time is rounded down, hence the extra second. */
static int64_t due_time(const struct bucket *bucket, const struct deletion *deletion)
{
	return deletion->time + (bucket->retention ? bucket->retention / SECOND + 1 : 0);
}

static void expect(struct bucket *bucket, const struct deletion *deletion)
{
	int64_t due = due_time(bucket, deletion) + bucket->retention / SECOND / GATHERING_SHARE;

	bucket->next_due = MIN(bucket->next_due, due);
}

int deletion_add(struct bucket *bucket, const struct deletion *deletion)
{
	char path[NOTE_SIZE];
	AUTO_CLOSE int fd =
		sys_open(bucket->device->root_fd, note_path(path, deletion), O_WRONLY | O_CREAT | O_EXCL, 0600);

	if (fd < 0)
		return fd == -EEXIST ? 0 : fd;
	bucket->deleted_bytes += deletion->size;
	expect(bucket, deletion);
	return 0;
}

int deletions_sync(struct bucket *bucket)
{
	AUTO_CLOSE int fd = directory_open(bucket->device->root_fd, DELETED_DIRECTORY);

	return fd < 0 ? fd : sys_sync_dir(fd);
}

struct batch {
	struct bucket *bucket;
	uint64_t bytes;
	size_t count;
	struct deletion due[BATCH];
};

/* A crash can leave both a stub and its note, and a rebuild may then take the stub into use. */
static bool has_stub(struct bucket *bucket, const char *key)
{
	char entry[OBJECT_NAME_SIZE];
	struct object_name name;
	struct stub stub;

	if (!stub_name_of_key(key, &name))
		return true;
	int result = stub_load(bucket->device->objects_fd, object_name_format(entry, &name), &stub);
	return result == 0 ? !strcmp(stub.key, key) : result != -ENOENT;
}

static int consider(void *context, const char *entry)
{
	struct batch *batch = context;
	struct bucket *bucket = batch->bucket;
	struct deletion deletion;

	if (!deletion_parse(entry, &deletion))
		return 0;
	bool is_due = batch->count < BATCH && due_time(bucket, &deletion) <= time(NULL);
	if (is_due && has_stub(bucket, deletion.key))
		return 0;
	batch->bytes += deletion.size;
	if (is_due && !bucket_has_open(bucket, deletion.key))
		batch->due[batch->count++] = deletion;
	else
		expect(bucket, &deletion);
	return 0;
}

static int choose_batch(struct bucket *bucket, struct batch *batch)
{
	LOCKED(&bucket->catalog_lock);
	bucket->next_due = INT64_MAX;
	int result = directory_each(bucket->device->root_fd, DELETED_DIRECTORY, consider, batch);
	if (result == 0)
		bucket->deleted_bytes = batch->bytes;
	return result || !batch->count ? result : device_sync_removals(bucket->device);
}

/* The note's removal is not synced: deleting again does no harm. */
static int carry_out(struct bucket *bucket, const struct deletion *deletion, struct s3_call *call)
{
	bool may_be_unfinished = !deletion->time || !deletion->size;
	char path[NOTE_SIZE];
	int result = may_be_unfinished ? s3_abort_uploads(bucket->s3, deletion->key, call) : 0;

	if (result >= 0)
		result = s3_delete(bucket->s3, deletion->key, call);
	if (result < 0)
		return result;
	LOCKED(&bucket->catalog_lock);
	if (file_remove(bucket->device->root_fd, note_path(path, deletion)) == 0)
		bucket->deleted_bytes = less_or_zero(bucket->deleted_bytes, deletion->size);
	return 0;
}

/* Renews the marker if `renews` or anything is due, and deletes that if this is the owner. */
static int reap(struct bucket *bucket, bool renews, struct s3_call *call)
{
	AUTO_FREE struct batch *batch = calloc(1, sizeof(*batch));

	if (!batch)
		return error_set(&call->error, -ENOMEM, "out of memory");
	batch->bucket = bucket;
	LOCKED(&bucket->owner_lock);
	int result = choose_batch(bucket, batch);
	if (result < 0)
		return error_set(&call->error, result, "cannot use the catalog in %s: %s", bucket->device->host->path,
				 strerror(-result));
	int standing = renews || batch->count ? owner_renew(bucket, bucket->volume_id, false, call) : 0;
	if (standing != BUCKET_OWNER)
		return MIN(standing, 0);
	/* One object that the store refuses to delete must not keep the others. */
	for (size_t i = 0; i < batch->count && result != -EAGAIN && !bucket->cancelled; i++)
		result = carry_out(bucket, &batch->due[i], call) ?: result;
	return result;
}

static int add_room(void *context, const char *entry)
{
	struct bucket *bucket = context;
	struct stat status;

	if (sys_stat(bucket->device->objects_fd, entry, &status) == 0)
		bucket->local_bytes += round_up(status.st_size, OBJECT_ALIGN);
	return 0;
}

static void measure_stubs(struct bucket *bucket)
{
	LOCKED(&bucket->catalog_lock);
	bucket->local_bytes = 0;
	UNUSED int result = directory_each(bucket->device->root_fd, "objects", add_room, bucket);
}

static bool await_round(struct bucket *bucket)
{
	int64_t deadline = clock_now() + ROUND;

	prefetch_release(bucket, NULL);
	LOCKED(&bucket->read_lock);
	while (!bucket->cancelled && cond_wait_until(&bucket->changed, &bucket->read_lock, deadline))
		continue;
	return !bucket->cancelled;
}

static void *run(void *argument)
{
	struct bucket *bucket = argument;
	int64_t renew_at = 0, back_off = 0;

	measure_stubs(bucket);
	do {
		struct s3_call call = {.patience = BUCKET_PATIENCE, .cancel = &bucket->cancelled};

		if (atomic_exchange(&bucket->owes_renewal, false))
			renew_at = 0;
		bool renews = clock_now() >= renew_at;

		/* Nothing is sent to a store that is down, so only this finds out when it is back. */
		if (bucket_is_down(bucket)) {
			call.patience = 0; /* the next round is the retry */
			LOCKED(&bucket->owner_lock);
			if (bucket_look(bucket, bucket->volume_id, &call) < 0)
				bucket_note_failure(bucket, &call);
		} else if (renews ||
			   (!back_off && bucket->standing == BUCKET_OWNER && time(NULL) >= bucket->next_due)) {
			int result = reap(bucket, renews, &call);

			if (result < 0)
				bucket_note_failure(bucket, &call);
			back_off = result < 0 ? MIN(MAX(2 * back_off, SECOND), LONGEST_BACK_OFF) : 0;
			bucket->cannot_delete = back_off > SECOND;
			if (renews || back_off)
				renew_at = clock_now() + (back_off ?: RENEWAL);
		}
	} while (await_round(bucket));
	return NULL;
}

int bucket_start(struct bucket *bucket, const char *volume_id)
{
	if (bucket->has_reaper)
		return 0;
	bucket->volume_id = volume_id;
	int result = thread_start(&bucket->reaper, "keigo-reaper", run, bucket);
	bucket->has_reaper = result == 0;
	return result;
}

void bucket_renew_soon(struct bucket *bucket)
{
	bucket->owes_renewal = true;
}

void reaper_stop(struct bucket *bucket)
{
	if (bucket->has_reaper)
		pthread_join(bucket->reaper, NULL);
}
