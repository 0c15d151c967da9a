/* Answers policy/route.h's questions about a table or blob file. */
#pragma once

#include "daemon/core/handle.h"
#include "daemon/core/node.h"

/* An open whose route is being chosen, and what has been found out so far. */
struct choice {
	struct volume *volume;
	const struct layout *layout;
	struct node *node;
	const struct caller *caller;
	const struct handle *handle;
	struct route_facts facts;
	struct table_outlook outlook; /* set by ASK_FITS_OWN_TIER, which comes before either attempt to place */
};

/* Called with node->change_lock. */
bool table_route_answer(struct choice *choice, enum route_question question);

/* LevelDB maps its tables and closes them at once, so it never reads directly, and on passthrough the daemon does not
 * learn when it unmaps one. */
bool table_route_is_mapped(struct node *node);

/* The bytes of the first tier's tables that passthrough may hold in place. */
uint64_t table_route_budget(const struct volume *volume);

/* Whether the last tier was quick when it was last measured, and the configuration lets that count. */
bool table_route_found_last_quick(const struct volume *volume);
