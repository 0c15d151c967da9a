/* The library's one thread. It lets go of revoked leases, so that space comes back while the application is idle;
 * notices a worker's death; and grows and faults in mappings ahead of the application. It takes no signals. */
#pragma once

#include <stdbool.h>

struct file;

/* Starts it unless it runs. Calls must not overlap. */
bool helper_start(void);

/* Has it look at the links and the leases again. */
void helper_wake(void);

/* Has it call file_prepare() until that is done. The caller has a reference or a watch. */
void helper_prepare(struct file *file);

/* In the child of a fork, where it does not run. */
void helper_reset(void);
