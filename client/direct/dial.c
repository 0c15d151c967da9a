#include "client/direct/dial.h"

#include "client/direct/descriptor.h"
#include "common/ioctl.h"

#include <errno.h>
#include <stdio.h>
#include <sys/random.h>
#include <sys/socket.h>

enum { GREETING_SECONDS = 5, BACKLOG = 16 };

static int close_failed(int socket)
{
	int result = -errno;

	descriptor_close(socket);
	return result;
}

static int keep(int socket)
{
	if (socket < 0)
		return -errno;
	socket = descriptor_keep(socket);
	return socket < 0 ? -EMFILE : socket;
}

int dial(const struct sockaddr_un *address)
{
	struct timeval patience = {.tv_sec = GREETING_SECONDS};
	int fd = keep(socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC, 0));

	if (fd < 0 || (setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)) == 0 &&
		       setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience)) == 0 &&
		       connect(fd, (const struct sockaddr *)address, sizeof(*address)) == 0))
		return fd;
	return close_failed(fd);
}

/* Anyone may connect to an abstract socket, so accept only the peer that sends the secret. The daemon sends it before
 * it answers the ioctl, so this never has to wait. */
static int accept_daemon(int listener, uint64_t secret)
{
	for (int tries = 0; tries <= BACKLOG; tries++) {
		int fd = keep(accept4(listener, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK));
		uint64_t word;

		if (fd < 0 || (recv(fd, &word, sizeof(word), 0) == sizeof(word) && word == secret))
			return fd;
		descriptor_close(fd);
	}
	return -EPROTO;
}

int dial_in_reverse(int fd)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	struct keigo_ioc_call_back request;

	if (getrandom(&request, sizeof(request), GRND_NONBLOCK) < 0)
		return -errno;
	snprintf(address.sun_path + 1, sizeof(address.sun_path) - 1, KEIGO_CALL_BACK_NAME,
		 (unsigned long long)request.name);
	int listener = keep(socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0));
	if (listener < 0)
		return listener;
	if (bind(listener, (const struct sockaddr *)&address, sizeof(address)) < 0 || listen(listener, BACKLOG) < 0 ||
	    ioctl(fd, KEIGO_IOC_CALL_BACK, &request) < 0)
		return close_failed(listener);
	int result = accept_daemon(listener, request.secret);
	descriptor_close(listener);
	return result;
}
