/* What each command of the control protocol does. */
#pragma once

#include "daemon/control/session.h"

struct volume;

/* Fewer than the clients that the socket takes, so that those waiting for a hung tier cannot crowd out `status`. */
enum { MAX_LONG_REQUESTS = 48 };

struct answerer {
	struct volume *volume;
	atomic_uint long_requests;
};

/* Reads the session's request, carries it out and replies. */
void answer(struct answerer *answerer, struct session *session);
