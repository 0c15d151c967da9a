/* What one user may make the daemon keep. keigofs(8) states each limit, under LIMITS. */
#pragma once

#include "common/util.h"

#include <sys/types.h>

enum quota_kind {
	/* Exceeding these fails a call, so root and the daemon's own user are exempt. */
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

/* Whether the user is subject to the limits that fail a call. */
bool quota_binds(uid_t user);

/* Whether `amount` more would be granted. */
bool quota_has_room(struct quotas *quotas, uid_t user, enum quota_kind kind, uint64_t amount);

/* 0, or -EDQUOT with a line in the log, or -ENOMEM. */
MUST_CHECK int quota_take(struct quotas *quotas, uid_t user, enum quota_kind kind, uint64_t amount);

/* Whether one more would be granted, with a line in the log if not. */
bool quota_check(struct quotas *quotas, uid_t user, enum quota_kind kind);

/* Charges for something that exists already, even beyond the limit. */
void quota_add(struct quotas *quotas, uid_t user, enum quota_kind kind, uint64_t amount);
void quota_return(struct quotas *quotas, uid_t user, enum quota_kind kind, uint64_t amount);

uint64_t quota_used(struct quotas *quotas, uid_t user, enum quota_kind kind);

/* Sets everyone's use of `kind` to 0, ahead of a recount. */
void quota_clear(struct quotas *quotas, enum quota_kind kind);

/* Each user's work may take a tenth of a processor, with a burst of a few seconds. Returns the time at which work for
 * this user may resume, or 0 if it may run now. */
int64_t quota_resumes_at(struct quotas *quotas, uid_t user, int64_t now);
void quota_spend_time(struct quotas *quotas, uid_t user, int64_t spent, int64_t now);
