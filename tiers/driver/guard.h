/* Copies to and from file mappings that survive SIGBUS: a file cut short, a full tmpfs, a media error. */
#pragma once

#include "common/util.h"

/* Takes over SIGBUS. One that is raised outside guard_copy() goes where it went before. */
MUST_CHECK int guard_install(void);

/* Calls `copy`; false if it faulted. */
MUST_CHECK bool guard_copy(void *(*copy)(void *, const void *, size_t), void *to, const void *from, size_t size);
