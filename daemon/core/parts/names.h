/* The fields of names/: what a file is. */
#pragma once

#include "common/role.h"
#include "tiers/store.h"

#include <stdatomic.h>

struct node_names {
	struct engine *_Atomic engine; /* of a directory that is an engine's; set once */

	/* Of any other directory: see aux_dir.h. Changed with volume->lock. */
	atomic_bool is_aux_dir, has_strays;
	_Atomic node_id owner; /* the directory of an auxiliary directory's database, or 0 */

	/* Guarded by node->lock. */
	int kind; /* enum lsm_kind */
	uint64_t number;
	struct tier *rule, *pin;
	struct context tag;
	pid_t creator;	     /* 0 if the daemon's pid namespace cannot see it */
	pid_t creator_alias; /* its id in its own namespace, which is the one that it logs */
	enum context_kind creator_kind;

	uint32_t family;
	bool urgent;  /* the engine's writers may be waiting for it */
	bool listed;  /* its level comes from a MANIFEST, and is not a guess */
	bool guessed; /* it was placed by a guess at its level, which holds until it is listed */
	int64_t level_since;

	bool attrs_cached; /* the kernel may be keeping its size */
};

static inline struct node_names node_names_initial(int64_t now)
{
	return (struct node_names){.tag.level = NO_LEVEL, .level_since = now};
}

struct volume_names {
	struct engines *engines;
	_Atomic map_seqno last_change;		     /* the latest commit that added or removed a name */
	atomic_bool has_unseen_engine;		     /* a WAL or a table was created from outside the pid namespace */
	unsigned pins;				     /* how many nodes are pinned; guarded by volume->lock */
	int64_t recount_names_at, recount_xattrs_at; /* see quota.c; 0: never counted. Likewise */
	_Atomic int64_t level_life[MAX_LEVELS];
	_Atomic double level_carried[MAX_LEVELS];
};
