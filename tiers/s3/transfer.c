#include "tiers/s3/transfer.h"

#include "tiers/s3/refusal.h"
#include "tiers/sys.h"

#include <errno.h>
#include <nettle/base64.h>
#include <stdio.h>
#include <string.h>

#define LARGEST_HEAD (64 * KIB)
#define LARGEST_DOCUMENT (64 * KIB)
#define LARGEST_LISTING (8 * MIB) /* 1,000 of the longest keys, encoded, take half of it */

static bool succeeded(const struct reply *reply)
{
	return reply->status / 100 == 2;
}

/* Also called when libcurl itself sends the request again, because a kept connection turned out to be closed. */
static int on_request(void *context, UNUSED char *remote, UNUSED char *local, UNUSED int remote_port,
		      UNUSED int local_port)
{
	struct transfer *transfer = context;
	LOCKED(&transfer->s3->lock);

	transfer->request->sent++;
	transfer->s3->counters.requests[transfer->request->kind]++;
	transfer->started = transfer->last_progress = clock_now();
	return CURL_PREREQFUNC_OK;
}

static size_t on_send(char *out, UNUSED size_t one, size_t size, void *context)
{
	struct transfer *transfer = context;
	struct s3_request *request = transfer->request;

	size = MIN(size, request->body.size - transfer->position);
	if (request->body.bytes) {
		memcpy(out, (const char *)request->body.bytes + transfer->position, size);
	} else if (size) {
		ssize_t got = sys_read(request->body.fd, out, size, request->body.offset + transfer->position);

		if (got != (ssize_t)size) {
			transfer->failure = got < 0 ? (int)got : -EBADMSG;
			request->body_failed = true;
			return CURL_READFUNC_ABORT;
		}
	}
	transfer->position += size;
	transfer->last_progress = clock_now();
	LOCKED(&transfer->s3->lock);
	transfer->s3->counters.bytes_sent += size;
	return size;
}

static int on_seek(void *context, curl_off_t offset, int origin)
{
	struct transfer *transfer = context;

	if (origin != SEEK_SET || (uint64_t)offset > transfer->request->body.size)
		return CURL_SEEKFUNC_FAIL;
	transfer->position = offset;
	return CURL_SEEKFUNC_OK;
}

static size_t stop(struct transfer *transfer, int failure)
{
	transfer->failure = failure;
	return CURL_WRITEFUNC_ERROR;
}

static size_t on_header(char *line, UNUSED size_t one, size_t size, void *context)
{
	struct transfer *transfer = context;

	transfer->last_progress = clock_now();
	if (!transfer->first_byte)
		transfer->first_byte = transfer->last_progress;
	if ((transfer->head_size += size) > LARGEST_HEAD)
		return stop(transfer, -EPROTO);
	/* Trailers come here too, and must not change what the body was taken for. */
	if (!transfer->received && !transfer->text_size)
		reply_parse_header(&transfer->reply, line, size);
	return size;
}

static size_t keep_text(struct transfer *transfer, const char *bytes, size_t size)
{
	bool is_listing = transfer->request->kind == S3_LIST && succeeded(&transfer->reply);
	size_t needed = transfer->text_size + size;

	if (needed > (is_listing ? LARGEST_LISTING : LARGEST_DOCUMENT))
		return stop(transfer, -EPROTO);
	if (needed > transfer->text_capacity) {
		char *text = realloc(transfer->text, 2 * needed);

		if (!text)
			return stop(transfer, -ENOMEM);
		transfer->text = text;
		transfer->text_capacity = 2 * needed;
	}
	memcpy(transfer->text + transfer->text_size, bytes, size);
	transfer->text_size = needed;
	return size;
}

static size_t on_body(char *bytes, UNUSED size_t one, size_t size, void *context)
{
	struct transfer *transfer = context;

	if (!size)
		return 0;
	transfer->last_progress = clock_now();
	pthread_mutex_lock(&transfer->s3->lock);
	transfer->s3->counters.bytes_received += size;
	pthread_mutex_unlock(&transfer->s3->lock);
	if (!transfer->buffer || !succeeded(&transfer->reply))
		return keep_text(transfer, bytes, size);
	if (size > transfer->request->capacity - transfer->received)
		return stop(transfer, -EMSGSIZE);
	memcpy(transfer->buffer + transfer->received, bytes, size);
	transfer->received += size;
	return size;
}

/* A NULL value adds nothing. */
static bool add_header(struct transfer *transfer, const char *name, const char *value)
{
	struct curl_slist *longer;
	char *line;

	if (!value)
		return true;
	if (asprintf(&line, "%s: %s", name, value) < 0)
		return false;
	longer = libcurl.slist_append(transfer->headers, line);
	free(line);
	if (longer)
		transfer->headers = longer;
	return longer;
}

/* The body is covered by Content-MD5, which is signed and which every store checks. */
static bool add_headers(struct transfer *transfer, const struct s3_keys *keys)
{
	const struct s3_request *request = transfer->request;
	const char *type = request->root && request->body.size ? "application/xml" : "application/octet-stream";
	char md5[BASE64_ENCODE_RAW_LENGTH(S3_MD5_SIZE) + 1] = "";

	if (request->body.md5)
		base64_encode_raw(md5, S3_MD5_SIZE, request->body.md5);
	for (size_t i = 0; i < S3_MOST_HEADERS; i++)
		if (!add_header(transfer, request->headers[i].name, request->headers[i].value))
			return false;
	return add_header(transfer, "Content-MD5", *md5 ? md5 : NULL) &&
	       add_header(transfer, "x-amz-content-sha256", "UNSIGNED-PAYLOAD") &&
	       add_header(transfer, "x-amz-security-token", *keys->token ? keys->token : NULL) &&
	       add_header(transfer, "Content-Type", request->kind == S3_PUT ? type : NULL);
}

#define SET(option, value) (libcurl.easy_setopt(transfer->easy, CURLOPT_##option, value) == CURLE_OK)

/* A body goes as libcurl's POST, whatever the method. That waits for "100 Continue" only before a large one, and
 * libcurl 7.88 signs wrongly if it is told to leave the Expect header out. */
static bool set_method(struct transfer *transfer)
{
	const struct s3_request *request = transfer->request;

	if (request->kind == S3_HEAD)
		return SET(NOBODY, 1L);
	if (request->kind == S3_PUT && !(SET(POST, 1L) && SET(POSTFIELDSIZE_LARGE, (curl_off_t)request->body.size)))
		return false;
	return SET(CUSTOMREQUEST, request->method);
}

/* Given the system's bundle, OpenSSL parses and keeps every certificate for each connection. From the system's
 * directory it reads only the one that it needs. */
static bool set_authorities(struct transfer *transfer)
{
	const curl_version_info_data *version = libcurl.version_info(CURLVERSION_NOW);
	const char *bundle = transfer->s3->address.ca_bundle;

	if (*bundle)
		return SET(CAINFO, bundle) && (!version->capath || SET(CAPATH, NULL));
	if (version->capath && version->ssl_version && strncmp(version->ssl_version, "OpenSSL/", 8) == 0)
		return SET(CAINFO, NULL);
	return true;
}

/* libcurl follows no redirection and verifies certificates unless it is told otherwise. */
static bool set_options(struct transfer *transfer, const struct s3_keys *keys)
{
	const struct s3_address *address = &transfer->s3->address;
	AUTO_FREE char *url = address_url(address, transfer->request->key, transfer->request->query);
	long buffer_size = (long)MIN(MAX(transfer->request->capacity, 16 * KIB), 256 * KIB);
	char signature[128];

	snprintf(signature, sizeof(signature), "aws:amz:%s:s3", address->region);
	return url && SET(URL, url) && SET(PATH_AS_IS, 1L) && SET(HTTP_VERSION, (long)CURL_HTTP_VERSION_1_1) &&
	       SET(NOSIGNAL, 1L) && SET(BUFFERSIZE, buffer_size) && SET(USERAGENT, "keigofs/" KEIGOFS_VERSION) &&
	       SET(AWS_SIGV4, signature) && SET(USERNAME, keys->id) && SET(PASSWORD, keys->secret) &&
	       SET(HTTPHEADER, transfer->headers) && SET(ERRORBUFFER, transfer->curl_error) &&
	       SET(SUPPRESS_CONNECT_HEADERS, 1L) && SET(PREREQFUNCTION, on_request) && SET(PREREQDATA, transfer) &&
	       SET(READFUNCTION, on_send) && SET(READDATA, transfer) && SET(SEEKFUNCTION, on_seek) &&
	       SET(SEEKDATA, transfer) && SET(HEADERFUNCTION, on_header) && SET(HEADERDATA, transfer) &&
	       SET(WRITEFUNCTION, on_body) && SET(WRITEDATA, transfer) && set_method(transfer) &&
	       set_authorities(transfer);
}

int transfer_start(struct transfer *transfer, struct s3 *s3, CURLM *multi, struct s3_request *request,
		   const struct s3_keys *keys, void *buffer)
{
	*transfer = (struct transfer){.easy = libcurl.easy_init(), .buffer = buffer, .s3 = s3, .request = request};
	transfer->started = transfer->last_progress = clock_now();
	if (transfer->easy && add_headers(transfer, keys) && set_options(transfer, keys) &&
	    libcurl.multi_add_handle(multi, transfer->easy) == CURLM_OK)
		return 0;
	transfer_end(transfer, multi);
	return -ENOMEM;
}

static int explain_transport(const struct transfer *transfer, CURLcode code, const struct s3_keys *keys,
			     struct error *error)
{
	const char *store = transfer->s3->address.endpoint;
	bool has_detail = transfer->curl_error[0] && !keys_appear_in(keys, transfer->curl_error);
	char said[CURL_ERROR_SIZE];

	text_escape(said, sizeof(said), has_detail ? transfer->curl_error : libcurl.easy_strerror(code));
	if (transfer->request->body_failed)
		return error_set(error, transfer->failure, "cannot read the file to upload: %s",
				 transfer->failure == -EBADMSG ? "it is too short" : strerror(-transfer->failure));
	if (transfer->failure == -ENOMEM)
		return error_set(error, -ENOMEM, "out of memory");
	if (transfer->failure)
		return error_set(error, transfer->failure, "%s sent a reply that is too large; check the endpoint",
				 store);
	switch (code) {
	case CURLE_PEER_FAILED_VERIFICATION:
		return error_set(error, -EACCES,
				 "the certificate of %s is not trusted (%s); if the store has its own authority, "
				 "name that one's certificate in AWS_CA_BUNDLE",
				 store, said);
	case CURLE_SSL_CACERT_BADFILE:
		return error_set(error, -EACCES, "cannot load the trusted certificates (%s); check AWS_CA_BUNDLE",
				 said);
	case CURLE_URL_MALFORMAT:
		return error_set(error, -EACCES, "%s is not a valid endpoint (%s)", store, said);
	case CURLE_SSL_CONNECT_ERROR:
		return error_set(error, -EAGAIN, "cannot set up TLS with %s (%s); if it has none, write http://", store,
				 said);
	default:
		return error_set(error, -EAGAIN, "cannot reach %s (%s); check the endpoint and the network", store,
				 said);
	}
}

int transfer_result(struct transfer *transfer, CURLcode code, const struct s3_keys *keys, struct error *error)
{
	const struct s3_request *request = transfer->request;
	struct reply *reply = &transfer->reply;
	struct refusal refusal = {&transfer->s3->address, keys, request->permission, request->key, reply};
	bool is_error =
		reply_parse_body(reply, transfer->text, transfer->text_size) && strcmp(reply->root, "Error") == 0;

	/* A store may refuse an upload and close the connection before all of it is sent. And the completion of an
	 * upload can fail after its status of 200. */
	if (is_error && !request->body_failed)
		return refusal_explain(&refusal, error);
	if (code != CURLE_OK && !(transfer->failure == -EPROTO && reply->status >= 300))
		return explain_transport(transfer, code, keys, error);
	if (!succeeded(reply))
		return refusal_explain(&refusal, error);
	/* Without a Content-Length, only the body itself shows that it was cut short. */
	if ((request->root && !reply->root[0]) ||
	    (reply->has_range && transfer->received <= reply->range_last - reply->range_first))
		return error_set(error, -EAGAIN, "%s sent a reply that is cut short or malformed; check the endpoint",
				 transfer->s3->address.endpoint);
	if (request->root && strcmp(reply->root, request->root) != 0)
		return error_set(error, -EPROTO, "%s does not answer as S3 does; check the endpoint",
				 transfer->s3->address.endpoint);
	return 0;
}

void transfer_end(struct transfer *transfer, CURLM *multi)
{
	if (transfer->easy) {
		libcurl.multi_remove_handle(multi, transfer->easy);
		libcurl.easy_cleanup(transfer->easy);
	}
	libcurl.slist_free_all(transfer->headers);
	free(transfer->text);
	reply_clear(&transfer->reply);
	*transfer = (struct transfer){0};
}
