/* A worker, as the supervisor sees it. */
#pragma once

#include "common/util.h"

#include <sys/types.h>

struct child {
	pid_t pid; /* 0: there is none */
	int channel;
	enum { CHILD_LOADING, CHILD_LOADED, CHILD_OPENING, CHILD_STARTING, CHILD_SERVING, CHILD_LEAVING } stage;
	int64_t born;
	int64_t deadline; /* for its present stage; 0: none */
	bool killed;	  /* for missing a deadline */
};

#define NO_CHILD ((struct child){.channel = -1})

/* Executes the program that `program_fd` refers to as a worker, which dies with this process. */
MUST_CHECK int child_start(struct child *child, int program_fd, int handover_fd, const char *mountpoint);

/* If the child has ended, forgets it, stores its wait status, and returns true. */
bool child_reap(struct child *child, int *status);

/* "exited with status 1" or "died of signal 9 (Killed)". Returns `out`. */
char *child_describe_end(char *out, size_t size, int status);
