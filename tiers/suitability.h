/* Whether a network or FUSE file system can keep files. Many that present an object store cannot: they lack calls that
 * keigofs needs, or their fsync returns before the bytes have left the machine. */
#pragma once

#include "common/util.h"

#define TRIAL_FILE "keigofs.trial" /* the start of the names that a killed trial leaves behind */

enum { FLAW_SIZE = 160 };

/* Returns true, with the cause in `flaw`, if the directory's file system cannot keep files. With `may_write` it tries
 * each needed call on a scratch file there. A transient failure, such as ENOSPC, is not a flaw. */
bool suitability_find_flaw(int directory, bool may_write, char flaw[FLAW_SIZE]);
