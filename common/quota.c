#include "common/quota.h"

#include "common/log.h"

#include <errno.h>
#include <search.h>
#include <stdatomic.h>
#include <unistd.h>

#define TIME_IN_HAND (5 * SECOND)
#define WARNING_INTERVAL (60 * SECOND)

enum { TIME_SHARE = 10 };

static const struct {
	uint64_t limit;
	const char *what, *consequence;
} kinds[QUOTA_COUNT] = {
	[QUOTA_NAMES] = {1 << 20, "names", "no more can be made"},
	[QUOTA_XATTR_BYTES] = {32 * MIB, "bytes of extended attributes", "no more can be set"},
	[QUOTA_OPEN_FILES] = {1 << 18, "open files", "no more can be opened"},
	[QUOTA_WRITERS] = {1 << 15, "files open for writing", "no more can be opened"},
	[QUOTA_DATABASES] = {1 << 14, "database directories", "further ones count as plain directories"},
	[QUOTA_READER_BYTES] = {256 * MIB, "bytes of memory for MANIFESTs", "further ones are not followed"},
	[QUOTA_CONNECTIONS] = {256, "processes on the direct route", "further ones use the mount"},
	[QUOTA_SLOTS] = {1 << 16, "files on the direct route", "further ones use the mount"},
	[QUOTA_TAGGED_THREADS] = {1024, "tagged threads", "further tags are refused"},
};

struct account {
	uid_t user;
	uint64_t used[QUOTA_COUNT];
	int64_t warned_at[QUOTA_COUNT];
	int64_t time_repaid_at;
};

struct quotas {
	pthread_mutex_t lock;
	void *accounts; /* a tree */
};

struct quotas *quotas_create(void)
{
	struct quotas *quotas = malloc(sizeof(*quotas));

	if (quotas)
		*quotas = (struct quotas){PTHREAD_MUTEX_INITIALIZER};
	return quotas;
}

void quotas_destroy(struct quotas *quotas)
{
	if (!quotas)
		return;
	tdestroy(quotas->accounts, free);
	pthread_mutex_destroy(&quotas->lock);
	free(quotas);
}

static int by_user(const void *a, const void *b)
{
	uid_t left = ((const struct account *)a)->user, right = ((const struct account *)b)->user;

	return left < right ? -1 : left != right;
}

/* NULL if there is no memory for a new one. Called with the lock. */
static struct account *account_of(struct quotas *quotas, uid_t user)
{
	struct account fresh = {user};
	struct account **found = (struct account **)tfind(&fresh, &quotas->accounts, by_user);

	if (found)
		return *found;
	struct account *account = malloc(sizeof(*account));
	if (!account)
		return NULL;
	*account = fresh;
	if (tsearch(account, &quotas->accounts, by_user))
		return account;
	free(account);
	return NULL;
}

uint64_t quota_limit(enum quota_kind kind)
{
	return kinds[kind].limit;
}

bool quota_binds(uid_t user)
{
	static _Atomic uid_t self = (uid_t)-1;

	if (self == (uid_t)-1)
		self = geteuid();
	return user != 0 && user != self;
}

static bool fits(const struct account *account, enum quota_kind kind, uint64_t amount)
{
	return amount <= less_or_zero(kinds[kind].limit, account->used[kind]) ||
	       (kind < QUOTA_DATABASES && !quota_binds(account->user));
}

bool quota_has_room(struct quotas *quotas, uid_t user, enum quota_kind kind, uint64_t amount)
{
	LOCKED(&quotas->lock);
	const struct account *account = account_of(quotas, user);

	return account && fits(account, kind, amount);
}

int quota_take(struct quotas *quotas, uid_t user, enum quota_kind kind, uint64_t amount)
{
	LOCKED(&quotas->lock);
	struct account *account = account_of(quotas, user);

	if (!account)
		return -ENOMEM;
	if (fits(account, kind, amount)) {
		account->used[kind] += amount;
		return 0;
	}
	int64_t now = clock_now();
	if (!account->warned_at[kind] || now - account->warned_at[kind] >= WARNING_INTERVAL) {
		account->warned_at[kind] = now;
		log_warning("user %u has reached the limit of %llu %s, so %s", user,
			    (unsigned long long)kinds[kind].limit, kinds[kind].what, kinds[kind].consequence);
	}
	return -EDQUOT;
}

bool quota_check(struct quotas *quotas, uid_t user, enum quota_kind kind)
{
	if (quota_take(quotas, user, kind, 1) < 0)
		return false;
	quota_return(quotas, user, kind, 1);
	return true;
}

void quota_add(struct quotas *quotas, uid_t user, enum quota_kind kind, uint64_t amount)
{
	LOCKED(&quotas->lock);
	struct account *account = account_of(quotas, user);

	if (account)
		account->used[kind] += amount;
}

void quota_return(struct quotas *quotas, uid_t user, enum quota_kind kind, uint64_t amount)
{
	LOCKED(&quotas->lock);
	struct account *account = account_of(quotas, user);

	if (account)
		account->used[kind] = less_or_zero(account->used[kind], amount);
}

uint64_t quota_used(struct quotas *quotas, uid_t user, enum quota_kind kind)
{
	LOCKED(&quotas->lock);
	const struct account *account = account_of(quotas, user);

	return account ? account->used[kind] : 0;
}

static void clear_account(const void *node, UNUSED VISIT visit, void *kind)
{
	(*(struct account *const *)node)->used[*(enum quota_kind *)kind] = 0;
}

void quota_clear(struct quotas *quotas, enum quota_kind kind)
{
	LOCKED(&quotas->lock);
	twalk_r(quotas->accounts, clear_account, &kind);
}

int64_t quota_resumes_at(struct quotas *quotas, uid_t user, int64_t now)
{
	LOCKED(&quotas->lock);
	const struct account *account = account_of(quotas, user);
	int64_t resumes_at = account ? account->time_repaid_at - TIME_IN_HAND * TIME_SHARE : 0;

	return resumes_at > now ? resumes_at : 0;
}

void quota_spend_time(struct quotas *quotas, uid_t user, int64_t spent, int64_t now)
{
	LOCKED(&quotas->lock);
	struct account *account = account_of(quotas, user);

	if (account)
		account->time_repaid_at = MAX(account->time_repaid_at, now) + spent * TIME_SHARE;
}
