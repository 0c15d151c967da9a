/* The control socket under pressure, on a stand-in volume whose requests never end and whose listing is long. */
#include "daemon/control/answer.h"
#include "daemon/control/control.h"
#include "daemon/control/freezing.h"
#include "daemon/control/report.h"
#include "daemon/control/sync.h"
#include "daemon/move/user_request.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <string.h>
#include <sys/resource.h>
#include <sys/socket.h>
#include <sys/un.h>
#include <unistd.h>

#include <cmocka.h>

enum { FILE_COUNT = 100000 };

#define REQUEST(members) "{\"version\":1," members "}\n"
#define STATUS REQUEST("\"command\":\"status\"")
#define WAIT REQUEST("\"command\":\"wait\"")
#define FILES REQUEST("\"command\":\"files\",\"paths\":[\"/\"]")

static atomic_uint running;

int report_volume(UNUSED struct volume *volume, struct volume_report *report)
{
	report->pid = getpid();
	return 0;
}

int report_files(UNUSED struct volume *volume, UNUSED const char *path,
		 int (*visit)(void *context, const struct file_report *file), void *context)
{
	int result = 0;

	for (uint64_t id = 0; id < FILE_COUNT && result == 0; id++)
		result = visit(context, &(struct file_report){.path = "/file", .id = id});
	return result;
}

gid_t report_control_group(UNUSED struct volume *volume)
{
	return (gid_t)-1;
}

const char *report_mountpoint(UNUSED struct volume *volume)
{
	return "/nowhere";
}

static int never_end(struct request *request)
{
	int result;

	running++;
	while ((result = request->progress(request->context, 0, 1)) == 0)
		clock_sleep(20 * MILLISECOND);
	running--;
	return result;
}

#define ENDLESS(name)                                                                                                  \
	int request_##name(UNUSED struct volume *volume, struct request *request)                                      \
	{                                                                                                              \
		return never_end(request);                                                                             \
	}
ENDLESS(promote)
ENDLESS(demote)
ENDLESS(pin)
ENDLESS(unpin)
ENDLESS(repin)
ENDLESS(wait)
ENDLESS(drain)
ENDLESS(undrain)
ENDLESS(claim)
ENDLESS(scrub)
ENDLESS(sync)
ENDLESS(freeze)
ENDLESS(thaw)
ENDLESS(reload)

static int new_socket(void)
{
	const struct timeval limit = {.tv_sec = 60};
	int fd = socket(AF_UNIX, SOCK_STREAM, 0);

	assert_int_equal(setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &limit, sizeof(limit)), 0);
	return fd;
}

static int ask_on(int fd, const struct control *control, const char *request)
{
	struct sockaddr_un address = {.sun_family = AF_UNIX};

	snprintf(address.sun_path, sizeof(address.sun_path), "%s", control_path(control));
	assert_int_equal(connect(fd, (struct sockaddr *)&address, sizeof(address)), 0);
	assert_int_equal(send(fd, request, strlen(request), MSG_NOSIGNAL), strlen(request));
	return fd;
}

static int ask(const struct control *control, const char *request)
{
	return ask_on(new_socket(), control, request);
}

/* Reads the reply to its end, and returns the number of items or the negative code of its error. */
static int outcome(int fd)
{
	struct line_reader reader = {.limit = PROTOCOL_REPLY_LIMIT};
	int items = 0, result = -ENOMSG;
	const char *line;

	for (ssize_t length; (length = line_reader_next(&reader, fd, &line)) > 0;) {
		static const char item[] = "{\"item\":";

		if (strncmp(line, item, strlen(item)) == 0) {
			items++;
			continue;
		}
		AUTO_JSON json_t *message = json_loadb(line, length, 0, NULL);
		if (json_object_get(message, "result"))
			result = items;
		if (json_object_get(message, "error"))
			result = -(int)json_integer_value(json_object_get(json_object_get(message, "error"), "code"));
	}
	free(reader.data);
	return result;
}

static int outcome_of(const struct control *control, const char *request)
{
	AUTO_CLOSE int fd = ask(control, request);

	return outcome(fd);
}

static void await_running(unsigned count)
{
	for (int64_t deadline = clock_now() + 60 * SECOND; running != count && clock_now() < deadline;)
		clock_sleep(MILLISECOND);
	assert_int_equal(running, count);
}

static void close_all(const int *fds, size_t count)
{
	for (size_t i = 0; i < count; i++)
		close(fds[i]);
}

static void a_request_must_fit_its_command(void **state)
{
	assert_int_equal(outcome_of(*state, STATUS), 0);
	assert_int_equal(outcome_of(*state, REQUEST("\"command\":\"dance\"")), -EOPNOTSUPP);
	assert_int_equal(outcome_of(*state, REQUEST("\"command\":\"drain\"")), -EINVAL);
	assert_int_equal(outcome_of(*state, REQUEST("\"command\":\"promote\"")), -EINVAL);
	assert_int_equal(outcome_of(*state, REQUEST("\"command\":\"wait\",\"paths\":[\"/\"]")), -EINVAL);
}

static void a_reader_that_stalls_delays_no_one_and_misses_nothing(void **state)
{
	AUTO_CLOSE int stalled = ask(*state, FILES);

	assert_int_equal(outcome_of(*state, STATUS), 0);
	assert_int_equal(outcome(stalled), FILE_COUNT);
}

static void silent_clients_give_way(void **state)
{
	int silent[200];

	for (size_t i = 0; i < ARRAY_SIZE(silent); i++)
		silent[i] = ask(*state, "{\"vers");
	assert_int_equal(outcome_of(*state, STATUS), 0);
	/* It was pushed out; it did not just run out of time. */
	assert_int_equal(outcome(silent[0]), -ESHUTDOWN);
	close_all(silent, ARRAY_SIZE(silent));
}

static void requests_that_hang_leave_room_for_status_and_end_with_their_clients(void **state)
{
	int waiting[MAX_LONG_REQUESTS];

	for (size_t i = 0; i < ARRAY_SIZE(waiting); i++)
		waiting[i] = ask(*state, WAIT);
	await_running(MAX_LONG_REQUESTS);
	assert_int_equal(outcome_of(*state, WAIT), -EBUSY);
	assert_int_equal(outcome_of(*state, STATUS), 0);
	close_all(waiting, ARRAY_SIZE(waiting));
	await_running(0);
}

static void status_answers_with_no_descriptor_left(void **state)
{
	int clients[40], hoard[256];
	struct rlimit usual;
	size_t held = 0;

	for (size_t i = 0; i < ARRAY_SIZE(clients); i++)
		clients[i] = new_socket();
	assert_int_equal(getrlimit(RLIMIT_NOFILE, &usual), 0);
	assert_int_equal(setrlimit(RLIMIT_NOFILE, &(struct rlimit){ARRAY_SIZE(hoard), usual.rlim_max}), 0);
	for (size_t i = 0; i < ARRAY_SIZE(clients); i++) {
		for (int fd; (fd = dup(clients[0])) >= 0;)
			hoard[held++] = fd;
		assert_int_equal(outcome(ask_on(clients[i], *state, STATUS)), 0);
	}
	close_all(hoard, held);
	close_all(clients, ARRAY_SIZE(clients));
	assert_int_equal(setrlimit(RLIMIT_NOFILE, &usual), 0);
}

static void stopping_ends_every_kind_of_client(void **state)
{
	AUTO_FREE char *path = strdup(control_path(*state));
	AUTO_CLOSE int silent = ask(*state, ""), stalled = ask(*state, FILES), waiting = ask(*state, WAIT);

	await_running(1);
	control_stop(*state);
	*state = NULL;
	assert_int_equal(outcome(waiting), -ESHUTDOWN);
	assert_int_equal(outcome(silent), -ESHUTDOWN);
	assert_true(outcome(stalled) < 0);
	assert_int_equal(access(path, F_OK), -1);
}

static int start(void **state)
{
	return control_start(NULL, true, (struct control **)state, NULL);
}

static int stop(void **state)
{
	control_stop(*state);
	return 0;
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, start, stop)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(a_request_must_fit_its_command),
		TEST(a_reader_that_stalls_delays_no_one_and_misses_nothing),
		TEST(silent_clients_give_way),
		TEST(requests_that_hang_leave_room_for_status_and_end_with_their_clients),
		TEST(status_answers_with_no_descriptor_left),
		TEST(stopping_ends_every_kind_of_client),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
