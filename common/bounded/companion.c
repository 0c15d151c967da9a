/* A helper thread that does the blocking reads of one other thread, so that the latter can time out. Once dismissed it
 * frees itself, and the buffer of any read that was still in progress. */
#include "common/bounded/private.h"

#include <errno.h>
#include <sys/uio.h>

struct companion {
	pthread_mutex_t lock;
	pthread_cond_t changed;
	struct bounded_read read;
	ssize_t result;
	bool is_asked, is_dismissed;
};

static void companion_destroy(struct companion *companion)
{
	pthread_mutex_destroy(&companion->lock);
	pthread_cond_destroy(&companion->changed);
	free(companion);
}

static bool await_request(struct companion *companion)
{
	LOCKED(&companion->lock);
	while (!companion->is_asked && !companion->is_dismissed)
		pthread_cond_wait(&companion->changed, &companion->lock);
	return companion->is_asked;
}

static void answer(struct companion *companion, ssize_t result)
{
	pthread_mutex_lock(&companion->lock);
	if (companion->is_dismissed)
		bounded_buffer_destroy(companion->read.buffer);
	companion->result = result;
	companion->is_asked = false;
	pthread_mutex_unlock(&companion->lock);
	pthread_cond_signal(&companion->changed);
}

static void *accompany(void *argument)
{
	struct companion *companion = argument;
	const struct bounded_read *read = &companion->read;

	while (await_request(companion)) {
		ssize_t got = preadv2(read->fd, &(struct iovec){read->buffer, read->length}, 1, (off_t)read->offset, 0);

		answer(companion, got < 0 ? -errno : got);
	}
	companion_destroy(companion);
	return NULL;
}

static struct companion *companion_create(void)
{
	struct companion *companion = malloc(sizeof(*companion));
	pthread_t thread;

	if (!companion)
		return NULL;
	*companion = (struct companion){.lock = PTHREAD_MUTEX_INITIALIZER, .changed = PTHREAD_COND_INITIALIZER};
	if (thread_start(&thread, "keigo-reader", accompany, companion) < 0) {
		companion_destroy(companion);
		return NULL;
	}
	pthread_detach(thread);
	return companion;
}

void companion_dismiss(struct companion *companion)
{
	if (!companion)
		return;
	LOCKED(&companion->lock);
	companion->is_dismissed = true;
	pthread_cond_signal(&companion->changed);
}

static ssize_t ask(struct companion *companion, struct bounded_read *read)
{
	LOCKED(&companion->lock);
	companion->read = *read;
	companion->is_asked = true;
	pthread_cond_signal(&companion->changed);
	while (companion->is_asked && cond_wait_until(&companion->changed, &companion->lock, read->deadline))
		continue;
	if (!companion->is_asked)
		return companion->result;
	companion->is_dismissed = true;
	read->buffer = NULL;
	return -ETIMEDOUT;
}

ssize_t companion_read(struct companion **companion, struct bounded_read *read)
{
	int cancel_state;

	if (!*companion)
		*companion = companion_create();
	if (!*companion)
		return -ENOMEM;
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state);
	ssize_t result = ask(*companion, read);
	if (!read->buffer)
		*companion = NULL;
	pthread_setcancelstate(cancel_state, NULL);
	return result;
}
