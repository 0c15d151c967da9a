/* Sends a request until it has an answer: retries, backoff, hedging and timeouts. */
#pragma once

#include "tiers/s3/transfer.h"

/* Returns 0 or an error of s3.h, and leaves the last reply in the request. Only a listing's needs reply_clear(). */
MUST_CHECK int request_run(struct s3 *s3, struct s3_request *request, struct s3_call *call);

/* For a reply of success that is not what was asked for. Returns -EPROTO. */
int request_unexpected(struct s3 *s3, const char *what, struct s3_call *call);
