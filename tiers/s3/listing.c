/* Listings of objects and of unfinished uploads. One that may be incomplete is an error, never a shorter list. */
#include "tiers/s3/listing.h"

#include "tiers/s3/request.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

struct listing {
	struct s3 *s3;
	struct s3_call *call;
	char start[2 * S3_KEY_SIZE]; /* with the client's prefix */
	char next_key[S3_KEY_SIZE], next_id[S3_ID_SIZE];
	bool is_done;

	int (*visit)(struct listing *listing, const char *key, const struct reply_entry *entry);
	s3_visitor *visit_object;
	void *context;
	int aborted;
};

static const char *unless_empty(const char *text)
{
	return *text ? text : NULL;
}

static int page_visit(struct listing *listing, const struct reply *page)
{
	bool advances = strcmp(page->next_key, listing->next_key) != 0 || strcmp(page->next_id, listing->next_id) != 0;
	int result = 0;

	if (page->page == PAGE_UNKNOWN ||
	    (page->page == PAGE_MORE && (!advances || !(*page->next_key || *page->next_id))))
		return request_unexpected(listing->s3, "a listing that does not say how it goes on", listing->call);
	for (size_t i = 0; i < page->entry_count && result == 0; i++) {
		const struct reply_entry *entry = &page->entries[i];

		if (strncmp(entry->key, listing->start, strlen(listing->start)) != 0)
			return request_unexpected(listing->s3, "a listing of other keys than were asked for",
						  listing->call);
		result = listing->visit(listing, entry->key + strlen(listing->s3->address.prefix), entry);
	}
	memcpy(listing->next_key, page->next_key, sizeof(listing->next_key));
	memcpy(listing->next_id, page->next_id, sizeof(listing->next_id));
	listing->is_done = page->page == PAGE_LAST;
	return result;
}

static int page_run(struct listing *listing, struct s3_request *request)
{
	int result;

	request->kind = S3_LIST;
	request->method = "GET";
	result = request_run(listing->s3, request, listing->call) ?: page_visit(listing, &request->reply);
	reply_clear(&request->reply);
	return result;
}

static int object_visit(struct listing *listing, const char *key, const struct reply_entry *entry)
{
	return listing->visit_object(listing->context, key, &entry->object);
}

int s3_list(struct s3 *s3, const char *start, s3_visitor *visit, void *context, struct s3_call *call)
{
	struct listing listing = {
		.s3 = s3, .call = call, .visit = object_visit, .visit_object = visit, .context = context};
	int result = 0;

	snprintf(listing.start, sizeof(listing.start), "%s%s", s3->address.prefix, start);
	while (result == 0 && !listing.is_done) {
		struct s3_request request = {.permission = "s3:ListBucket",
					     .root = "ListBucketResult",
					     .query = {{"continuation-token", unless_empty(listing.next_id)},
						       {"encoding-type", "url"},
						       {"list-type", "2"},
						       {"prefix", listing.start}}};

		result = page_run(&listing, &request);
	}
	return result;
}

int upload_abort(struct s3 *s3, const char *key, const char *upload_id, struct s3_call *call)
{
	struct s3_request request = {.kind = S3_DELETE,
				     .method = "DELETE",
				     .permission = "s3:AbortMultipartUpload",
				     .key = key,
				     .query = {{"uploadId", upload_id}}};
	int result = request_run(s3, &request, call);

	return result == -ENOENT ? 0 : result;
}

static bool is_active(struct s3 *s3, const char *key)
{
	LOCKED(&s3->lock);

	for (const struct active_upload *upload = s3->uploads; upload; upload = upload->next)
		if (strcmp(upload->key, key) == 0)
			return true;
	return false;
}

static int upload_visit(struct listing *listing, const char *key, const struct reply_entry *entry)
{
	/* Without an id, the request to abort would delete the object itself. */
	if (!entry->upload_id || !entry->upload_id[0])
		return request_unexpected(listing->s3, "an upload with no id", listing->call);
	if (is_active(listing->s3, key))
		return 0;
	listing->aborted++;
	return upload_abort(listing->s3, key, entry->upload_id, listing->call);
}

int s3_abort_uploads(struct s3 *s3, const char *start, struct s3_call *call)
{
	struct listing listing = {.s3 = s3, .call = call, .visit = upload_visit};
	int result = 0;

	snprintf(listing.start, sizeof(listing.start), "%s%s", s3->address.prefix, start);
	while (result == 0 && !listing.is_done) {
		struct s3_request request = {.permission = "s3:ListBucketMultipartUploads",
					     .root = "ListMultipartUploadsResult",
					     .query = {{"key-marker", unless_empty(listing.next_key)},
						       {"prefix", listing.start},
						       {"upload-id-marker", unless_empty(listing.next_id)},
						       {"uploads", ""}}};

		result = page_run(&listing, &request);
	}
	return result < 0 ? result : listing.aborted;
}
