#include "daemon/process/unmount.h"

#include "common/log.h"
#include "daemon/fuse/wire.h"

#include <poll.h>

static void answer(const struct unmount *unmount)
{
	struct pollfd ended = {unmount->fuse_fd, 0};

	if (wire_reply_bare(unmount->fuse_fd, unmount->request, 0) == 0)
		poll(&ended, 1, 10 * 1000);
}

static void *answer_in_time(void *argument)
{
	struct unmount *unmount = argument;

	LOCKED(&unmount->lock);
	while (!unmount->is_closed && clock_now() < unmount->deadline)
		cond_wait_until(&unmount->changed, &unmount->lock, unmount->deadline);
	if (!unmount->is_closed)
		log_warning("unmounted and synced, but the tiers are not closed yet");
	answer(unmount);
	return NULL;
}

void unmount_begin(struct unmount *unmount, int fuse_fd, uint64_t request, int64_t patience)
{
	*unmount = (struct unmount){
		.fuse_fd = fuse_fd,
		.request = request,
		.deadline = clock_now() + patience,
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.changed = PTHREAD_COND_INITIALIZER,
	};
	unmount->has_thread = thread_start(&unmount->thread, "keigo-unmount", answer_in_time, unmount) == 0;
}

void unmount_finish(struct unmount *unmount)
{
	if (!unmount->has_thread) {
		answer(unmount);
		return;
	}
	pthread_mutex_lock(&unmount->lock);
	unmount->is_closed = true;
	pthread_cond_signal(&unmount->changed);
	pthread_mutex_unlock(&unmount->lock);
	pthread_join(unmount->thread, NULL);
}
