/* Where a client's requests go: its options, completed from the environment and the profile, and the URLs that follow.
 */
#pragma once

#include "tiers/s3/s3.h"

struct s3_address {
	char bucket[256];
	char prefix[512];   /* empty, or ends with a slash */
	char endpoint[512]; /* with a scheme, and no slash at its end */
	bool bucket_in_host;
	char region[64];
	char storage_class[64]; /* may be empty */
	char ca_bundle[512];	/* empty for the system's authorities */
};

/* 0 or -EINVAL. */
MUST_CHECK int address_resolve(struct s3_address *address, const struct s3_options *options, struct error *error);

/* A parameter whose value is NULL is left out. */
struct s3_parameter {
	const char *name, *value;
};

enum { S3_MOST_PARAMETERS = 4 };

/* The URL of `key`, or of the bucket if that is NULL; NULL if memory is short. libcurl 7.88 signs a query as it is
 * given, so the parameters must be sorted by name. */
char *address_url(const struct s3_address *address, const char *key,
		  const struct s3_parameter query[S3_MOST_PARAMETERS]);
