/* The route of a table or blob file that nothing else has open. Called with node->change_lock. */
#pragma once

#include "daemon/core/handle.h"
#include "daemon/core/node.h"

/* `is_client`: the caller may go on to read directly. A new table that is to be written by passthrough gets its home.
 */
enum route table_route_choose(struct volume *volume, struct node *node, const struct caller *caller,
			      const struct handle *handle, bool is_client);

/* Whether a table that is served should bypass the mount's page cache; see route_reads_exactly(). */
bool table_route_is_exact(const struct volume *volume, const struct caller *caller);

/* LevelDB maps its tables and closes them at once, so it never reads directly, and the daemon does not learn when it
 * lets go of one that it has by passthrough. */
bool table_route_is_mapped(struct node *node);

/* The bytes of the first tier's tables that passthrough may hold in place. */
uint64_t table_route_budget(const struct volume *volume);

/* Whether the last tier was quick when it was last measured, and the configuration lets that count. */
bool table_route_found_last_quick(const struct volume *volume);
