/* The socket, and the thread that notices clients coming and going. */
#include "daemon/direct/direct.h"

#include "common/log.h"
#include "daemon/clients/client_table.h"
#include "daemon/control/listen.h"
#include "daemon/direct/call_back.h"
#include "daemon/direct/ioctl.h"

#include <errno.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/socket.h>

struct direct {
	struct volume *volume;
	struct listener listener;
	int epoll_fd, stop_fd;
	pthread_t thread;
};

static int watch(struct direct *direct, int fd, uint32_t events, void *subject)
{
	struct epoll_event event = {.events = events, .data.ptr = subject};

	return epoll_ctl(direct->epoll_fd, EPOLL_CTL_ADD, fd, &event) < 0 ? -errno : 0;
}

static int enrol(struct direct *direct, int socket)
{
	struct client *client;
	int result = client_table_add(direct->volume->client_table, socket, &client);

	if (result == 0) {
		result = watch(direct, socket, EPOLLHUP | EPOLLONESHOT, client);
		if (result < 0)
			client_table_remove(direct->volume->client_table, client);
	}
	return result;
}

/* A process that is turned away uses the mount. */
static void admit(struct direct *direct)
{
	int socket = accept4(direct->listener.fd, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);

	if (socket < 0) {
		if (errno != EAGAIN) /* out of descriptors: the connection stays pending, so do not spin */
			clock_sleep(10 * MILLISECOND);
		return;
	}
	int result = enrol(direct, socket);
	if (result < 0)
		log_debug("direct route: turned a client away: %s", strerror(-result));
}

int direct_call_back(struct direct *direct, const struct caller *caller, const struct keigo_ioc_call_back *request)
{
	int socket = call_back(caller->thread, request);

	if (socket == -ENETUNREACH)
		client_table_note_unreached(direct->volume->client_table);
	return socket < 0 ? socket : enrol(direct, socket);
}

static void *serve(void *argument)
{
	struct direct *direct = argument;

	for (;;) {
		struct epoll_event event;

		if (epoll_wait(direct->epoll_fd, &event, 1, -1) != 1)
			continue;
		if (event.data.ptr == &direct->stop_fd)
			return NULL;
		if (event.data.ptr == &direct->listener)
			admit(direct);
		else
			client_table_remove(direct->volume->client_table, event.data.ptr);
	}
}

static int start_serving(struct direct *direct)
{
	direct->epoll_fd = epoll_create1(EPOLL_CLOEXEC);
	direct->stop_fd = eventfd(0, EFD_CLOEXEC);
	if (direct->epoll_fd < 0 || direct->stop_fd < 0)
		return -errno;
	int result = watch(direct, direct->stop_fd, EPOLLIN, &direct->stop_fd);
	if (result == 0)
		result = watch(direct, direct->listener.fd, EPOLLIN, &direct->listener);
	return result < 0 ? result : thread_start(&direct->thread, "keigo-direct", serve, direct);
}

static void destroy(struct direct *direct)
{
	listener_close(&direct->listener);
	client_table_clear(direct->volume->client_table);
	cleanup_close(&direct->epoll_fd);
	cleanup_close(&direct->stop_fd);
	free(direct);
}

int direct_start(struct volume *volume, struct direct **direct, struct error *error)
{
	struct direct *fresh = malloc(sizeof(*fresh));

	if (!fresh)
		return error_set(error, -ENOMEM, "cannot start the direct route: out of memory");
	*fresh = (struct direct){.volume = volume, .epoll_fd = -1, .stop_fd = -1};
	int result =
		listener_open(&fresh->listener, volume->options.mountpoint, "direct", SOCK_SEQPACKET, false, error);
	if (result < 0) {
		free(fresh);
		return result;
	}
	result = start_serving(fresh);
	if (result < 0) {
		destroy(fresh);
		return error_set(error, result, "cannot start the direct route: %s", strerror(-result));
	}
	*direct = fresh;
	return 0;
}

void direct_stop(struct direct *direct)
{
	if (!direct)
		return;
	eventfd_write(direct->stop_fd, 1);
	pthread_join(direct->thread, NULL);
	destroy(direct);
}

const char *direct_path(const struct direct *direct)
{
	return direct->listener.path;
}

int direct_ioctl(struct direct *direct, struct handle *handle, const struct caller *caller, unsigned command,
		 const void *in, size_t in_size, void *out, size_t out_size)
{
	struct direct_request request;

	if (in_size != sizeof(request) || out_size != sizeof(request))
		return -ENOTTY;
	memcpy(&request, in, sizeof(request));
	int result = ioctl_answer(direct->volume, direct->volume->client_table, handle, caller, command, &request);
	memcpy(out, &request, sizeof(request));
	return result;
}
