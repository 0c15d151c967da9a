/* The library's background thread. It releases revoked leases, so that their space is freed even while the application
 * is idle; notices a worker's death; and grows and prefaults mappings ahead of the application. It blocks asynchronous
 * signals. */
#pragma once

#include <stdbool.h>

struct file;

/* Starts the thread unless it is running. Calls must not overlap. */
bool helper_start(void);

/* Makes the thread check the links and the leases again. */
void helper_wake(void);

/* Makes the thread call file_prepare() until it returns false. The caller holds a reference or a watch. */
void helper_prepare(struct file *file);

/* Call in the child of a fork, which does not inherit the thread. */
void helper_reset(void);
