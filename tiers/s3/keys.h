/* Finds a set of access keys: in the environment, else in the profile, else from the profile's credential_process. */
#pragma once

#include "common/util.h"

#include <stdatomic.h>

struct s3_keys {
	char id[256];
	char secret[256];
	char token[8192]; /* may be empty */
	int64_t expires;  /* seconds since 1970, or 0 */
	char source[192]; /* where they came from, for messages */
};

/* May take as long as the process does, up to a minute or until `stop` is set. 0, -EACCES or -ENOMEM. */
MUST_CHECK int keys_find(struct s3_keys *keys, const atomic_bool *stop, struct error *error);

/* Reads what a credential_process printed. `keys->source` must be set. 0 or -EACCES. */
MUST_CHECK int keys_parse(struct s3_keys *keys, const char *json, size_t size, struct error *error);

/* Whether `text` holds a recognisable piece of the secret or the token. */
bool keys_appear_in(const struct s3_keys *keys, const char *text);
