/* What one user may make the daemon keep. keigofs(8) states each limit, under LIMITS. */
#pragma once

#include "common/util.h"

#include <sys/types.h>

enum quota_kind {
	/* Past these a call fails, so they bind neither root nor the user whose daemon it is. */
	QUOTA_NAMES,
	QUOTA_XATTR_BYTES,
	QUOTA_OPEN_FILES,
	QUOTA_WRITERS,

	/* Past these a program is only slower, or its files are placed less well. */
	QUOTA_DATABASES,
	QUOTA_READER_BYTES,
	QUOTA_CONNECTIONS,
	QUOTA_SLOTS,
	QUOTA_TAGGED_THREADS,

	QUOTA_COUNT,
};

/* Safe from any thread; its lock is taken after every other. */
struct quotas;

struct quotas *quotas_create(void);
void quotas_destroy(struct quotas *quotas); /* NULL is fine */

uint64_t quota_limit(enum quota_kind kind);

/* Whether the first kinds bind the user. */
bool quota_binds(uid_t user);

/* Whether `amount` more would be granted. */
bool quota_has_room(struct quotas *quotas, uid_t user, enum quota_kind kind, uint64_t amount);

/* 0, or -EDQUOT with a line in the log, or -ENOMEM. */
MUST_CHECK int quota_take(struct quotas *quotas, uid_t user, enum quota_kind kind, uint64_t amount);

/* Whether one more would be granted, with a line in the log if not. */
bool quota_check(struct quotas *quotas, uid_t user, enum quota_kind kind);

/* For what exists already, limit or not. */
void quota_add(struct quotas *quotas, uid_t user, enum quota_kind kind, uint64_t amount);
void quota_return(struct quotas *quotas, uid_t user, enum quota_kind kind, uint64_t amount);

uint64_t quota_used(struct quotas *quotas, uid_t user, enum quota_kind kind);

/* Sets everyone's use of `kind` to 0, ahead of a recount. */
void quota_clear(struct quotas *quotas, enum quota_kind kind);

/* Whether the user's share of the processor is used up until after `now`, a share of a tenth with a few seconds in
 * hand. Returns when work for them may go on, or 0 if it may now. */
int64_t quota_resumes_at(struct quotas *quotas, uid_t user, int64_t now);
void quota_spend_time(struct quotas *quotas, uid_t user, int64_t spent, int64_t now);
