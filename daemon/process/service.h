/* The file system as a worker process runs it: the volume, its background threads, its sockets and its operations. */
#pragma once

#include "daemon/core/service_options.h"

struct fuse_lowlevel_ops;
struct service;

/* Opens and recovers the volume. Needs no mount, so every refusal comes before one exists. */
MUST_CHECK int service_create(const struct service_options *options, struct service **service, struct error *error);

/* Starts the background threads and the sockets. Call it after INIT was answered and before the first request. */
MUST_CHECK int service_start(struct service *service, const struct connection *connection, struct error *error);

/* For fuse_session_new(), with the service as user data. They have no init and no destroy. */
const struct fuse_lowlevel_ops *service_operations(void);

/* Applies the configuration as it now reads, or says why not and changes nothing. */
MUST_CHECK int service_reload(struct service *service, struct error *error);

/* See volume_look_for_arrivals(). Call it once a second. */
void service_look_for_arrivals(struct service *service);

/* Whether this worker should stop, for a new one; see daemon/watch/dead_cache.h. Call it once a second. */
bool service_needs_new_worker(struct service *service);

/* Lets the requests that a freeze holds back go on. */
void service_prepare_to_stop(struct service *service);

/* Makes every file and name durable, and waits for no cache. */
MUST_CHECK int service_sync(struct service *service);

/* Whether a cache disk is known not to answer, so that service_destroy() may wait for as long as it does not. */
bool service_has_hung_cache(const struct service *service);

/* Call it once no request is running. With `unmounted`, closes every file and records a clean stop; without, leaves
 * the handles to the next worker. Frees the service either way. Returns 0, or the error that kept it from being clean.
 */
MUST_CHECK int service_destroy(struct service *service, bool unmounted);
