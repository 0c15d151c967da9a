/* One attempt at a request: a signed HTTP exchange, whose reply is bounded in size. */
#pragma once

#include "tiers/s3/client.h"
#include "tiers/s3/libcurl.h"
#include "tiers/s3/reply.h"

enum { S3_MOST_HEADERS = 2, S3_MD5_SIZE = 16 };

struct s3_request {
	enum s3_kind kind;
	const char *method;
	const char *permission; /* that a policy must grant */
	const char *key;	/* NULL for the bucket */
	struct s3_parameter query[S3_MOST_PARAMETERS];
	struct s3_parameter headers[S3_MOST_HEADERS];

	/* What a PUT or a POST sends: `bytes`, or if that is NULL a range of `fd`. */
	struct {
		const void *bytes;
		int fd;
		uint64_t offset, size;
		const uint8_t *md5; /* optional; the store checks it */
	} body;

	/* Where a successful reply's body goes: into `buffer`, or if `root` is set it is XML with that root element. */
	void *buffer;
	size_t capacity;
	const char *root;
	bool is_hedged;

	/* Results. */
	struct reply reply;
	size_t received;  /* bytes in `buffer` */
	unsigned sent;	  /* how often; if more than once, the store may have acted on an earlier one */
	bool body_failed; /* `fd` could not be read */
};

struct transfer {
	CURL *easy; /* NULL unless it is under way */
	char *buffer;
	int64_t started, first_byte, last_progress; /* clock_now() times; `first_byte` is 0 until then */
	size_t received;
	struct reply reply;

	/* For transfer.c alone. */
	struct s3 *s3;
	struct s3_request *request;
	struct curl_slist *headers;
	uint64_t position; /* in the request's body */
	size_t head_size;
	char *text; /* a body that does not go into `buffer` */
	size_t text_size, text_capacity;
	int failure; /* why a callback ended it */
	char curl_error[CURL_ERROR_SIZE];
};

/* Adds the transfer to `multi`. `buffer` stands in for the request's. 0 or -ENOMEM. */
MUST_CHECK int transfer_start(struct transfer *transfer, struct s3 *s3, CURLM *multi, struct s3_request *request,
			      const struct s3_keys *keys, void *buffer);

/* Judges a transfer that libcurl has ended with `code`. Returns 0 or an error of s3.h. */
MUST_CHECK int transfer_result(struct transfer *transfer, CURLcode code, const struct s3_keys *keys,
			       struct error *error);

/* Ends it, finished or not, and frees its reply. One that is zeroed or ended already is fine. */
void transfer_end(struct transfer *transfer, CURLM *multi);
