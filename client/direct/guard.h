/* Copies to and from a mapped backing file. Such a copy raises SIGBUS if the file was cut short or its medium fails;
 * here that becomes a result, and the call is repeated on the mount. */
#pragma once

#include "client/direct/thread.h"

typedef void *copy_function(void *to, const void *from, size_t size);

/* Installs the SIGBUS handler, once. Any fault that is not a guarded copy's goes to the handler that was there. */
void guard_install(void);

/* `mapped` is `to` or `from`. Returns false after a fault in it. */
bool guard_copy(struct thread *thread, copy_function *copy, void *to, const void *from, size_t size,
		const void *mapped);

/* Makes the first access to these pages of a mapping cheap, and changes no byte. Returns false on failure. */
bool guard_populate(char *start, size_t size, bool for_writing);
