#include "tiers/s3/credentials.h"

#include "common/task.h"

#include <errno.h>
#include <string.h>
#include <time.h>

/* Keys are sought again this long before they expire. Those that name no expiry are sought again this often, since
 * another program may rotate them in their file. */
#define RENEWAL_SECONDS INT64_C(300)
/* Between searches that failures provoke. */
#define SEARCH_PAUSE SECOND

struct credentials {
	atomic_bool stop;

	pthread_mutex_t lock; /* guards the rest; not held during a search */
	pthread_cond_t searched;
	struct task *task;
	bool searching;
	int64_t quiet_until; /* a clock_now() time before which no search starts */
	int64_t renew_at;    /* seconds since 1970 */
	struct s3_keys keys; /* `id` is empty until some are found */
	bool were_rejected;
	struct error failure; /* of the last search */
};

struct credentials *credentials_create(void)
{
	struct credentials *credentials = calloc(1, sizeof(*credentials));

	if (credentials) {
		pthread_mutex_init(&credentials->lock, NULL);
		pthread_cond_init(&credentials->searched, NULL);
	}
	return credentials;
}

void credentials_destroy(struct credentials *credentials)
{
	if (!credentials)
		return;
	credentials->stop = true;
	task_destroy(credentials->task);
	pthread_cond_destroy(&credentials->searched);
	pthread_mutex_destroy(&credentials->lock);
	explicit_bzero(credentials, sizeof(*credentials));
	free(credentials);
}

static bool usable(const struct s3_keys *keys)
{
	return keys->id[0] && (!keys->expires || time(NULL) < keys->expires);
}

static bool same(const struct s3_keys *a, const struct s3_keys *b)
{
	return strcmp(a->id, b->id) == 0 && strcmp(a->secret, b->secret) == 0 && strcmp(a->token, b->token) == 0;
}

/* A process may go on giving the same keys until they are nearly spent, so the wait is at least half of what is left.
 */
static int64_t renewal_time(const struct s3_keys *keys)
{
	int64_t now = time(NULL);

	if (!keys->expires)
		return now + RENEWAL_SECONDS;
	return keys->expires - MIN((keys->expires - now + 1) / 2, RENEWAL_SECONDS);
}

/* A failure leaves the old keys in use for as long as they last. */
static void search(void *argument)
{
	struct credentials *credentials = argument;
	struct error failure = {""};
	struct s3_keys found;
	int result = keys_find(&found, &credentials->stop, &failure);

	if (result == 0 && !usable(&found))
		result = error_set(&failure, -EACCES,
				   "the credentials from %s have expired; renew them, or correct this machine's clock",
				   found.source);
	LOCKED(&credentials->lock);
	bool is_news = result == 0 && !same(&found, &credentials->keys) && !credentials->were_rejected;

	if (result == 0)
		credentials->keys = found;
	credentials->failure = failure;
	credentials->renew_at = renewal_time(&credentials->keys);
	credentials->quiet_until = is_news ? 0 : clock_now() + SEARCH_PAUSE;
	credentials->were_rejected = false;
	credentials->searching = false;
	pthread_cond_broadcast(&credentials->searched);
}

static void search_start(struct credentials *credentials)
{
	if (credentials->searching || clock_now() < credentials->quiet_until)
		return;
	credentials->searching = task_start(&credentials->task, search, credentials) == 0;
	if (!credentials->searching)
		error_set(&credentials->failure, 0, "cannot start a thread to fetch credentials");
}

static int search_await(struct credentials *credentials, int64_t deadline, const atomic_bool *cancel)
{
	deadline = MAX(deadline, clock_now() + SECOND);
	while (credentials->searching) {
		if (cancel && *cancel)
			return -ECANCELED;
		if (clock_now() >= deadline)
			return -EAGAIN;
		cond_wait_until(&credentials->searched, &credentials->lock, clock_now() + 100 * MILLISECOND);
	}
	return 0;
}

int credentials_get(struct credentials *credentials, struct s3_keys *keys, int64_t deadline, struct s3_call *call)
{
	LOCKED(&credentials->lock);

	if (!usable(&credentials->keys) || time(NULL) >= credentials->renew_at)
		search_start(credentials);
	if (!usable(&credentials->keys)) {
		int result = search_await(credentials, deadline, call->cancel);

		if (result < 0)
			return error_set(&call->error, result, "the credential_process has not given any keys yet");
		if (!usable(&credentials->keys) && credentials->failure.text[0])
			return error_set(&call->error, -EACCES, "%s", credentials->failure.text);
	}
	*keys = credentials->keys;
	return 0;
}

bool credentials_replace(struct credentials *credentials, struct s3_keys *keys, int64_t deadline,
			 const struct s3_call *call)
{
	LOCKED(&credentials->lock);

	if (same(keys, &credentials->keys)) {
		credentials->were_rejected = true;
		search_start(credentials);
		if (search_await(credentials, deadline, call->cancel) < 0 || same(keys, &credentials->keys))
			return false;
	}
	*keys = credentials->keys;
	return true;
}
