/* "keigoctl freeze" and "thaw". */
#pragma once

#include "daemon/move/user_request.h"

/* Returns once snapshots of the devices would agree, as they then do until a thaw or the end of the duration. */
MUST_CHECK int request_freeze(struct volume *volume, struct request *request);

/* Fails unless a freeze has held until now. */
MUST_CHECK int request_thaw(struct volume *volume, struct request *request);
