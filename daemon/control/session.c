#include "daemon/control/session.h"

#include "daemon/core/tuning.h"

#include <errno.h>
#include <poll.h>
#include <string.h>
#include <sys/socket.h>

#define REQUEST_PATIENCE (10 * SECOND)
#define OUTPUT_BATCH (64 * KIB)

void session_cancel(struct session *session)
{
	session->cancelled = true;
}

/* Sleeps until the socket may be ready, which the caller finds out by trying. */
static int await_client(struct session *session, short events)
{
	struct pollfd watch = {.fd = session->fd, .events = events};

	if (session->cancelled)
		return -ESHUTDOWN;
	if (!session->waiting_since)
		session->waiting_since = clock_now();
	return poll(&watch, 1, POLL_INTERVAL / MILLISECOND) < 0 && errno != EINTR ? -errno : 0;
}

static ssize_t receive_line(struct session *session, struct line_reader *reader, const char **line)
{
	int64_t deadline = clock_now() + REQUEST_PATIENCE;
	ssize_t length;

	while ((length = line_reader_next(reader, session->fd, line)) == -EAGAIN) {
		length = clock_now() < deadline ? await_client(session, POLLIN) : -ETIMEDOUT;
		if (length < 0)
			break;
	}
	session->waiting_since = 0;
	return length;
}

int session_receive(struct session *session, struct protocol_request *request, struct error *error)
{
	struct line_reader reader = {.limit = PROTOCOL_REQUEST_LIMIT};
	const char *line;
	ssize_t length = receive_line(session, &reader, &line);
	int result = (int)length;

	if (length > 0)
		result = protocol_parse_request(line, length, request, error);
	else if (length == 0)
		result = error_set(error, -EINVAL, "the request does not end with a newline");
	else if (length == -EMSGSIZE)
		error_set(error, result, "the request is larger than %d bytes", PROTOCOL_REQUEST_LIMIT);
	else if (length == -ETIMEDOUT)
		error_set(error, result, "no whole request came within %d s", (int)(REQUEST_PATIENCE / SECOND));
	free(reader.data);
	return result;
}

static int append(const char *text, size_t length, void *context)
{
	struct session *session = context;
	size_t needed = session->output_length + length;

	if (needed > session->output_capacity) {
		char *output = realloc(session->output, 2 * needed);

		if (!output)
			return -1;
		session->output = output;
		session->output_capacity = 2 * needed;
	}
	memcpy(session->output + session->output_length, text, length);
	session->output_length = needed;
	return 0;
}

static int queue(struct session *session, const char *kind, json_t *body)
{
	AUTO_JSON json_t *message = json_pack("{s:o}", kind, body);
	size_t before = session->output_length;

	if (message && json_dump_callback(message, append, session, JSON_COMPACT) == 0 && append("\n", 1, session) == 0)
		return 0;
	session->output_length = before;
	return -ENOMEM;
}

/* Sends what the socket takes at once. Returns 0 if that was everything, and -EAGAIN if some is left. */
static int send_some(struct session *session)
{
	ssize_t count = send(session->fd, session->output, session->output_length, MSG_NOSIGNAL);

	if (count < 0)
		return errno == EINTR ? -EAGAIN : -errno;
	session->output_length -= count;
	memmove(session->output, session->output + count, session->output_length);
	return session->output_length ? -EAGAIN : 0;
}

static int send_all(struct session *session)
{
	int result;

	while ((result = send_some(session)) == -EAGAIN) {
		result = await_client(session, POLLOUT);
		if (result < 0)
			break;
	}
	session->waiting_since = 0;
	return result;
}

int session_item(struct session *session, json_t *item)
{
	int result = queue(session, "item", item);

	if (result == 0 && session->output_length >= OUTPUT_BATCH)
		result = send_all(session);
	return session->cancelled ? -ESHUTDOWN : result;
}

int session_progress(struct session *session, uint64_t done, uint64_t total)
{
	int result = 0;

	if (session->cancelled)
		return -ESHUTDOWN;
	if (!session->output_length)
		result = queue(session, "progress",
			       json_pack("{s:I, s:I}", "done", (json_int_t)done, "total", (json_int_t)total));
	if (result == 0)
		result = send_some(session);
	return result == -EAGAIN ? 0 : result;
}

static json_t *describe_error(int code, const struct error *error)
{
	const char *message = error->text[0] ? error->text : strerror(-code);

	if (code == -ESHUTDOWN)
		message = "the daemon is stopping, restarting or short of connections; try again";
	return json_pack("{s:i, s:o}", "code", -code, "message", protocol_text(message));
}

void session_finish(struct session *session, int code, json_t *result, const struct error *error)
{
	if (code == 0)
		code = queue(session, "result", result);
	else
		json_decref(result);
	/* A client that cannot be told sees the stream end without a result, which is an error too. */
	if (code == 0 || queue(session, "error", describe_error(code, error)) == 0)
		send_all(session);
	shutdown(session->fd, SHUT_RDWR);
	free(session->output);
	session->output = NULL;
}
