/* What an upload needs of the listings. */
#pragma once

#include "tiers/s3/s3.h"

/* Succeeds also if there is no such upload. */
MUST_CHECK int upload_abort(struct s3 *s3, const char *key, const char *upload_id, struct s3_call *call);
