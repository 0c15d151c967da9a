/* The memory of one copy. It does not come from malloc(), whose heap grows with every large aligned block it takes
 * back. */
#pragma once

#include "common/util.h"

#define COPY_BUFFERS_SIZE (2 * MIB)

/* COPY_BUFFERS_SIZE bytes, in huge pages where there are any, or NULL. Both are safe from any thread. */
char *buffers_take(void);
void buffers_return(char *buffers); /* NULL is fine */
