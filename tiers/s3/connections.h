/* Connections that are kept between requests. Each lives in a multi handle of libcurl, which one thread uses at a time.
 */
#pragma once

#include "tiers/s3/libcurl.h"

struct connections;

struct connections *connections_create(void);
void connections_destroy(struct connections *connections); /* NULL is fine */

/* The handle that was used last, whose connection is the likeliest to be open, or a new one. NULL if none can be made.
 */
CURLM *connections_take(struct connections *connections);
void connections_return(struct connections *connections, CURLM *multi);
