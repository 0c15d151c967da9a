/* For the library's slow paths: disables cancellation, so that no lock is left held, and preserves errno. */
#pragma once

#include "client/direct/thread.h"

#include <errno.h>
#include <pthread.h>

struct visit {
	int saved_errno, cancel_state;
};

/* Lasts until the end of the enclosing block. */
#define VISIT __attribute__((cleanup(visit_end), unused)) struct visit visit = visit_begin()

static inline struct visit visit_begin(void)
{
	struct visit visit = {.saved_errno = errno};

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &visit.cancel_state);
	return visit;
}

static inline void visit_end(const struct visit *visit)
{
	pthread_setcancelstate(visit->cancel_state, NULL);
	errno = visit->saved_errno;
}
