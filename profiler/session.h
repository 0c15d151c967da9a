/* One run of the profiler: its progress, the programs that it starts, and its interruption.
 *
 * From session_begin() to session_end() the signals that would end the process are held back and turned into -EINTR,
 * so that every step unwinds and removes its scratch files. */
#pragma once

#include "common/util.h"

#include <signal.h>

struct session {
	/* Set by the caller. Called about ten times a second; `done` and `total` are seconds. */
	void (*progress)(void *context, const char *activity, double done, double total);
	void *context;
	double seconds; /* of all steps together */

	sigset_t old_mask;
	int signal; /* the one that came, or 0 */
	char activity[96];
	double seconds_before, step_seconds;
	int64_t step_start;
};

void session_begin(struct session *session);

/* Lets signals through again. If one came meanwhile, it takes effect now. */
void session_end(struct session *session);

/* Starts a step that should take `seconds`. */
PRINTF(3, 4) void session_step(struct session *session, double seconds, const char *format, ...);

/* Returns 0 after `duration`, which may be 0, or -EINTR. */
MUST_CHECK int session_wait(struct session *session, int64_t duration, struct error *error);

/* Runs a program from the PATH to its end, and gives what it printed; the caller frees that. The program inherits
 * every descriptor that is not close-on-exec. Returns 0, -EINTR, -ENOENT if it is not installed, or another errno. */
MUST_CHECK int session_run(struct session *session, const char *const *argv, char **output, struct error *error);
