/* Who is asking, and what is known of the threads that use the mount. */
#pragma once

#include "common/quota.h"
#include "common/role.h"
#include "common/util.h"

#include <sys/types.h>

struct caller {
	uid_t uid;
	gid_t gid;
	mode_t umask;	       /* where it makes a node */
	pid_t thread;	       /* 0 if the mount's pid namespace cannot see it */
	uint64_t request;      /* the same when a request is sent again */
	bool resent;	       /* an earlier worker may have carried it out */
	bool kills_privileges; /* the change must clear set-id bits */
};

struct callers;

struct callers *callers_create(void);
void callers_destroy(struct callers *callers);

/* The limits on what the daemon keeps for each user. */
struct quotas *callers_quotas(const struct callers *callers);

/* Sets the context of the files that the caller's thread creates; CONTEXT_NONE clears it. */
MUST_CHECK int callers_set_context(struct callers *callers, const struct caller *caller, struct context context);

/* Its tag; CONTEXT_NONE if it has none. */
struct context callers_context(struct callers *callers, pid_t thread);

/* What the thread's name says: CONTEXT_FLUSH, CONTEXT_COMPACTION or CONTEXT_NONE. */
enum context_kind callers_named_kind(pid_t thread);

/* Whether the thread flushes or compacts, so that its reads are no sign of heat. Takes no lock. */
bool callers_is_background(struct callers *callers, pid_t thread, int64_t now);

/* Marks the thread as a background one for a while. For LevelDB, whose thread has no name. */
void callers_note_background(struct callers *callers, pid_t thread);

/* Whether the thread's process has a file named LOCK open, as every engine has while its database is. */
enum lock_holding { HOLDS_NO_LOCK, HOLDS_LOCK, MAY_HOLD_LOCK /* its descriptors cannot be seen */ };
enum lock_holding callers_lock_holding(pid_t thread);

/* The thread's id in its own pid namespace, or 0. */
pid_t callers_alias(pid_t thread);

/* The process that the thread belongs to, or 0. */
pid_t callers_process(pid_t thread);
