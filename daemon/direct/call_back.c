#include "daemon/direct/call_back.h"

#include "common/task.h"
#include "daemon/host/procfs.h"

#include <errno.h>
#include <fcntl.h>
#include <sched.h>
#include <stdio.h>
#include <sys/socket.h>
#include <sys/un.h>

struct socket_request {
	int network; /* the namespace, or a negative errno */
	int socket;  /* likewise */
};

/* A socket stays in the namespace that it was made in. If that cannot be entered, the client may yet share ours. */
static void make_socket(void *argument)
{
	struct socket_request *request = argument;

	if (request->network >= 0)
		setns(request->network, CLONE_NEWNET);
	int fd = socket(AF_UNIX, SOCK_SEQPACKET | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
	request->socket = fd < 0 ? -errno : fd;
}

/* Creates a socket in `thread`'s network namespace. setns() affects the caller, so a short-lived task does it. */
static int socket_beside(pid_t thread)
{
	AUTO_CLOSE int network = procfs_open(thread, "ns/net", O_RDONLY);
	struct socket_request request = {network, -1};
	struct task *task = NULL;

	int result = task_start(&task, make_socket, &request);
	task_destroy(task);
	return result < 0 ? result : request.socket;
}

int call_back(pid_t thread, const struct keigo_ioc_call_back *request)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};
	int fd = socket_beside(thread);

	if (fd < 0)
		return fd;
	snprintf(address.sun_path + 1, sizeof(address.sun_path) - 1, KEIGO_CALL_BACK_NAME,
		 (unsigned long long)request->name);
	if (connect(fd, (const struct sockaddr *)&address, sizeof(address)) == 0 &&
	    send(fd, &request->secret, sizeof(request->secret), MSG_NOSIGNAL) >= 0)
		return fd;
	int result = errno == ECONNREFUSED ? -ENETUNREACH : -errno;
	cleanup_close(&fd);
	return result;
}
