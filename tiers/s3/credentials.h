/* Keeps a client's access keys fresh. They are renewed on another thread before they expire, so a request waits for a
 * credential_process only when there are no usable keys. */
#pragma once

#include "tiers/s3/keys.h"
#include "tiers/s3/s3.h"

struct credentials;

struct credentials *credentials_create(void);
void credentials_destroy(struct credentials *credentials); /* NULL is fine */

/* Copies the present keys. Waits for them until `deadline` at most. Fails as a call of s3.h does. */
MUST_CHECK int credentials_get(struct credentials *credentials, struct s3_keys *keys, int64_t deadline,
			       struct s3_call *call);

/* The store has rejected `keys`. Looks for others, and returns whether `keys` now holds different ones. */
bool credentials_replace(struct credentials *credentials, struct s3_keys *keys, int64_t deadline,
			 const struct s3_call *call);
