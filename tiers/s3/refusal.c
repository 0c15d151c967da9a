/* The codes are those of "Error responses" in the S3 API reference. */
#include "tiers/s3/refusal.h"

#include <errno.h>
#include <stdio.h>
#include <string.h>

enum cause {
	UNEXPECTED,
	BUSY,
	NO_OBJECT,
	NO_BUCKET,
	CONDITION,
	PAST_THE_END,
	WRONG_REGION,
	WRONG_CLOCK,
	WRONG_ID,
	WRONG_SECRET,
	WRONG_TOKEN,
	EXPIRED,
	WRONG_CLASS,
	ARCHIVED,
	FULL,
	DENIED,
};

static const struct {
	const char *code;
	enum cause cause;
} codes[] = {
	{"InternalError", BUSY},
	{"SlowDown", BUSY},
	{"ServiceUnavailable", BUSY},
	{"RequestTimeout", BUSY},
	{"IncompleteBody", BUSY},
	{"BadDigest", BUSY},
	{"OperationAborted", BUSY},
	{"ConditionalRequestConflict", BUSY},
	{"NoSuchKey", NO_OBJECT},
	{"NoSuchUpload", NO_OBJECT},
	{"NoSuchBucket", NO_BUCKET},
	{"InvalidBucketName", NO_BUCKET},
	{"PermanentRedirect", WRONG_REGION},
	{"AuthorizationHeaderMalformed", WRONG_REGION},
	{"IllegalLocationConstraintException", WRONG_REGION},
	{"InvalidRegion", WRONG_REGION},
	{"RequestTimeTooSkewed", WRONG_CLOCK},
	{"InvalidAccessKeyId", WRONG_ID},
	{"SignatureDoesNotMatch", WRONG_SECRET},
	{"InvalidToken", WRONG_TOKEN},
	{"InvalidTokenId", WRONG_TOKEN},
	{"ExpiredToken", EXPIRED},
	{"TokenRefreshRequired", EXPIRED},
	{"InvalidStorageClass", WRONG_CLASS},
	{"InvalidObjectState", ARCHIVED},
	{"QuotaExceeded", FULL},
	{"XMinioAdminBucketQuotaExceeded", FULL},
};

/* A bare 404 is not NO_OBJECT: any web server gives one, and it must not pass for the loss of a file. */
static enum cause cause_of(const struct reply *reply)
{
	for (size_t i = 0; i < ARRAY_SIZE(codes); i++)
		if (strcmp(reply->code, codes[i].code) == 0)
			return codes[i].cause;
	switch (reply->status) {
	case 401:
	case 403:
		return DENIED;
	case 408:
	case 429:
		return BUSY;
	case 412:
		return CONDITION;
	case 416:
		return PAST_THE_END;
	case 501:
		return UNEXPECTED;
	case 507:
		return FULL;
	default:
		if (reply->status / 100 == 3 && reply->region[0])
			return WRONG_REGION;
		return reply->status >= 500 || reply->status == 200 ? BUSY : UNEXPECTED;
	}
}

bool refusal_blames_keys(const struct reply *reply)
{
	enum cause cause = cause_of(reply);

	return cause == WRONG_ID || cause == WRONG_SECRET || cause == WRONG_TOKEN || cause == EXPIRED ||
	       cause == DENIED;
}

/* The store's own words, such as "503 SlowDown: Please reduce your request rate". Some stores echo the request. */
static void quote(const struct refusal *refusal, char *out, size_t size)
{
	const struct reply *reply = refusal->reply;
	const char *code = keys_appear_in(refusal->keys, reply->code) ? "" : reply->code;
	const char *message = keys_appear_in(refusal->keys, reply->message) ? "" : reply->message;
	char words[400];

	snprintf(words, sizeof(words), "%d%s%s%s%s", reply->status, *code ? " " : "", code, *message ? ": " : "",
		 message);
	text_escape(out, size, words);
}

static int explain_region(const struct refusal *refusal, const char *said, struct error *error)
{
	const struct s3_address *address = refusal->address;
	const char *region = refusal->reply->region;

	if (*region && strcmp(region, address->region) != 0 && !keys_appear_in(refusal->keys, region))
		return error_set(error, -EACCES, "bucket %s is in region %s, not %s; set `region` or AWS_REGION to %s",
				 address->bucket, region, address->region, region);
	return error_set(error, -EACCES, "%s does not serve bucket %s in region %s (%s); check `region` and `endpoint`",
			 address->endpoint, address->bucket, address->region, said);
}

/* Ceph has no code of its own for this. */
static bool rejects_class(const struct refusal *refusal)
{
	return refusal->address->storage_class[0] && strcmp(refusal->permission, "s3:PutObject") == 0 &&
	       strcmp(refusal->reply->code, "InvalidArgument") == 0 && !refusal->reply->message[0];
}

int refusal_explain(const struct refusal *refusal, struct error *error)
{
	const struct s3_address *address = refusal->address;
	const char *store = address->endpoint, *source = refusal->keys->source;
	char said[400], raw[2048], object[400];

	quote(refusal, said, sizeof(said));
	snprintf(raw, sizeof(raw), "s3://%s/%s%s", address->bucket, address->prefix, refusal->key ?: "");
	text_escape(object, sizeof(object), raw);
	switch (rejects_class(refusal) ? WRONG_CLASS : cause_of(refusal->reply)) {
	case BUSY:
		return error_set(error, -EAGAIN, "%s cannot serve requests now (%s)", store, said);
	case NO_OBJECT:
		return error_set(error, -ENOENT, "%s does not exist", object);
	case CONDITION:
		return error_set(error, -EEXIST, "%s was written by someone else", object);
	case PAST_THE_END:
		return error_set(error, -ERANGE, "%s is shorter than expected", object);
	case NO_BUCKET:
		return error_set(error, -EACCES, "%s has no bucket %s; create it, or correct its name or the endpoint",
				 store, address->bucket);
	case WRONG_REGION:
		return explain_region(refusal, said, error);
	case WRONG_CLOCK:
		return error_set(error, -EACCES, "this machine's clock is too far from that of %s; set it, as with NTP",
				 store);
	case WRONG_ID:
		return error_set(error, -EACCES,
				 "%s does not know the access key ID from %s; check it and the endpoint", store,
				 source);
	case WRONG_SECRET:
		return error_set(error, -EACCES,
				 "%s rejects the secret key from %s; check that it belongs to the key ID", store,
				 source);
	case WRONG_TOKEN:
		return error_set(error, -EACCES, "%s rejects the session token from %s; renew or remove it", store,
				 source);
	case EXPIRED:
		return error_set(error, -EACCES,
				 "the credentials from %s have expired; renew them, or have a credential_process do so",
				 source);
	case WRONG_CLASS:
		return error_set(error, -EACCES, "%s has no storage class %s; correct `storage_class`", store,
				 address->storage_class);
	case ARCHIVED:
		return error_set(error, -EACCES,
				 "%s is archived; restore it, and remove the rule that archives objects", object);
	case FULL:
		return error_set(error, -EACCES, "%s has no room for %s (%s); free some, or raise the quota", store,
				 object, said);
	case DENIED:
		return error_set(error, -EACCES, "access to %s is denied (%s); allow %s to the keys from %s", object,
				 said, refusal->permission, source);
	case UNEXPECTED:
		break;
	}
	if (!refusal->reply->code[0])
		return error_set(error, -EPROTO, "%s does not answer as S3 does (%s); check the endpoint", store, said);
	return error_set(error, -EPROTO, "%s refuses %s for %s (%s); check the tier's settings against the store's",
			 store, refusal->permission, object, said);
}
