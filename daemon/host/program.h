/* What /proc tells of the program that a thread runs, so that advice fits it. */
#pragma once

#include <sys/types.h>

enum program_trait {
	PROGRAM_HAS_LIBKEIGO = 1 << 0,
	PROGRAM_OBEYS_PRELOAD = 1 << 1, /* it uses a shared glibc, and has gained no rights from its file */
	PROGRAM_SHARES_ENGINE = 1 << 2, /* its RocksDB or LevelDB is a shared library, which an adapter can hook */
};

/* 0 for a program that cannot be seen. It may wait for the process's page faults, so call it only in a request of that
 * process. */
unsigned program_traits(pid_t thread);
