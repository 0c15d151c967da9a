/* The calls on one object that take one request. */
#include "tiers/s3/request.h"

#include <errno.h>
#include <inttypes.h>
#include <nettle/md5.h>
#include <stdio.h>
#include <string.h>

static struct s3_request get_request(const char *key, void *buffer, size_t capacity)
{
	return (struct s3_request){.kind = S3_GET,
				   .method = "GET",
				   .permission = "s3:GetObject and s3:ListBucket",
				   .key = key,
				   .buffer = buffer,
				   .capacity = capacity};
}

int s3_read(struct s3 *s3, const char *key, void *buffer, size_t size, uint64_t offset, struct s3_call *call)
{
	struct s3_request request = get_request(key, buffer, size);
	const struct reply *reply = &request.reply;
	char range[64];
	int result;

	if (size == 0)
		return 0;
	snprintf(range, sizeof(range), "bytes=%" PRIu64 "-%" PRIu64, offset, offset + size - 1);
	request.headers[0] = (struct s3_parameter){"Range", range};
	request.is_hedged = true;
	result = request_run(s3, &request, call);
	if (result < 0 && result != -EMSGSIZE)
		return result;

	/* A store may answer a range that covers the object with all of it, and no Content-Range. */
	bool is_whole =
		!reply->has_range && offset == 0 && reply->object.tag[0] && reply->object.size == request.received;
	bool is_range = reply->has_range && reply->range_first == offset &&
			reply->range_last + 1 == offset + request.received &&
			(request.received == size || reply->range_last + 1 == reply->range_total);

	if (result < 0 || !(is_whole || is_range))
		return request_unexpected(s3, "other bytes than were asked for", call);
	if (request.received < size)
		return error_set(&call->error, -ERANGE, "s3://%s/%s%s is shorter than expected", s3->address.bucket,
				 s3->address.prefix, key);
	return 0;
}

int s3_get(struct s3 *s3, const char *key, void *buffer, size_t capacity, struct s3_object *object,
	   struct s3_call *call)
{
	struct s3_request request = get_request(key, buffer, capacity);
	int result = request_run(s3, &request, call);

	if (result == -EMSGSIZE)
		return error_set(&call->error, result, "s3://%s/%s%s is larger than expected", s3->address.bucket,
				 s3->address.prefix, key);
	if (result < 0)
		return result;
	if (request.reply.status != 200 || !request.reply.object.tag[0])
		return request_unexpected(s3, "an object with no ETag", call);
	*object = request.reply.object;
	object->size = request.received;
	return 0;
}

/* Finds out why a condition failed. Returns 0 if an earlier attempt of this request made it so, -ESTALE if the object
 * does have the tag, and otherwise an error of s3.h. */
static int examine_conflict(struct s3 *s3, const struct s3_request *put, const char *condition,
			    struct s3_object *present, struct s3_call *call)
{
	AUTO_FREE char *bytes = malloc(put->body.size + 64 * KIB);
	int result;

	if (!bytes)
		return error_set(&call->error, -ENOMEM, "out of memory");
	result = s3_get(s3, put->key, bytes, put->body.size + 64 * KIB, present, call);
	if (result < 0 && result != -ENOENT && result != -EMSGSIZE)
		return result;
	if (result == 0 && strcmp(present->tag, condition) == 0)
		return -ESTALE;
	if (result == 0 && put->sent > 1 && present->size == put->body.size &&
	    memcmp(bytes, put->body.bytes, present->size) == 0)
		return 0;
	return error_set(&call->error, -EEXIST, "s3://%s/%s%s was changed by someone else", s3->address.bucket,
			 s3->address.prefix, put->key);
}

static int put_if(struct s3 *s3, struct s3_request *request, const char *condition, const char *header,
		  struct s3_call *call)
{
	int result;

	request->headers[0] = (struct s3_parameter){*condition ? "If-Match" : "If-None-Match", header};
	request->sent = 0;
	result = request_run(s3, request, call);
	if (result == -EEXIST || result == -ENOENT)
		result = examine_conflict(s3, request, condition, &request->reply.object, call);
	return result;
}

static int put_conditionally(struct s3 *s3, struct s3_request *request, const char *condition, struct s3_call *call)
{
	char quoted[S3_TAG_SIZE + 2];
	int result;

	snprintf(quoted, sizeof(quoted), "\"%s\"", condition);
	result = put_if(s3, request, condition, *condition ? quoted : "*", call);
	/* Some releases of Ceph match a tag only without its quotes. */
	if (result == -ESTALE)
		result = put_if(s3, request, condition, condition, call);
	return result == -ESTALE ? request_unexpected(s3, "a refusal of a condition that holds", call) : result;
}

int s3_put(struct s3 *s3, const char *key, const void *bytes, size_t size, const char *condition,
	   struct s3_object *object, struct s3_call *call)
{
	uint8_t md5[S3_MD5_SIZE];
	struct s3_request request = {.kind = S3_PUT,
				     .method = "PUT",
				     .permission = "s3:PutObject",
				     .key = key,
				     .body = {.bytes = size ? bytes : "", .size = size, .md5 = md5}};
	struct md5_ctx hash;
	int result;

	md5_init(&hash);
	md5_update(&hash, size, request.body.bytes);
	md5_digest(&hash, sizeof(md5), md5);
	result = condition ? put_conditionally(s3, &request, condition, call) : request_run(s3, &request, call);
	if (result < 0)
		return result;
	if (!request.reply.object.tag[0])
		return request_unexpected(s3, "no ETag for an upload", call);
	if (object) {
		*object = request.reply.object;
		object->size = size;
		object->modified = 0;
	}
	return 0;
}

int s3_delete(struct s3 *s3, const char *key, struct s3_call *call)
{
	struct s3_request request = {
		.kind = S3_DELETE, .method = "DELETE", .permission = "s3:DeleteObject", .key = key};
	int result = request_run(s3, &request, call);

	return result == -ENOENT ? 0 : result;
}
