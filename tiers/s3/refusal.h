/* What a store's error means: whether to try again, and what to tell the user. */
#pragma once

#include "tiers/s3/address.h"
#include "tiers/s3/keys.h"
#include "tiers/s3/reply.h"

/* A failed request, in the words of a message. */
struct refusal {
	const struct s3_address *address;
	const struct s3_keys *keys;
	const char *permission; /* that the request needs, such as "s3:GetObject" */
	const char *key;	/* NULL for the bucket */
	const struct reply *reply;
};

/* Returns one of the errors of s3.h, and fills `error`. */
MUST_CHECK int refusal_explain(const struct refusal *refusal, struct error *error);

/* Whether other keys might be accepted. */
bool refusal_blames_keys(const struct reply *reply);
