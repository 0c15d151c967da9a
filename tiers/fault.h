/* Fault injection, built only with -Dfaults=true. A process whose environment has KEIGOFS_FAULTS=FILE shares that
 * file with the test, which changes it at any time with tests/tools/fault. Counts carry over to a new worker. */
#pragma once

#include "tiers/sys.h"

#include <stdatomic.h>

enum fault_action {
	FAULT_NONE,
	FAULT_KILL,  /* SIGKILL, before the call is made */
	FAULT_FAIL,  /* `argument` is the errno */
	FAULT_DROP,  /* a sync does nothing and succeeds */
	FAULT_DELAY, /* `argument` is the time */
	FAULT_TRACE, /* "KIND PATH" is appended to FILE.trace */
};

struct fault_plan {
	/* Stored last. The rest is set only while this is FAULT_NONE. */
	_Atomic enum fault_action action;
	int64_t argument;
	pid_t also_kill;      /* with FAULT_KILL: a process that dies first, such as the supervisor; or 0 */
	uint32_t kinds;	      /* the calls that count: 1 << sys_kind */
	char pattern[512];    /* and only on paths that contain this */
	uint64_t first, last; /* the counted calls to act on, from 1 */

	_Atomic uint64_t counted, fired;
	char fired_at[512]; /* "KIND PATH" of the call numbered `first` */
};

extern const char *const fault_kind_names[SYS_KIND_COUNT];

/* Maps `file`, which is created if need be. NULL with errno set on failure. */
struct fault_plan *fault_plan_map(const char *file);
