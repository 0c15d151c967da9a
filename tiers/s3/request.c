#include "tiers/s3/request.h"

#include "tiers/s3/connections.h"
#include "tiers/s3/refusal.h"

#include <errno.h>
#include <string.h>
#include <sys/random.h>

#define CANCEL_INTERVAL (100 * MILLISECOND)

/* The pause before a retry is random, up to a limit that doubles from the first of these to the second. */
#define FIRST_BACKOFF (50 * MILLISECOND)
#define LONGEST_BACKOFF (4 * SECOND)

/* A silent attempt is given up after this long, doubled for each of the first retries in case the store is just slow.
 * A caller with less patience waits this long too, or it would never hear from a store that answers late. */
#define FIRST_SILENCE (10 * SECOND)

/* A read is late once it has been silent for much longer than is usual, and at least for this long. */
#define SOONEST_HEDGE (250 * MILLISECOND)

#define FIRST_RETRIES 2U

enum {
	MOST_HEDGES = 4,     /* at once, so that they add little to a link that is late because it is full */
	MOST_BAD_DIGESTS = 3 /* after which it is more likely the file that has changed than the bytes on their way */
};

/* One round of a request: a transfer, and a second beside it if that is late. */
struct attempt {
	struct s3 *s3;
	struct s3_request *request;
	struct s3_call *call;
	CURLM *multi;
	struct s3_keys keys;
	int64_t deadline;
	unsigned retries;

	struct transfer first, hedge;
	char *hedge_buffer; /* set from the start of the hedge to the end of the round */
};

static bool cancelled(const struct s3_call *call)
{
	return call->cancel && *call->cancel;
}

/* The estimator of TCP's retransmission timer (RFC 6298). */
static void latency_record(struct s3 *s3, int64_t sample)
{
	LOCKED(&s3->lock);

	if (!s3->latency)
		s3->latency = sample;
	s3->latency_spread += (llabs(sample - s3->latency) - s3->latency_spread) / 4;
	s3->latency += (sample - s3->latency) / 8;
}

static bool hedge_admit(struct s3 *s3, int64_t silence)
{
	LOCKED(&s3->lock);
	int64_t usual = s3->latency ? 2 * s3->latency + 4 * s3->latency_spread : SECOND;

	if (silence < MAX(usual, SOONEST_HEDGE) || s3->hedges_running == MOST_HEDGES)
		return false;
	s3->hedges_running++;
	s3->counters.hedges++;
	return true;
}

static void hedge_release(struct attempt *attempt)
{
	free(attempt->hedge_buffer);
	attempt->hedge_buffer = NULL;
	LOCKED(&attempt->s3->lock);
	attempt->s3->hedges_running--;
}

static void hedge_if_late(struct attempt *attempt)
{
	if (!attempt->request->is_hedged || attempt->hedge_buffer || attempt->retries ||
	    !hedge_admit(attempt->s3, clock_now() - attempt->first.last_progress))
		return;
	attempt->hedge_buffer = malloc(attempt->request->capacity);
	if (!attempt->hedge_buffer || transfer_start(&attempt->hedge, attempt->s3, attempt->multi, attempt->request,
						     &attempt->keys, attempt->hedge_buffer) < 0)
		hedge_release(attempt);
}

/* Makes the transfer's reply the request's. */
static void adopt(struct attempt *attempt, struct transfer *transfer)
{
	struct s3_request *request = attempt->request;

	if (transfer == &attempt->hedge) {
		transfer_end(&attempt->first, attempt->multi);
		memcpy(request->buffer, transfer->buffer, transfer->received);
	}
	if (request->is_hedged && transfer->first_byte)
		latency_record(attempt->s3, transfer->first_byte - transfer->started);
	request->received = transfer->received;
	request->reply = transfer->reply;
	transfer->reply = (struct reply){0};
}

/* Returns whether the round is over. A transfer that fails in a way that may pass leaves the other to go on. */
static bool collect(struct attempt *attempt, int *result)
{
	const CURLMsg *message;
	int left;

	while ((message = libcurl.multi_info_read(attempt->multi, &left))) {
		struct transfer *ended =
			message->easy_handle == attempt->first.easy ? &attempt->first : &attempt->hedge;

		*result = transfer_result(ended, message->data.result, &attempt->keys, &attempt->call->error);
		if (*result != -EAGAIN || !attempt->first.easy || !attempt->hedge.easy) {
			adopt(attempt, ended);
			return true;
		}
		transfer_end(ended, attempt->multi);
	}
	return false;
}

static bool timed_out(const struct attempt *attempt)
{
	int64_t silence = clock_now() - MAX(attempt->first.last_progress, attempt->hedge.last_progress);

	return silence > FIRST_SILENCE << MIN(attempt->retries, FIRST_RETRIES);
}

static int await(struct attempt *attempt)
{
	struct error *error = &attempt->call->error;
	int running, result;

	while (libcurl.multi_perform(attempt->multi, &running) == CURLM_OK) {
		if (collect(attempt, &result))
			return result;
		if (cancelled(attempt->call))
			return -ECANCELED;
		if (timed_out(attempt))
			return error_set(error, -EAGAIN, "%s does not answer; check the endpoint and the network",
					 attempt->s3->address.endpoint);
		hedge_if_late(attempt);
		if (libcurl.multi_poll(attempt->multi, NULL, 0, CANCEL_INTERVAL / MILLISECOND, NULL) != CURLM_OK)
			break;
	}
	return error_set(error, -EAGAIN, "libcurl is short of memory or descriptors");
}

static int attempt_run(struct attempt *attempt)
{
	struct s3 *s3 = attempt->s3;
	struct s3_request *request = attempt->request;
	int result;

	reply_clear(&request->reply);
	attempt->multi = connections_take(s3->connections);
	if (!attempt->multi)
		return error_set(&attempt->call->error, -EAGAIN, "libcurl is short of memory or descriptors");
	if (transfer_start(&attempt->first, s3, attempt->multi, request, &attempt->keys, request->buffer) < 0)
		result = error_set(&attempt->call->error, -ENOMEM, "out of memory");
	else
		result = await(attempt);
	transfer_end(&attempt->first, attempt->multi);
	transfer_end(&attempt->hedge, attempt->multi);
	if (attempt->hedge_buffer)
		hedge_release(attempt);
	connections_return(s3->connections, attempt->multi);
	return result;
}

/* An answer about the object, such as that it is missing, shows that the store serves. */
static void health_record(struct s3 *s3, int result, const struct error *error)
{
	LOCKED(&s3->lock);

	if (result == -EAGAIN || result == -EACCES || result == -EPROTO) {
		s3->counters.failing_since = s3->counters.failing_since ?: clock_now();
		s3->counters.failure = *error;
	} else if (result == 0 || result == -ENOENT || result == -EEXIST || result == -ERANGE) {
		s3->counters.failing_since = 0;
	}
}

/* On a slow link, sending a part of a file takes longer than the caller's patience. Giving up on it at its first
 * failure would waste all the parts before it. */
static bool is_owed_a_retry(const struct attempt *attempt)
{
	return attempt->request->body.size >= MIB && attempt->retries < FIRST_RETRIES;
}

/* Returns false if patience runs out first. */
static bool back_off(struct attempt *attempt)
{
	int64_t limit = MIN(FIRST_BACKOFF << MIN(attempt->retries, 16U), LONGEST_BACKOFF), now = clock_now(), until;
	uint32_t random = 0;

	if (getrandom(&random, sizeof(random), GRND_NONBLOCK) < 0)
		random = (uint32_t)now;
	until = now + limit / 2 + random % (limit / 2);
	if (until >= attempt->deadline && !is_owed_a_retry(attempt))
		return false;
	for (; now < until && !cancelled(attempt->call); now = clock_now())
		clock_sleep(MIN(until - now, CANCEL_INTERVAL));
	attempt->retries++;
	LOCKED(&attempt->s3->lock);
	attempt->s3->counters.retries++;
	return true;
}

static int attempt_with_fresh_keys(struct attempt *attempt)
{
	struct credentials *credentials = attempt->s3->credentials;
	int result = credentials_get(credentials, &attempt->keys, attempt->deadline, attempt->call);

	if (result < 0)
		return result;
	result = attempt_run(attempt);
	if (result == -EACCES && refusal_blames_keys(&attempt->request->reply) &&
	    credentials_replace(credentials, &attempt->keys, attempt->deadline, attempt->call))
		result = attempt_run(attempt);
	return result;
}

int request_run(struct s3 *s3, struct s3_request *request, struct s3_call *call)
{
	struct attempt attempt = {.s3 = s3, .request = request, .call = call};
	unsigned bad_digests = 0;
	int result;

	if (__builtin_add_overflow(clock_now(), call->patience, &attempt.deadline))
		attempt.deadline = INT64_MAX;
	do {
		result = cancelled(call) ? -ECANCELED : attempt_with_fresh_keys(&attempt);
		health_record(s3, result, &call->error);
		bad_digests += strcmp(request->reply.code, "BadDigest") == 0;
	} while (result == -EAGAIN && !request->body_failed && bad_digests < MOST_BAD_DIGESTS && back_off(&attempt));
	if (result < 0 || request->kind != S3_LIST)
		reply_drop_entries(&request->reply);
	return result == -ECANCELED ? error_set(&call->error, result, "the request was cancelled") : result;
}

int request_unexpected(struct s3 *s3, const char *what, struct s3_call *call)
{
	error_set(&call->error, 0, "%s sent %s; check that the endpoint is an S3 store", s3->address.endpoint, what);
	health_record(s3, -EPROTO, &call->error);
	return -EPROTO;
}
