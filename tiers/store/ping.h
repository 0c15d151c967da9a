/* Checks that a cache's directory responds, before making calls there that could hang for good. */
#pragma once

#include <stdbool.h>

/* Waits a few seconds at most, and not at all while an earlier ping at `path` is still unanswered. The directory need
 * not exist, and an error is an answer too. With `for_writing`, a frozen file system gives none. Writes nothing. */
bool ping(const char *path, bool for_writing);
