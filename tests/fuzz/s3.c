/* Any bytes, as a store's reply, as a credential_process's output and as a file of profiles. */
#include "tests/fuzz/fuzz.h"
#include "tiers/s3/profile.h"
#include "tiers/s3/refusal.h"

static void require_safe_tag(const struct s3_object *object)
{
	REQUIRE(strlen(object->tag) < S3_TAG_SIZE && !strpbrk(object->tag, "\r\n\"<>&"));
}

/* The head ends at the first empty line. */
static void parse_reply(struct reply *reply, const char *text, size_t size)
{
	for (const char *end; (end = memchr(text, '\n', size));) {
		size_t length = end + 1 - text;

		reply_parse_header(reply, text, length);
		text += length;
		size -= length;
		if (length <= 2)
			break;
	}
	if (!reply_parse_body(reply, text, size))
		REQUIRE(!reply->root[0] && !reply->code[0] && !reply->entry_count && reply->page == PAGE_UNKNOWN);
}

static void as_reply(const char *text, size_t size)
{
	static const struct s3_address address = {.bucket = "bucket", .endpoint = "https://store", .region = "here"};
	static const struct s3_keys keys = {.secret = "the-secret-key", .token = "the-session-token"};
	struct reply reply = {0};
	struct error error;

	parse_reply(&reply, text, size);
	require_safe_tag(&reply.object);
	REQUIRE(!reply.has_range || (reply.range_first <= reply.range_last && reply.range_last < reply.range_total));
	for (size_t i = 0; i < reply.entry_count; i++) {
		REQUIRE(strlen(reply.entries[i].key) < S3_KEY_SIZE);
		require_safe_tag(&reply.entries[i].object);
	}
	REQUIRE(refusal_explain(&(struct refusal){&address, &keys, "s3:GetObject", "key", &reply}, &error) < 0);
	require_reason(&error);
	REQUIRE(!strstr(error.text, keys.secret) && !strstr(error.text, keys.token));
	reply_clear(&reply);
}

static void as_keys(const char *text, size_t size)
{
	struct s3_keys keys = {.source = "the process"};
	struct error error;

	if (keys_parse(&keys, text, size, &error) < 0)
		require_reason(&error);
	else
		REQUIRE(!strpbrk(keys.id, "\r\n") && !strpbrk(keys.token, "\r\n"));
}

static void as_profiles(const char *text, size_t size)
{
	AUTO_FREE char *copy = strndup(text, size);
	struct profile profile = {.name = "default"};

	REQUIRE(copy && profile_parse(&profile, copy, true) == 0);
	profile_erase(&profile);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	as_reply((const char *)data, size);
	as_keys((const char *)data, size);
	as_profiles((const char *)data, size);
	return 0;
}
