/* Reading ahead. A request costs the same whatever its size, so a sequential reader is served from large buffers, each
 * fetched by a task of its own.
 *
 *  1. A bucket's buffers together stay under its memory limit. As they near it, readers get smaller ones and none
 *     ahead, and at last none at all. A buffer that is being read is not given up, so nothing is fetched over and over.
 *  2. The kernel reorders a scan's reads and leaves out cached pages, so many look like lookups. Hence every reader of
 *     a file may use its buffers, except one that checks what the store has now.
 *  3. A scan that starts inside a file may be short, so its first buffer is small. */
#include "common/task.h"
#include "tiers/bucket/private.h"

#include <errno.h>
#include <string.h>
#include <sys/mman.h>

#define LARGE (8 * MIB)
#define SMALL (256 * KIB)
#define LARGEST_GAP (2 * MIB) /* between two buffers of one scan */
#define MARGIN (8 * KIB)      /* around a single page */

/* How long an idle buffer stays. */
#define WHEN_FINISHED (200 * MILLISECOND)
#define WHEN_CROWDED (5 * SECOND)
#define AT_MOST (30 * SECOND)

enum { BUFFERS_AHEAD = 2, PENDING = 1 };

/* `bytes` belong to the fetching task while `result` is PENDING. The rest is guarded by the bucket's `read_lock`. */
struct prefetch {
	struct prefetch *next;
	struct bucket *bucket;
	const struct remote *remote; /* that asked for it; NULL once no new reader may find it */
	char key[KEY_SIZE];
	uint64_t start, end;
	int64_t patience;
	char *bytes;

	int result;
	unsigned users;	  /* the fetching task too */
	bool is_finished; /* a scan has reached its end, or it is a lookup's */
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
	collect(bucket, WHEN_FINISHED, AT_MOST);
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
	collect(bucket, WHEN_FINISHED, AT_MOST);
	bucket->fetching--;
	pthread_cond_broadcast(&bucket->changed);
}

static bool serves(const struct prefetch *prefetch, const struct object *object)
{
	return prefetch->remote == object->remote || (prefetch->remote && !(object->flags & OBJECT_UNCACHED) &&
						      !strcmp(prefetch->key, object->remote->stub.key));
}

static struct prefetch *find(const struct object *object, uint64_t offset)
{
	struct prefetch *each = object->device->bucket->prefetches;

	while (each && !(each->start <= offset && offset < each->end && serves(each, object)))
		each = each->next;
	return each;
}

/* Starts to fetch a range. NULL if there is no memory for it. */
static struct prefetch *start(const struct object *object, uint64_t offset, uint64_t end)
{
	struct bucket *bucket = object->device->bucket;
	uint64_t length = end - offset;
	struct prefetch *prefetch =
		bucket->prefetched + length <= bucket->memory_limit ? malloc(sizeof(*prefetch)) : NULL;
	struct task *task = NULL;

	if (!prefetch)
		return NULL;
	*prefetch = (struct prefetch){bucket->prefetches, bucket,     object->remote,
				      .start = offset,	  .end = end, .patience = read_patience(object),
				      .result = PENDING,  .users = 1};
	memcpy(prefetch->key, object->remote->stub.key, KEY_SIZE);
	/* malloc() would keep the memory after the reader has gone. */
	prefetch->bytes = mmap(NULL, length, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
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
	return prefetch;
}

/* Starts on about `length` bytes of a scan. It stops where another's buffer begins, and leaves no short remainder. */
static struct prefetch *start_scan(const struct object *object, uint64_t offset, uint64_t length)
{
	uint64_t limit = bucket_tail_start(object);

	for (const struct prefetch *each = object->device->bucket->prefetches; each; each = each->next)
		if (each->start > offset && !each->is_finished && serves(each, object))
			limit = MIN(limit, each->start);
	object->remote->scan_end = limit - offset < length + length / 2 ? limit : offset + length;
	return start(object, offset, object->remote->scan_end);
}

/* A mapped table is read a page at a time and in any order, and most blocks span two pages. */
static struct prefetch *start_around(const struct object *object, uint64_t offset)
{
	struct prefetch *prefetch = start(object, less_or_zero(offset, MARGIN),
					  MIN(offset + OBJECT_ALIGN + MARGIN, bucket_tail_start(object)));

	if (prefetch)
		prefetch->is_finished = true;
	return prefetch;
}

static bool is_roomy(struct bucket *bucket)
{
	if (bucket->prefetched >= bucket->memory_limit / 2)
		collect(bucket, 0, WHEN_CROWDED);
	return bucket->prefetched < bucket->memory_limit / 2;
}

/* Short of memory, a reader takes only a part of what is left, since a compaction may have many more inputs. */
static uint64_t long_length(struct bucket *bucket)
{
	if (is_roomy(bucket))
		return LARGE;
	return MIN(MAX(round_down(less_or_zero(bucket->memory_limit, bucket->prefetched) / 8, SMALL), SMALL), LARGE);
}

/* NULL for a lookup that is to fetch exactly its range. */
static struct prefetch *start_for(const struct object *object, size_t size, uint64_t offset)
{
	uint64_t end = object->remote->scan_end;
	bool goes_on = end && offset >= end && offset - end < LARGEST_GAP;
	bool is_long = goes_on || offset < SMALL / 4 || size >= SMALL / 2 || object->flags & OBJECT_UNCACHED;

	if (object->flags & (OBJECT_UNCACHED | OBJECT_SEQUENTIAL))
		return start_scan(object, offset, is_long ? long_length(object->device->bucket) : SMALL);
	return size == OBJECT_ALIGN ? start_around(object, offset) : NULL;
}

static void run_ahead(const struct object *object, const struct prefetch *current)
{
	for (unsigned i = 0; i < BUFFERS_AHEAD && current && current->end < bucket_tail_start(object); i++) {
		uint64_t offset = current->end;

		current = find(object, offset);
		if (!current && is_roomy(object->device->bucket))
			current = start_scan(object, offset, LARGE);
	}
}

void prefetch_expect_scan(const struct object *object, uint64_t offset)
{
	struct bucket *bucket = object->device->bucket;

	LOCKED(&bucket->read_lock);
	if (offset < bucket_tail_start(object) && !find(object, offset))
		start_scan(object, offset, long_length(bucket));
}

ssize_t prefetch_read(struct object *object, void *buffer, size_t size, uint64_t offset)
{
	struct bucket *bucket = object->device->bucket;
	bool scans = object->flags & (OBJECT_UNCACHED | OBJECT_SEQUENTIAL);

	LOCKED(&bucket->read_lock);
	struct prefetch *prefetch = find(object, offset) ?: start_for(object, size, offset);
	if (!prefetch)
		return 0;
	prefetch->users++;
	if (scans && (offset - prefetch->start >= SMALL || object->flags & OBJECT_UNCACHED))
		run_ahead(object, prefetch);
	while (prefetch->result == PENDING)
		pthread_cond_wait(&bucket->changed, &bucket->read_lock);

	int result = prefetch->result;
	size = MIN(size, prefetch->end - offset);
	pthread_mutex_unlock(&bucket->read_lock);
	if (result == 0)
		memcpy(buffer, prefetch->bytes + (offset - prefetch->start), size);
	pthread_mutex_lock(&bucket->read_lock);
	prefetch->is_finished |= scans && offset + size == prefetch->end;
	/* Lookups in a hot table would keep a buffer for ever. */
	if (scans)
		prefetch->used_at = clock_now();
	prefetch->users--;
	return result < 0 ? result : (ssize_t)size;
}
