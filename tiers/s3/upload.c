/* Uploads a file.
 *
 * 1. Each part is read twice: once in order, for the file's checksum and the part's MD5, and again as it is sent. The
 *    store compares the MD5, so what it keeps is what was checksummed, and no part is held in memory.
 * 2. The request that makes the object appear is sent only after the whole file has matched its checksum. */
#include "common/task.h"
#include "tiers/s3/listing.h"
#include "tiers/s3/request.h"
#include "tiers/sys.h"

#include <errno.h>
#include <inttypes.h>
#include <nettle/md5.h>
#include <stdio.h>
#include <string.h>
#include <sys/random.h>

#define PART_SIZE (16 * MIB) /* a file of up to this size takes one request; S3 bills for each */
#define PIECE_SIZE (256 * KIB)
#define CLEANUP_PATIENCE (2 * SECOND)

enum { MOST_PARTS = 10000, PARTS_AT_ONCE = 4 };

/* A thread that sends one part at a time. */
struct sender {
	struct job *job;
	struct task *task;
	unsigned number; /* of its part, from 1; 0 once the result is collected */
	uint8_t md5[S3_MD5_SIZE];
	struct s3_request request;
	struct s3_call call;
	int result;
};

struct job {
	struct s3 *s3;
	const char *key;
	struct s3_upload *upload;
	struct s3_call *call;
	struct digest *digest;
	uint8_t piece[PIECE_SIZE];

	/* For an upload in parts. */
	char mark[33], id[S3_ID_SIZE];
	bool may_have_strays; /* the store may have started an upload whose id never arrived */
	atomic_bool stop;
	struct sender senders[PARTS_AT_ONCE];
	FILE *parts; /* the body of the request that completes it */
};

static bool cancelled(const struct job *job)
{
	return job->call->cancel && *job->call->cancel;
}

static int source_failure(struct job *job, int result)
{
	job->upload->source_failed = true;
	return error_set(&job->call->error, result, "cannot upload the file: %s",
			 result == -EBADMSG ? "it does not match its size or checksum" : strerror(-result));
}

static int hash_part(struct job *job, uint64_t offset, uint64_t size, uint8_t md5[S3_MD5_SIZE])
{
	struct s3_upload *upload = job->upload;
	uint64_t end = offset + size;
	struct md5_ctx hash;

	md5_init(&hash);
	while (offset < end) {
		int64_t allowed = upload->pace.next ? upload->pace.next(upload->pace.context, offset) : INT64_MAX;
		ssize_t got;

		if (allowed < 0 || cancelled(job))
			return error_set(&job->call->error, allowed < 0 ? (int)allowed : -ECANCELED,
					 "the upload was cancelled");
		got = sys_read(upload->fd, job->piece, MIN(MIN(end - offset, PIECE_SIZE), (uint64_t)allowed), offset);
		if (got <= 0)
			return source_failure(job, got < 0 ? (int)got : -EBADMSG);
		md5_update(&hash, got, job->piece);
		digest_add(job->digest, job->piece, got);
		offset += got;
	}
	md5_digest(&hash, S3_MD5_SIZE, md5);
	if (end == upload->size && upload->has_checksum && digest_value(job->digest) != upload->checksum)
		return source_failure(job, -EBADMSG);
	return 0;
}

static struct s3_request request_for(const struct job *job, const char *method)
{
	return (struct s3_request){.kind = S3_PUT, .method = method, .permission = "s3:PutObject", .key = job->key};
}

static struct s3_parameter storage_class(const struct job *job)
{
	const char *class = job->s3->address.storage_class;

	return (struct s3_parameter){"x-amz-storage-class", *class ? class : NULL};
}

static int put_range(const struct job *job, struct s3_request *request, struct s3_call *call)
{
	int result;

	request->body.fd = job->upload->fd;
	result = request_run(job->s3, request, call);
	if (result == 0 && !request->reply.object.tag[0])
		return request_unexpected(job->s3, "no ETag for an upload", call);
	return result;
}

static int upload_whole(struct job *job)
{
	struct s3_request request = request_for(job, "PUT");
	uint8_t md5[S3_MD5_SIZE];
	int result;

	request.headers[0] = storage_class(job);
	request.body.size = job->upload->size;
	request.body.md5 = md5;
	result = hash_part(job, 0, job->upload->size, md5) ?: put_range(job, &request, job->call);
	job->upload->source_failed |= request.body_failed;
	return result;
}

static int begin(struct job *job)
{
	struct s3_request request = request_for(job, "POST");
	uint64_t random[2];
	int result;

	if (getrandom(random, sizeof(random), 0) != sizeof(random))
		return error_set(&job->call->error, -EAGAIN, "cannot get random bytes: %m");
	snprintf(job->mark, sizeof(job->mark), "%016" PRIx64 "%016" PRIx64, random[0], random[1]);
	request.query[0] = (struct s3_parameter){"uploads", ""};
	request.headers[0] = storage_class(job);
	request.headers[1] = (struct s3_parameter){UPLOAD_MARK_HEADER, job->mark};
	request.root = "InitiateMultipartUploadResult";
	result = request_run(job->s3, &request, job->call);
	job->may_have_strays = request.sent > (result == 0 ? 1U : 0U);
	if (result < 0)
		return result;
	memcpy(job->id, request.reply.upload_id, sizeof(job->id));
	return job->id[0] ? 0 : request_unexpected(job->s3, "an upload with no id", job->call);
}

static void send_part(void *argument)
{
	struct sender *sender = argument;
	char number[16];

	snprintf(number, sizeof(number), "%u", sender->number);
	sender->request.query[0] = (struct s3_parameter){"partNumber", number};
	sender->request.query[1] = (struct s3_parameter){"uploadId", sender->job->id};
	sender->result = put_range(sender->job, &sender->request, &sender->call);
}

/* Waits for the sender's part, if it has one, and adds it to the list. Parts are collected in order. */
static int collect_part(struct job *job, struct sender *sender)
{
	if (!sender->number)
		return 0;
	while (!task_await(sender->task, clock_now() + 100 * MILLISECOND))
		if (cancelled(job))
			return error_set(&job->call->error, -ECANCELED, "the upload was cancelled");
	if (sender->result < 0) {
		job->upload->source_failed = sender->request.body_failed;
		job->call->error = sender->call.error;
		return sender->result;
	}
	fprintf(job->parts, "<Part><PartNumber>%u</PartNumber><ETag>\"%s\"</ETag></Part>", sender->number,
		sender->request.reply.object.tag);
	sender->number = 0;
	return 0;
}

static int start_part(struct job *job, unsigned index, uint64_t offset, uint64_t size)
{
	struct sender *sender = &job->senders[index % PARTS_AT_ONCE];
	int result = collect_part(job, sender) ?: hash_part(job, offset, size, sender->md5);

	if (result < 0)
		return result;
	sender->job = job;
	sender->number = index + 1;
	sender->call = (struct s3_call){.patience = job->call->patience, .cancel = &job->stop};
	sender->request = request_for(job, "PUT");
	sender->request.body.offset = offset;
	sender->request.body.size = size;
	sender->request.body.md5 = sender->md5;
	if (task_start(&sender->task, send_part, sender) < 0)
		return error_set(&job->call->error, -EAGAIN, "cannot start a thread for an upload");
	return 0;
}

/* The parts are of one size, but for a shorter last one: some stores insist. */
static int send_parts(struct job *job)
{
	uint64_t size = job->upload->size, part = MAX(PART_SIZE, round_up(size / MOST_PARTS + 1, MIB));
	unsigned index = 0;
	int result = 0;

	for (uint64_t offset = 0; offset < size && result == 0; offset += part)
		result = start_part(job, index++, offset, MIN(part, size - offset));
	for (unsigned i = 0; i < PARTS_AT_ONCE && result == 0; i++)
		result = collect_part(job, &job->senders[(index + i) % PARTS_AT_ONCE]);
	job->stop = true;
	for (unsigned i = 0; i < PARTS_AT_ONCE; i++)
		task_destroy(job->senders[i].task);
	return result;
}

static bool object_is_ours(struct job *job)
{
	struct s3_request request = {.kind = S3_HEAD, .method = "HEAD", .permission = "s3:GetObject", .key = job->key};
	struct s3_call call = {.patience = job->call->patience, .cancel = job->call->cancel};

	return request_run(job->s3, &request, &call) == 0 && strcmp(request.reply.upload_mark, job->mark) == 0 &&
	       request.reply.object.size == job->upload->size;
}

static int complete(struct job *job, const char *parts, size_t size)
{
	struct s3_request request = request_for(job, "POST");
	int result;

	request.query[0] = (struct s3_parameter){"uploadId", job->id};
	request.body.bytes = parts;
	request.body.size = size;
	request.root = "CompleteMultipartUploadResult";
	result = request_run(job->s3, &request, job->call);
	/* If a reply was lost, the store may refuse the repeated request because the first has ended the upload. */
	return (result == -ENOENT || result == -EPROTO) && request.sent > 1 && object_is_ours(job) ? 0 : result;
}

static int send_and_complete(struct job *job)
{
	AUTO_FREE char *parts = NULL;
	size_t size;
	bool listed;
	int result;

	if (!(job->parts = open_memstream(&parts, &size)))
		return error_set(&job->call->error, -ENOMEM, "out of memory");
	fputs("<CompleteMultipartUpload xmlns=\"http://s3.amazonaws.com/doc/2006-03-01/\">", job->parts);
	result = send_parts(job);
	fputs("</CompleteMultipartUpload>", job->parts);
	listed = !ferror(job->parts);
	if ((fclose(job->parts) != 0 || !listed) && result == 0)
		result = error_set(&job->call->error, -ENOMEM, "out of memory");
	result = result ?: complete(job, parts, size);
	if (result == -ENOENT && !job->upload->source_failed)
		return error_set(&job->call->error, -EAGAIN, "the store dropped an upload before it was finished");
	return result;
}

static void set_active(struct s3 *s3, struct active_upload *upload, bool is_active)
{
	struct active_upload **link = &s3->uploads;
	LOCKED(&s3->lock);

	while (*link && *link != upload)
		link = &(*link)->next;
	*link = is_active ? upload : upload->next;
}

static int upload_in_parts(struct job *job)
{
	struct s3_call cleanup = {.patience = CLEANUP_PATIENCE};
	struct active_upload active = {.key = job->key};
	int result, cleaned = 0;

	set_active(job->s3, &active, true);
	result = begin(job) ?: send_and_complete(job);
	set_active(job->s3, &active, false);
	if (result < 0 && job->id[0])
		cleaned = upload_abort(job->s3, job->key, job->id, &cleanup);
	/* A stray has no parts, so it costs nothing if this fails. */
	if (cleaned == 0 && job->may_have_strays)
		cleaned = s3_abort_uploads(job->s3, job->key, &cleanup);
	return result;
}

int s3_upload(struct s3 *s3, const char *key, struct s3_upload *upload, struct s3_call *call)
{
	AUTO_FREE struct job *job = calloc(1, sizeof(*job));
	int result;

	upload->source_failed = false;
	if (!job || !(job->digest = digest_create()))
		return error_set(&call->error, -ENOMEM, "out of memory");
	job->s3 = s3;
	job->key = key;
	job->upload = upload;
	job->call = call;
	result = upload->size <= PART_SIZE ? upload_whole(job) : upload_in_parts(job);
	if (result == 0)
		upload->checksum = digest_value(job->digest);
	digest_destroy(job->digest);
	return result;
}
