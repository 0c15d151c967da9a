/* The thread that accepts clients. It alone opens and closes their descriptors, and it never waits for one of them. */
#include "daemon/control/control.h"

#include "common/task.h"
#include "daemon/control/answer.h"
#include "daemon/control/listen.h"
#include "daemon/control/report.h"

#include <errno.h>
#include <fcntl.h>
#include <poll.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/socket.h>
#include <unistd.h>

enum {
	MAX_CLIENTS = MAX_LONG_REQUESTS + 16,
	SPARE_DESCRIPTORS = 6,
};

/* How long a client may be slow to send or receive while another waits for its slot. */
#define CROWDED_PATIENCE (200 * MILLISECOND)

struct client {
	struct control *control; /* NULL while the place is free */
	struct session session;
	struct task *task;
	atomic_bool finished;
};

struct control {
	struct answerer answerer;
	struct listener listener;
	int wake_fd; /* an eventfd: a client has finished, or `stopping` was set */
	pthread_t thread;
	atomic_bool stopping;

	/* The accepting thread's. */
	struct client clients[MAX_CLIENTS];
	int spares[SPARE_DESCRIPTORS]; /* given up to clients when the process has no descriptor left */
	unsigned spare_count;
};

static bool peer_is_in_group(int fd, gid_t group)
{
	socklen_t size = 0;

	if (getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, NULL, &size) == 0 || errno != ERANGE)
		return false;
	AUTO_FREE gid_t *groups = malloc(size);
	if (!groups || getsockopt(fd, SOL_SOCKET, SO_PEERGROUPS, groups, &size) < 0)
		return false;
	for (size_t i = 0; i < size / sizeof(*groups); i++)
		if (groups[i] == group)
			return true;
	return false;
}

static int authorize(struct control *control, struct session *session, struct error *error)
{
	gid_t group = report_control_group(control->answerer.volume);
	struct ucred peer;
	socklen_t size = sizeof(peer);

	if (getsockopt(session->fd, SOL_SOCKET, SO_PEERCRED, &peer, &size) < 0)
		return -errno;
	session->uid = peer.uid;
	if (peer.uid == 0 || peer.uid == geteuid())
		return 0;
	if (group == (gid_t)-1)
		return error_set(error, -EACCES,
				 "permission denied: only root and the mount's owner may control it; "
				 "control_group in its configuration admits others");
	if (peer.gid == group || peer_is_in_group(session->fd, group))
		return 0;
	return error_set(error, -EACCES,
			 "permission denied: only root, the mount's owner and its control_group (%u) may control it",
			 group);
}

static void keep_spares(struct control *control)
{
	while (control->spare_count < SPARE_DESCRIPTORS) {
		int fd = fcntl(control->wake_fd, F_DUPFD_CLOEXEC, 0);

		if (fd < 0)
			return;
		control->spares[control->spare_count++] = fd;
	}
}

/* dup3() closes the connection and makes its number a spare in one step, so that no other thread can take it. */
static void close_connection(struct control *control, int fd)
{
	if (control->spare_count < SPARE_DESCRIPTORS && dup3(control->wake_fd, fd, O_CLOEXEC) == fd)
		control->spares[control->spare_count++] = fd;
	else
		close(fd);
}

static int accept_connection(struct control *control)
{
	for (;;) {
		int fd = accept4(control->listener.fd, NULL, NULL, SOCK_CLOEXEC | SOCK_NONBLOCK);

		if (fd >= 0)
			return fd;
		if ((errno != EMFILE && errno != ENFILE) || !control->spare_count)
			return -errno;
		close(control->spares[--control->spare_count]);
	}
}

static void serve_client(void *argument)
{
	struct client *client = argument;

	answer(&client->control->answerer, &client->session);
	client->finished = true;
	eventfd_write(client->control->wake_fd, 1);
}

static void admit(struct control *control, struct client *client, int fd)
{
	struct error error = {""};

	*client = (struct client){.control = control, .session.fd = fd};
	int result = authorize(control, &client->session, &error);
	if (result == 0)
		result = task_start(&client->task, serve_client, client);
	if (result == 0)
		return;
	session_cancel(&client->session);
	session_finish(&client->session, result, NULL, &error);
	close_connection(control, fd);
	client->control = NULL;
}

static void dismiss(struct control *control, struct client *client)
{
	task_destroy(client->task);
	close_connection(control, client->session.fd);
	client->control = NULL;
}

/* Dismisses the clients that have finished, and returns a free place or NULL. */
static struct client *tidy(struct control *control)
{
	struct client *place = NULL;

	for (struct client *client = control->clients; client < control->clients + MAX_CLIENTS; client++) {
		if (client->control && client->finished)
			dismiss(control, client);
		if (!client->control)
			place = client;
	}
	keep_spares(control);
	return place;
}

static void cancel_laggards(struct control *control)
{
	for (struct client *client = control->clients; client < control->clients + MAX_CLIENTS; client++) {
		int64_t since = client->control ? client->session.waiting_since : 0;

		if (since && clock_now() - since > CROWDED_PATIENCE)
			session_cancel(&client->session);
	}
}

/* Returns whether a connection is waiting. When `crowded`, that is known, and the wait is for room. */
static bool await_event(struct control *control, bool crowded)
{
	struct pollfd watches[] = {{control->wake_fd, POLLIN}, {crowded ? -1 : control->listener.fd, POLLIN}};
	eventfd_t ignored;

	poll(watches, ARRAY_SIZE(watches), crowded ? CROWDED_PATIENCE / 4 / MILLISECOND : -1);
	if (watches[0].revents)
		eventfd_read(control->wake_fd, &ignored);
	return crowded || watches[1].revents;
}

static void *accept_clients(void *argument)
{
	struct control *control = argument;
	bool crowded = false;

	while (!control->stopping) {
		bool wanted = await_event(control, crowded);
		struct client *place = tidy(control);

		if (!wanted)
			continue;
		int fd = place ? accept_connection(control) : -EMFILE;
		crowded = fd < 0 && fd != -EAGAIN;
		if (crowded)
			cancel_laggards(control);
		if (fd >= 0)
			admit(control, place, fd);
	}
	return NULL;
}

static void control_free(struct control *control)
{
	listener_close(&control->listener);
	while (control->spare_count)
		close(control->spares[--control->spare_count]);
	cleanup_close(&control->wake_fd);
	free(control);
}

static int control_launch(struct control *control)
{
	control->wake_fd = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
	if (control->wake_fd < 0)
		return -errno;
	keep_spares(control);
	/* Left to the first request, jansson would seed its hash tables from a file, and with several threads at it. */
	json_object_seed(0);
	return thread_start(&control->thread, "keigo-control", accept_clients, control);
}

int control_start(struct volume *volume, bool is_new_mount, struct control **started, struct error *error)
{
	struct control *control = calloc(1, sizeof(*control));

	if (!control)
		return error_set(error, -ENOMEM, "out of memory");
	control->answerer.volume = volume;
	control->wake_fd = -1;
	int result = listener_open(&control->listener, report_mountpoint(volume), "control", SOCK_STREAM, is_new_mount,
				   error);
	if (result == 0) {
		result = control_launch(control);
		if (result < 0)
			error_set(error, result, "cannot serve the control socket: %s", strerror(-result));
	}
	if (result < 0)
		control_free(control);
	else
		*started = control;
	return result;
}

void control_stop(struct control *control)
{
	if (!control)
		return;
	control->stopping = true;
	eventfd_write(control->wake_fd, 1);
	pthread_join(control->thread, NULL);
	listener_close(&control->listener);

	for (size_t i = 0; i < MAX_CLIENTS; i++)
		session_cancel(&control->clients[i].session);
	for (size_t i = 0; i < MAX_CLIENTS; i++)
		if (control->clients[i].control)
			dismiss(control, &control->clients[i]);
	control_free(control);
}

bool control_is_busy(const struct control *control)
{
	return control->answerer.long_requests;
}

const char *control_path(const struct control *control)
{
	return control->listener.path;
}
