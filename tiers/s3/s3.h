/* A client for one prefix of one S3 bucket. Every call is safe from any thread, and blocks until it is done.
 * A client that has made a call cannot be used across a fork.
 *
 * Keys are relative to the prefix and are not encoded. A request that fails in a way that may pass (no connection, a
 * reset, a short body, 500, 503) is sent again, with backoff, for as long as the call's patience lasts.
 *
 * Results, besides 0:
 *   -EAGAIN     try later: the store was unreachable or busy until patience ran out. A change may have been made.
 *   -EACCES     refused until somebody mends something: credentials, permissions, bucket, region, clock or certificate.
 *               This says nothing about the object, and the same call may succeed later.
 *   -ENOENT     the bucket is there, and the store says that the object is not
 *   -EEXIST     the condition of s3_put() does not hold
 *   -ERANGE     the object ends before the range does
 *   -EBADMSG    the local file does not match its checksum, or is too short
 *   -EMSGSIZE   the object is larger than the caller's buffer
 *   -ECANCELED  the caller cancelled. A change may have been made.
 *   -EPROTO     a reply that S3 would not give, or a request that this store does not implement
 * Any other is from this machine, such as -ENOMEM or a failed read of the file. Each failure fills `call->error` with
 * one message, which never holds a secret. The client itself logs nothing. */
#pragma once

#include "tiers/copy.h"

#include <stdatomic.h>

struct s3;

/* All but `url` may be NULL or empty. */
struct s3_options {
	const char *url;	   /* s3://BUCKET or s3://BUCKET/PREFIX */
	const char *endpoint;	   /* else AWS_ENDPOINT_URL_S3, AWS_ENDPOINT_URL, the profile's, or Amazon's */
	const char *region;	   /* else AWS_REGION, AWS_DEFAULT_REGION, the profile's, or us-east-1 */
	const char *storage_class; /* of what s3_upload() stores; else the bucket's default */
};

/* Checks and copies the options. Sends no request, starts no thread and fetches no credentials.
 * Returns 0, -EINVAL, or -ENOTSUP in a build without S3. */
MUST_CHECK int s3_open(const struct s3_options *options, struct s3 **s3, struct error *error);
/* No call may be under way. NULL is fine. */
void s3_close(struct s3 *s3);

#define S3_FOREVER INT64_MAX

/* How long one call may try, and why it failed: `struct s3_call call = {.patience = 10 * SECOND}`. */
struct s3_call {
	int64_t patience;	   /* for retries; an attempt that has begun may take longer */
	const atomic_bool *cancel; /* optional; looked at ten times a second */
	struct error error;
};

enum { S3_TAG_SIZE = 128, S3_KEY_SIZE = 1025 };

struct s3_object {
	uint64_t size;
	int64_t modified;      /* seconds since 1970, by the store's clock; 0 after s3_put() */
	char tag[S3_TAG_SIZE]; /* the ETag, without its quotes */
};

/* Reads exactly `size` bytes with one request, and sends it again beside the first if it is late. After a failure
 * `buffer` holds anything. */
MUST_CHECK int s3_read(struct s3 *s3, const char *key, void *buffer, size_t size, uint64_t offset,
		       struct s3_call *call);

/* Reads a whole small object. `object->size` is its length. */
MUST_CHECK int s3_get(struct s3 *s3, const char *key, void *buffer, size_t capacity, struct s3_object *object,
		      struct s3_call *call);

#define S3_IF_ABSENT ""

/* Stores a small object. `condition` is NULL, S3_IF_ABSENT, or the tag that the present object must have; `object` may
 * be NULL. If a reply was lost and the repeated request fails its condition, the call succeeds provided that the object
 * holds these very bytes. So make the bytes of a conditional write unique to their writer. */
MUST_CHECK int s3_put(struct s3 *s3, const char *key, const void *bytes, size_t size, const char *condition,
		      struct s3_object *object, struct s3_call *call);

struct s3_upload {
	int fd; /* read with pread(), each byte twice in quick succession; not O_DIRECT */
	uint64_t size;
	bool has_checksum; /* `checksum` is what the file must match, or no object appears */
	uint64_t checksum; /* that of tiers/copy.h; set on success */
	struct pace pace;  /* optional; called on the caller's thread */

	bool source_failed; /* set on failure: the file was at fault, not the store */
};

/* Stores a file, replacing any object of that key. A large one goes in several parts at once. The store checks each
 * part against a digest of the same bytes that gave `checksum`. Needs under 1 MiB of buffers whatever the size.
 * After a failure it tries briefly to abort the unfinished upload; s3_abort_uploads() removes what that leaves. */
MUST_CHECK int s3_upload(struct s3 *s3, const char *key, struct s3_upload *upload, struct s3_call *call);

/* Succeeds also if there is no such object. */
MUST_CHECK int s3_delete(struct s3 *s3, const char *key, struct s3_call *call);

/* Calls `visit` for each object whose key starts with `start`, a page of them for each request. A result other than 0
 * from `visit` ends the listing and is returned. `visit` may call the client. */
typedef int s3_visitor(void *context, const char *key, const struct s3_object *object);
MUST_CHECK int s3_list(struct s3 *s3, const char *start, s3_visitor *visit, void *context, struct s3_call *call);

/* Lists the unfinished uploads whose keys start with `start`, whoever began them, and aborts them, since their parts
 * are billed. Spares the keys that this client is uploading now. Returns how many it aborted.
 * MinIO lists them only if `start` is a whole key. */
MUST_CHECK int s3_abort_uploads(struct s3 *s3, const char *start, struct s3_call *call);

/* As they are billed: S3_PUT includes the start, the parts and the completion of an upload, and S3_DELETE its abort. */
enum s3_kind { S3_GET, S3_HEAD, S3_PUT, S3_LIST, S3_DELETE, S3_KIND_COUNT };

struct s3_counters {
	uint64_t requests[S3_KIND_COUNT]; /* every one that was sent, repeats too */
	uint64_t retries;		  /* sent again after a failure */
	uint64_t hedges;		  /* sent again beside a late one */
	uint64_t bytes_sent, bytes_received;
	int64_t failing_since; /* a clock_now() time; 0 if the last request to end was served */
	struct error failure;  /* why, while `failing_since` is set */
};

/* Never waits for the network. */
void s3_counters(struct s3 *s3, struct s3_counters *counters);
