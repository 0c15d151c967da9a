/* The requests of common/direct.h. */
#pragma once

#include "daemon/clients/client_table.h"

/* Carries out `command` on `handle` and fills in the daemon's part of `request`. */
MUST_CHECK int ioctl_answer(struct volume *volume, struct client_table *client_table, struct handle *handle,
			    const struct caller *caller, unsigned command, struct direct_request *request);
