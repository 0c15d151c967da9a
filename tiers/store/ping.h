/* Asking whether a cache's directory answers, before anything is done there that could not be given up. */
#pragma once

#include <stdbool.h>

/* Waits a few seconds at most, and not at all while an earlier ping at `path` is still unanswered. The directory need
 * not exist, and an error is an answer too. With `for_writing`, a frozen file system gives none. Writes nothing. */
bool ping(const char *path, bool for_writing);
