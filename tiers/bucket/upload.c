/* Copying a file into a bucket. */
#include "tiers/bucket/private.h"
#include "tiers/sys.h"

#include <errno.h>
#include <fcntl.h>
#include <inttypes.h>
#include <unistd.h>

static int fill_spool(struct copy *copy, int spool)
{
	AUTO_FREE char *buffer = malloc(MIB);
	int result = buffer ? 0 : -ENOMEM;

	for (uint64_t done = 0; result == 0 && done < copy->size; done += MIB) {
		int64_t verdict = copy->pace.next ? copy->pace.next(copy->pace.context, 0) : 0;
		size_t size = MIN(copy->size - done, MIB);
		ssize_t got = verdict < 0 ? verdict : object_read(copy->source, buffer, size, done);

		copy->source_failed = got != (ssize_t)size;
		if (copy->source_failed)
			return got < 0 ? (int)got : -EBADMSG;
		result = sys_write(spool, buffer, size, done);
	}
	return result;
}

/* Returns a descriptor. A file from another bucket passes through a local file that has no name. */
static int open_source(struct copy *copy)
{
	if (!object_device(copy->source)->bucket)
		return object_open_again(copy->source, O_RDONLY);
	int spool = sys_open(copy->target->root_fd, ".", O_RDWR | O_TMPFILE, 0600);
	int result = spool < 0 ? spool : fill_spool(copy, spool);
	if (result == 0)
		return spool;
	cleanup_close(&spool);
	return result;
}

static int send_file(struct copy *copy, const char *key, int source)
{
	struct bucket *bucket = copy->target->bucket;
	struct s3_call call = {.patience = BUCKET_PATIENCE, .cancel = &bucket->cancelled};
	struct s3_upload upload = {source, copy->size, copy->has_checksum, copy->checksum, copy->pace};

	if (bucket->standing == BUCKET_FOREIGN) {
		error_set(&call.error, 0, "%s belongs to another volume; check the tier's path", bucket->url);
		bucket_note_failure(bucket, &call);
		return -EREMOTEIO;
	}
	/* As in any copy, the bytes are read from the device, and leave nothing in the page cache. */
	object_drop_pages(copy->source);
	int result = s3_upload(bucket->s3, key, &upload, &call);
	object_drop_pages(copy->source);
	copy->source_failed = result < 0 && upload.source_failed;
	if (result == 0)
		copy->checksum = upload.checksum;
	if (result == 0 || result == -ECANCELED || result == -ENOMEM || upload.source_failed)
		return result;
	bucket_note_failure(bucket, &call);
	return -EREMOTEIO;
}

int bucket_upload(struct copy *copy, const struct object_name *name)
{
	struct stub stub = {.size = copy->size, .tail_start = less_or_zero(copy->size, copy->tail)};
	uint64_t tag;
	int result = bucket_random(&tag);

	if (result < 0)
		return result;
	snprintf(stub.key, sizeof(stub.key), OBJECT_KEYS "%" PRIx64 ".%016" PRIx64 ".%s", copy->id, tag,
		 copy->stem ?: "_");
	AUTO_CLOSE int source = open_source(copy);
	if (source < 0)
		return source;
	result = stub_create(copy->target->bucket, name, &stub, source) ?: send_file(copy, stub.key, source);
	/* The file's checksum has vouched for what was sent, but the tail came from a read of its own. */
	if (result == 0 && stub.tail_start < stub.size && !stub_tail_is_at(source, stub.tail_start, &stub))
		return -EBADMSG;
	return result;
}
