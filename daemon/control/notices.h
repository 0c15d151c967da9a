/* Notices of features that are degraded by how the daemon or an engine runs. Each is a sentence with the cause. */
#pragma once

#include "daemon/core/volume.h"

typedef void notice_visitor(void *context, const char *text);

void notices_each(struct volume *volume, notice_visitor *visit, void *context);

/* Whether some database is open whose tables "keigoctl run" would take onto the direct route. */
bool notices_could_read_directly(struct volume *volume);

/* Whether the engine of some database maps its tables. */
bool notices_any_maps_tables(struct volume *volume);

/* KEIGO_XATTR_NOTICE for `thread`, or NULL. */
const char *notices_for(const struct volume *volume, pid_t thread);
