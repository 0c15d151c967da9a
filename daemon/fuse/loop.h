/* The threads that read requests and run their handlers. A thread serves the request that it read, and calls
 * another before it waits for anything, so a slow request holds up no other. */
#pragma once

#include "common/util.h"

struct fuse_session;
struct loop;
struct service;

MUST_CHECK int loop_start(struct fuse_session *session, struct service *service, uint32_t max_transfer,
			  struct loop **loop);

/* How long a thread may look for the next request before it sleeps. It does so only while requests follow each other
 * that closely and a processor would otherwise idle. With 0, no request is taken to be quick either. */
void loop_set_busy_poll(struct loop *loop, int64_t duration);

/* Becomes readable when the connection has ended. */
int loop_ended_fd(const struct loop *loop);

/* The request of an umount that has ended the loop and waits for its answer, or 0. */
uint64_t loop_unmount_request(const struct loop *loop);

/* Ends the threads that were not needed since the last call. Call it about once a second. */
void loop_trim(struct loop *loop);

/* Goes on serving until a moment when no request is running, or until `deadline`. A stop that begins then does not
 * keep everyone waiting for one slow request. */
void loop_await_lull(const struct loop *loop, int64_t deadline);

/* Answers every request that was read, leaves the others with the kernel, and frees the loop.
 * Returns 0 if the connection lives, -ENODEV if the kernel ended it, or the errno of a failed read. */
int loop_stop(struct loop *loop);

/* For a handler that is about to wait for a device: lets another thread take the next request. */
void loop_expect_delay(void);
