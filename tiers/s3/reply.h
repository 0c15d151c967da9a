/* Reads a store's replies: the status line, the headers and the XML. Any bytes are safe to give, and nothing here does
 * I/O. */
#pragma once

#include "tiers/s3/s3.h"

/* Names the upload that made an object, so that one whose last reply was lost can be recognised. */
#define UPLOAD_MARK_HEADER "x-amz-meta-keigofs-upload"

enum { S3_ID_SIZE = 2048 };

/* An object in a listing, or an unfinished upload. */
struct reply_entry {
	char *key;
	char *upload_id;
	struct s3_object object;
};

/* Zero it to begin. */
struct reply {
	int status;
	struct s3_object object; /* `size` is the Content-Length */
	bool has_range;
	uint64_t range_first, range_last, range_total;
	char upload_mark[40];
	char region[64]; /* the bucket's, if the store says */

	/* From the XML. All are empty unless it was well formed. */
	char root[64];
	char code[64], message[256];
	char upload_id[S3_ID_SIZE];
	enum { PAGE_UNKNOWN, PAGE_LAST, PAGE_MORE } page;
	char next_key[S3_KEY_SIZE],
		next_id[S3_ID_SIZE]; /* where the next page starts; `next_id` is a token or upload */
	struct reply_entry *entries;
	size_t entry_count;
};

/* Takes one line of the head, with or without its line end. */
void reply_parse_header(struct reply *reply, const char *line, size_t size);

/* Returns whether the body is well-formed XML whose values are valid. Call it once. */
bool reply_parse_body(struct reply *reply, const char *body, size_t size);

/* Frees the entries, which are all that a reply allocates. */
void reply_drop_entries(struct reply *reply);
void reply_clear(struct reply *reply);

/* ISO 8601 to seconds since 1970, or 0. */
int64_t reply_parse_time(const char *text);
