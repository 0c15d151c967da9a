/* "keigoctl sync". */
#pragma once

#include "daemon/move/user_request.h"

/* Makes every file and name durable. Fails, naming a file, if any cannot be. Takes no paths. */
MUST_CHECK int request_sync(struct volume *volume, struct request *request);
