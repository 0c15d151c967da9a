/* No message here repeats a value that was refused, since a misplaced secret may be why. */
#include "tiers/s3/address.h"

#include "tiers/s3/profile.h"

#include <ctype.h>
#include <errno.h>
#include <stdio.h>
#include <string.h>

#define LOWER_CASE "abcdefghijklmnopqrstuvwxyz0123456789"
#define ALPHANUMERIC LOWER_CASE "ABCDEFGHIJKLMNOPQRSTUVWXYZ"

static const char *given(const char *option)
{
	return option && *option ? option : NULL;
}

static bool made_of(const char *text, const char *characters)
{
	return text[strspn(text, characters)] == '\0';
}

/* Leaves out trailing white space, such as the carriage return of a file from Windows. False if it does not fit. */
static bool copy(char *out, size_t size, const char *text)
{
	size_t length = strlen(text);

	while (length && isspace((unsigned char)text[length - 1]))
		length--;
	return (size_t)snprintf(out, size, "%.*s", (int)length, text) < size;
}

static int set_prefix(struct s3_address *address, const char *path, struct error *error)
{
	size_t used = 0, length;

	for (; *(path += strspn(path, "/")); path += length) {
		length = strcspn(path, "/");
		if (length <= 2 && strspn(path, ".") == length)
			return error_set(error, -EINVAL, "the prefix of an s3:// URL cannot have . or .. in it");
		used += snprintf(address->prefix + used, sizeof(address->prefix) - used, "%.*s/", (int)length, path);
		if (used >= sizeof(address->prefix))
			return error_set(error, -EINVAL, "the prefix of an s3:// URL can have %zu bytes at most",
					 sizeof(address->prefix) - 2);
	}
	return 0;
}

static int set_url(struct s3_address *address, const char *url, struct error *error)
{
	static const char scheme[] = "s3://";
	size_t length;

	if (strncmp(url, scheme, strlen(scheme)) != 0)
		return error_set(error, -EINVAL, "an object store is named as s3://BUCKET/PREFIX");
	url += strlen(scheme);
	length = strcspn(url, "/");
	if (length < 3 || length >= sizeof(address->bucket) || strspn(url, ALPHANUMERIC "-._") != length)
		return error_set(error, -EINVAL,
				 "the bucket in s3://BUCKET/PREFIX takes 3 or more letters, digits, dots and hyphens; "
				 "a host goes in `endpoint`, and keys in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY");
	memcpy(address->bucket, url, length);
	return set_prefix(address, url + length, error);
}

static int set_region(struct s3_address *address, const char *region, struct error *error)
{
	if (!copy(address->region, sizeof(address->region), region) || !made_of(address->region, ALPHANUMERIC "-_."))
		return error_set(error, -EINVAL, "the region must be a name such as eu-west-1");
	return 0;
}

/* Amazon's certificate does not cover a host name with a dotted bucket in it. */
static void set_amazon_endpoint(struct s3_address *address)
{
	address->bucket_in_host = made_of(address->bucket, LOWER_CASE "-");
	snprintf(address->endpoint, sizeof(address->endpoint), "https://%s%ss3.%s.amazonaws.com%s",
		 address->bucket_in_host ? address->bucket : "", address->bucket_in_host ? "." : "", address->region,
		 strncmp(address->region, "cn-", 3) == 0 ? ".cn" : "");
}

static int set_endpoint(struct s3_address *address, const char *endpoint, struct error *error)
{
	size_t used = strstr(endpoint, "://") ? 0 : (size_t)sprintf(address->endpoint, "https://");
	bool fits = copy(address->endpoint + used, sizeof(address->endpoint) - used, endpoint);
	const char *host = NULL;

	if (strncasecmp(address->endpoint, "https://", 8) == 0 || strncasecmp(address->endpoint, "http://", 7) == 0)
		host = strchr(address->endpoint, '/') + 2;
	if (!fits || !host || strchr("/:", *host) || !made_of(host, ALPHANUMERIC "-._~:/[]"))
		return error_set(error, -EINVAL,
				 "the endpoint must be https://HOST[:PORT] or http://HOST[:PORT], with no keys in it");
	for (used = strlen(address->endpoint); address->endpoint[used - 1] == '/'; used--)
		address->endpoint[used - 1] = '\0';
	return 0;
}

static int set_storage_class(struct s3_address *address, const char *name, struct error *error)
{
	char *class = address->storage_class;

	if (!copy(class, sizeof(address->storage_class), name) || !made_of(class, ALPHANUMERIC "-_"))
		return error_set(error, -EINVAL, "the storage class must be a name such as STANDARD_IA");
	if (strcasecmp(class, "GLACIER") == 0 || strcasecmp(class, "DEEP_ARCHIVE") == 0)
		return error_set(error, -EINVAL,
				 "objects of storage class %s cannot be read until they are restored; "
				 "use STANDARD, STANDARD_IA, INTELLIGENT_TIERING or GLACIER_IR",
				 class);
	return 0;
}

static int resolve(struct s3_address *address, const struct s3_options *options, char *const *profile,
		   struct error *error)
{
	const char *regions[] = {given(options->region), profile_variable("AWS_REGION"),
				 profile_variable("AWS_DEFAULT_REGION"), profile[PROFILE_REGION]};
	const char *endpoints[] = {given(options->endpoint), profile_variable("AWS_ENDPOINT_URL_S3"),
				   profile_variable("AWS_ENDPOINT_URL"), profile[PROFILE_S3_ENDPOINT],
				   profile[PROFILE_ENDPOINT]};
	const char *region = NULL, *endpoint = NULL;
	const char *bundle = profile_variable("AWS_CA_BUNDLE") ?: profile[PROFILE_CA_BUNDLE] ?: "";
	int result;

	for (size_t i = 0; i < ARRAY_SIZE(regions) && !region; i++)
		region = regions[i];
	for (size_t i = 0; i < ARRAY_SIZE(endpoints) && !endpoint; i++)
		endpoint = endpoints[i];
	if ((result = set_url(address, options->url, error)) < 0 ||
	    (result = set_region(address, region ?: "us-east-1", error)) < 0 ||
	    (result = set_storage_class(address, options->storage_class ?: "", error)) < 0)
		return result;
	if (!copy(address->ca_bundle, sizeof(address->ca_bundle), bundle))
		return error_set(error, -EINVAL, "the path in AWS_CA_BUNDLE is too long");
	if (endpoint)
		return set_endpoint(address, endpoint, error);
	set_amazon_endpoint(address);
	return 0;
}

int address_resolve(struct s3_address *address, const struct s3_options *options, struct error *error)
{
	bool has_endpoint = given(options->endpoint) || profile_variable("AWS_ENDPOINT_URL_S3") ||
			    profile_variable("AWS_ENDPOINT_URL");
	struct profile profile;
	int result = profile_load(&profile, error);

	/* A file that cannot be read may name another store, and then nothing must go to Amazon's. */
	*address = (struct s3_address){0};
	result = result < 0 && !has_endpoint ? -EINVAL : resolve(address, options, profile.values, error);
	profile_erase(&profile);
	return result;
}

/* As Signature Version 4 asks: everything but the unreserved characters, and in a path the slash. */
static void put_encoded(FILE *out, const char *text, bool is_path)
{
	for (; *text; text++) {
		if (strchr(ALPHANUMERIC "-._~", *text) || (is_path && *text == '/'))
			fputc(*text, out);
		else
			fprintf(out, "%%%02X", (unsigned char)*text);
	}
}

char *address_url(const struct s3_address *address, const char *key,
		  const struct s3_parameter query[S3_MOST_PARAMETERS])
{
	char *url = NULL, separator = '?';
	size_t size;
	FILE *out = open_memstream(&url, &size);
	bool failed;

	if (!out)
		return NULL;
	fprintf(out, "%s/", address->endpoint);
	if (!address->bucket_in_host)
		fprintf(out, "%s%s", address->bucket, key ? "/" : "");
	if (key) {
		put_encoded(out, address->prefix, true);
		put_encoded(out, key, true);
	}
	for (size_t i = 0; i < S3_MOST_PARAMETERS; i++) {
		if (!query[i].value)
			continue;
		fprintf(out, "%c%s=", separator, query[i].name);
		put_encoded(out, query[i].value, false);
		separator = '&';
	}
	failed = ferror(out);
	if (fclose(out) == 0 && !failed)
		return url;
	free(url);
	return NULL;
}
