/* The driver of a bucket. How an object is read depends on how it was opened:
 *
 *   OBJECT_UNCACHED    a copy or a check: fetched ahead, and all from the store
 *   OBJECT_SEQUENTIAL  a scan: fetched ahead
 *   otherwise          a lookup: one request for its range
 *
 * The last two read the tail from the stub. A read fails with -EREMOTEIO if the store has failed for some seconds. */
#include "tiers/bucket/private.h"
#include "tiers/sys.h"

#include <errno.h>
#include <string.h>

int bucket_open_object(struct object *object)
{
	struct bucket *bucket = object->device->bucket;
	struct remote *remote = calloc(1, sizeof(*remote));
	int result = remote ? stub_read(object->fd, &remote->stub) : -ENOMEM;

	if (result < 0) {
		free(remote);
		return result;
	}
	object->remote = remote;
	LOCKED(&bucket->read_lock);
	remote->next = bucket->open;
	remote->link = &bucket->open;
	if (remote->next)
		remote->next->link = &remote->next;
	bucket->open = remote;
	return 0;
}

static void close_object(struct object *object)
{
	struct bucket *bucket = object->device->bucket;
	struct remote *remote = object->remote;

	if (!remote)
		return;
	prefetch_release(bucket, remote);
	LOCKED(&bucket->read_lock);
	*remote->link = remote->next;
	if (remote->next)
		remote->next->link = remote->link;
	free(remote);
}

bool bucket_has_open(struct bucket *bucket, const char *key)
{
	LOCKED(&bucket->read_lock);
	for (const struct remote *remote = bucket->open; remote; remote = remote->next)
		if (!strcmp(remote->stub.key, key))
			return true;
	return false;
}

uint64_t bucket_tail_start(const struct object *object)
{
	const struct remote *remote = object->remote;

	return object->flags & OBJECT_UNCACHED || remote->tail == TAIL_DAMAGED ? remote->stub.size
									       : remote->stub.tail_start;
}

/* Returns 0 if the tail turns out to be damaged. The store has the same bytes. */
static ssize_t read_tail(struct object *object, void *buffer, size_t size, uint64_t offset)
{
	struct remote *remote = object->remote;

	if (remote->tail == TAIL_UNCHECKED && stub_tail_is_at(object->fd, STUB_HEADER, &remote->stub))
		remote->tail = TAIL_SOUND;
	if (remote->tail == TAIL_SOUND &&
	    sys_read(object->fd, buffer, size, STUB_HEADER + offset - remote->stub.tail_start) == (ssize_t)size)
		return (ssize_t)size;
	remote->tail = TAIL_DAMAGED;
	log_warning("tier \"%s\": the local copy of the end of %s is damaged, and is not used",
		    object->device->tier_name, remote->stub.key);
	return 0;
}

/* Reads the start of the range, and returns how many bytes that gave. */
static ssize_t read_some(struct object *object, void *buffer, size_t size, uint64_t offset)
{
	struct bucket *bucket = object->device->bucket;
	uint64_t tail_start = bucket_tail_start(object);

	if (offset >= tail_start)
		return read_tail(object, buffer, size, offset);
	size = MIN(size, tail_start - offset);
	ssize_t got = prefetch_read(object, buffer, size, offset);
	if (got)
		return got;
	struct s3_call call = {.patience = read_patience(object), .cancel = &bucket->cancelled};
	int result = s3_read(bucket->s3, object->remote->stub.key, buffer, size, offset, &call);
	if (result < 0)
		bucket_note_failure(bucket, &call);
	return result < 0 ? result : (ssize_t)size;
}

static ssize_t read_object(struct object *object, void *buffer, size_t size, uint64_t offset)
{
	size = MIN(size, less_or_zero(object->remote->stub.size, offset));
	for (size_t done = 0; done < size;) {
		ssize_t got = read_some(object, (char *)buffer + done, size - done, offset + done);

		if (got == -ENOENT || got == -ECANCELED)
			return got;
		if (got < 0)
			return got == -ERANGE ? -EBADMSG : -EREMOTEIO;
		done += got;
	}
	return (ssize_t)size;
}

/* A stub is synced before its upload, and the store has synced what it has accepted. */
static int sync_object(UNUSED struct object *object)
{
	return 0;
}

const struct driver bucket_driver = {.name = "s3", .read = read_object, .sync = sync_object, .close = close_object};
