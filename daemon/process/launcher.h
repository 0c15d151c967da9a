/* Whoever started keigofs and waits to hear from it: a shell, mount(8) or systemd. */
#pragma once

#include "common/util.h"

#include <signal.h>

/* Closes inherited descriptors, and makes sure of the standard three. Call it before opening anything that is kept. */
MUST_CHECK int launcher_tidy_descriptors(struct error *error);

/* Raises the descriptor limit and leaves the working directory. With `background` it forks:
 * only the child returns, and the parent exits with 0 at launcher_ready(), or with 1 if the child ends first. */
MUST_CHECK int launcher_leave(bool background, struct error *error);

/* The signals by which keigofs is told to stop, reload or upgrade. */
void launcher_signals(sigset_t *signals);

/* Stops using the standard streams, and logs to syslog. */
void launcher_drop_streams(void);

/* The mount answers. */
void launcher_ready(void);

/* Tells systemd, if it is listening: "STOPPING=1". */
void launcher_notify(const char *state);

/* How often systemd should get "WATCHDOG=1"; 0 if it does not care. */
int64_t launcher_watchdog_period(void);
