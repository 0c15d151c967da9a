#include "client/direct/helper.h"

#include "client/direct/descriptor.h"
#include "client/direct/file.h"

#include <errno.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <sys/syscall.h>
#include <unistd.h>

static int wake_fd = -1;
static atomic_bool sweep_wanted;
static struct file *_Atomic queue; /* each file on it has a reference for the helper */

static void poke(void)
{
	uint64_t one = 1;

	syscall(SYS_write, wake_fd, &one, sizeof(one)); /* write() is a cancellation point */
}

void helper_wake(void)
{
	sweep_wanted = true;
	poke();
}

static bool enqueue(struct file *file)
{
	if (atomic_exchange(&file->queued, true))
		return false;
	file->references++;
	file->next_queued = queue;
	while (!atomic_compare_exchange_weak(&queue, &file->next_queued, file))
		continue;
	return true;
}

void helper_prepare(struct file *file)
{
	if (enqueue(file))
		poke();
}

/* One step for each file, so that a large table does not keep a WAL waiting. */
static void prepare_queued(void)
{
	for (struct file *file = atomic_exchange(&queue, NULL), *next; file; file = next) {
		next = file->next_queued;
		file->queued = false;
		if (file_prepare(file))
			enqueue(file);
		file_unref(file);
	}
}

static void sweep(struct thread *thread)
{
	for (int fd = 0; fd < descriptor_end(); fd++) {
		struct file *file = descriptor_peek(fd) ? descriptor_watch(thread, fd) : NULL;
		struct lease *lease = file ? file->lease : NULL;
		bool revoked = lease && !grant_ref_is_valid(&lease->ref);

		if (revoked)
			file->references++;
		thread_unwatch(thread);
		if (revoked) {
			file_lapse(file);
			file_unref(file);
		}
	}
}

static void answer_wakeup(struct link *link)
{
	char rings[512];
	ssize_t count = recv(link->wakeup, rings, sizeof(rings), MSG_DONTWAIT);

	if (count == 0 || (count < 0 && errno != EAGAIN && errno != EINTR))
		link_break(link);
	sweep_wanted = true;
}

static void listen_for_news(void)
{
	struct link *links[MAX_LINKS];
	struct pollfd polled[MAX_LINKS + 1];
	unsigned count = links_list(links);
	eventfd_t pokes;

	for (unsigned i = 0; i < count; i++)
		polled[i] = (struct pollfd){.fd = links[i]->wakeup, .events = POLLIN};
	polled[count] = (struct pollfd){.fd = wake_fd, .events = POLLIN};
	if (poll(polled, count + 1, queue ? 0 : -1) < 0 || polled[count].revents & POLLNVAL)
		clock_sleep(10 * MILLISECOND);
	if (polled[count].revents & POLLIN)
		eventfd_read(wake_fd, &pokes);
	for (unsigned i = 0; i < count; i++) {
		if (polled[i].revents)
			answer_wakeup(links[i]);
		link_unref(links[i]);
	}
}

static void *run(UNUSED void *argument)
{
	struct thread *thread;

	while (!(thread = thread_enter()))
		clock_sleep(SECOND);
	for (;;) {
		listen_for_news();
		if (atomic_exchange(&sweep_wanted, false))
			sweep(thread);
		prepare_queued();
	}
	return NULL;
}

bool helper_start(void)
{
	pthread_t thread;

	if (wake_fd >= 0)
		return true;
	wake_fd = descriptor_keep(eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK));
	if (wake_fd >= 0 && thread_start(&thread, "keigo:helper", run, NULL) == 0) {
		pthread_detach(thread);
		return true;
	}
	descriptor_close(wake_fd);
	wake_fd = -1;
	return false;
}

void helper_reset(void)
{
	wake_fd = -1;
	queue = NULL;
}
