/* One client of the control socket: its request and the messages that answer it. All but session_cancel() and the
 * atomic fields belong to the client's own thread. */
#pragma once

#include "common/protocol.h"

#include <stdatomic.h>

struct session {
	int fd; /* non-blocking */
	uid_t uid;

	_Atomic int64_t waiting_since; /* for the client to write or read; 0 while it does not hold us up */
	atomic_bool cancelled;

	char *output; /* not yet sent */
	size_t output_length, output_capacity;
};

/* Reads and parses the request, or gives up on a client that takes too long. */
MUST_CHECK int session_receive(struct session *session, struct protocol_request *request, struct error *error);

/* Queues an item and takes the reference, which is NULL if memory was short. Waits while the client lags far behind.
 * Fails once the client has gone or the session is cancelled, as does session_progress(). */
MUST_CHECK int session_item(struct session *session, json_t *item);

/* Never waits: a client that is not reading misses the figures. */
MUST_CHECK int session_progress(struct session *session, uint64_t done, uint64_t total);

/* Sends `result` if `code` is 0 and the error if not, and ends the stream. Takes the reference. */
void session_finish(struct session *session, int code, json_t *result, const struct error *error);

/* Makes every wait of the session end soon with -ESHUTDOWN. Any thread may call it. */
void session_cancel(struct session *session);
