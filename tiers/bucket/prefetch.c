/* Reading ahead. A request costs the same whatever its size, so a sequential reader is served from large buffers, each
 * fetched by a thread of its own.
 *
 *  1. A bucket's buffers together stay under its memory limit. As they near it, readers get smaller ones and none
 *     ahead, and at last none at all. A buffer that is being read is not given up, so nothing is fetched over and over.
 *  2. A scan that starts inside a file may be short, so its first buffer is small. */
#include "common/task.h"
#include "tiers/bucket/private.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>

#define LARGE (8 * MIB)
#define SMALL (256 * KIB)
#define ABANDONED_AFTER (30 * SECOND)
#define YIELDS_AFTER (5 * SECOND) /* when memory is short */

enum { BUFFERS_AHEAD = 2, PENDING = 1 };

/* `bytes` belong to the fetching thread while `result` is PENDING. The rest is guarded by the bucket's `read_lock`. */
struct prefetch {
	struct prefetch *next;
	struct bucket *bucket;
	const struct remote *remote; /* NULL once no new reader may find it */
	char key[KEY_SIZE];
	uint64_t start, end;
	int64_t patience;
	char *bytes;

	int result;
	unsigned users;	  /* the fetching thread too */
	bool is_finished; /* a read has reached its end */
	int64_t used_at;
};

/* Frees the buffers that nobody uses, if they are closed, or have been idle for as long as their state allows. */
static void collect(struct bucket *bucket, int64_t if_finished, int64_t otherwise)
{
	int64_t now = clock_now();

	for (struct prefetch **link = &bucket->prefetches, *each; (each = *link);) {
		if (each->users ||
		    (each->remote && now - each->used_at < (each->is_finished ? if_finished : otherwise))) {
			link = &each->next;
			continue;
		}
		*link = each->next;
		bucket->prefetched -= each->end - each->start;
		munmap(each->bytes, each->end - each->start);
		free(each);
	}
}

void prefetch_release(struct bucket *bucket, const struct remote *remote)
{
	LOCKED(&bucket->read_lock);
	for (struct prefetch *each = bucket->prefetches; each; each = each->next)
		if (each->remote == remote)
			each->remote = NULL;
	collect(bucket, SECOND, ABANDONED_AFTER);
}

static void fetch(void *argument)
{
	struct prefetch *prefetch = argument;
	struct bucket *bucket = prefetch->bucket;
	struct s3_call call = {.patience = prefetch->patience, .cancel = &bucket->cancelled};
	int result = s3_read(bucket->s3, prefetch->key, prefetch->bytes, prefetch->end - prefetch->start,
			     prefetch->start, &call);

	if (result < 0)
		bucket_note_failure(bucket, &call);
	LOCKED(&bucket->read_lock);
	prefetch->result = result;
	prefetch->used_at = clock_now();
	prefetch->users--;
	if (result < 0)
		prefetch->remote = NULL;
	collect(bucket, SECOND, ABANDONED_AFTER);
	bucket->fetching--;
	pthread_cond_broadcast(&bucket->changed);
}

static struct prefetch *find(const struct bucket *bucket, const struct remote *remote, uint64_t offset)
{
	struct prefetch *each = bucket->prefetches;

	while (each && !(each->remote == remote && each->start <= offset && offset < each->end))
		each = each->next;
	return each;
}

/* Starts to fetch about `length` bytes, but none from `limit` on or that another buffer has. NULL if it cannot. */
static struct prefetch *start(const struct object *object, uint64_t offset, uint64_t length, uint64_t limit)
{
	struct bucket *bucket = object->device->bucket;
	struct remote *remote = object->remote;

	for (const struct prefetch *each = bucket->prefetches; each; each = each->next)
		if (each->remote == remote && each->start > offset)
			limit = MIN(limit, each->start);
	if (limit - offset < length + length / 2)
		length = limit - offset;
	struct prefetch *prefetch =
		bucket->prefetched + length <= bucket->memory_limit ? malloc(sizeof(*prefetch)) : NULL;
	if (!prefetch)
		return NULL;
	*prefetch = (struct prefetch){bucket->prefetches,
				      bucket,
				      remote,
				      .start = offset,
				      .end = offset + length,
				      .patience = read_patience(object),
				      .result = PENDING,
				      .users = 1};
	memcpy(prefetch->key, remote->stub.key, KEY_SIZE);
	/* malloc() would keep the memory after the reader has gone. */
	prefetch->bytes = mmap(NULL, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	struct task *task = NULL;
	if (prefetch->bytes == MAP_FAILED || task_start(&task, fetch, prefetch) < 0) {
		if (prefetch->bytes != MAP_FAILED)
			munmap(prefetch->bytes, length);
		free(prefetch);
		return NULL;
	}
	task_abandon(task, NULL);
	bucket->prefetches = prefetch;
	bucket->prefetched += length;
	bucket->fetching++;
	remote->stream_end = prefetch->end;
	return prefetch;
}

static bool is_roomy(struct bucket *bucket)
{
	collect(bucket, 0, bucket->prefetched < bucket->memory_limit / 2 ? ABANDONED_AFTER : YIELDS_AFTER);
	return bucket->prefetched < bucket->memory_limit / 2;
}

static uint64_t first_length(const struct object *object, size_t size, uint64_t offset)
{
	struct bucket *bucket = object->device->bucket;
	uint64_t end = object->remote->stream_end;
	bool goes_on = !offset || (end && offset >= end && offset - end < SMALL);
	bool is_long = goes_on || size >= SMALL / 2 || object->flags & OBJECT_UNCACHED;

	if (is_roomy(bucket) || !is_long)
		return is_long ? LARGE : SMALL;
	return bucket->prefetched < bucket->memory_limit / 8 * 7 ? LARGE / 2 : SMALL;
}

static void run_ahead(const struct object *object, const struct prefetch *current, uint64_t limit)
{
	struct bucket *bucket = object->device->bucket;

	for (unsigned i = 0; i < BUFFERS_AHEAD && current && current->end < limit; i++) {
		uint64_t offset = current->end;

		current = find(bucket, object->remote, offset);
		if (!current && is_roomy(bucket))
			current = start(object, offset, LARGE, limit);
	}
}

ssize_t prefetch_read(struct object *object, void *buffer, size_t size, uint64_t offset, uint64_t limit)
{
	struct bucket *bucket = object->device->bucket;
	struct remote *remote = object->remote;

	LOCKED(&bucket->read_lock);
	struct prefetch *prefetch =
		find(bucket, remote, offset) ?: start(object, offset, first_length(object, size, offset), limit);
	if (!prefetch)
		return 0;
	prefetch->users++;
	if (offset - prefetch->start >= SMALL || object->flags & OBJECT_UNCACHED)
		run_ahead(object, prefetch, limit);
	while (prefetch->result == PENDING)
		pthread_cond_wait(&bucket->changed, &bucket->read_lock);

	int result = prefetch->result;
	size = MIN(size, prefetch->end - offset);
	pthread_mutex_unlock(&bucket->read_lock);
	if (result == 0)
		memcpy(buffer, prefetch->bytes + (offset - prefetch->start), size);
	pthread_mutex_lock(&bucket->read_lock);
	prefetch->is_finished |= offset + size == prefetch->end;
	prefetch->used_at = clock_now();
	prefetch->users--;
	return result < 0 ? result : (ssize_t)size;
}
