/* The control protocol's requests, names and lines. */
#include "common/mounts.h"
#include "common/protocol.h"

#include <errno.h>
#include <setjmp.h>
#include <stdarg.h>
#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

#include <cmocka.h>

#define WITH(members) "{\"version\":1,\"command\":\"pin\"," members "}"

static void bad_requests_are_refused_with_the_cause(UNUSED void **state)
{
	static const struct {
		const char *text, *cause;
	} cases[] = {
		{"", "not JSON"},
		{"status", "not JSON"},
		{"\033", "near '\\x1b'"},
		{"[1]", "\"version\""},
		{"{\"command\":\"status\"}", "\"version\""},
		{"{\"version\":2,\"command\":\"status\"}", "version 1, not 2"},
		{"{\"version\":1}", "no \"command\""},
		{"{\"version\":1,\"command\":7}", "must be a string"},
		{WITH("\"command\":\"wait\""), "duplicate"},
		{WITH("\"tier\":\"0123456789abcdef0123456789abcdef\""), "1 to 31 bytes"},
		{WITH("\"paths\":\"/a\""), "an array"},
		{WITH("\"paths\":[\"/a\",3]"), "path 2 is not"},
		{WITH("\"paths\":[\"/a\\u0000b\"]"), "not JSON"},
		{WITH("\"paths\":[\"\"]"), "must start"},
		{WITH("\"paths\":[\"a\"]"), "must start"},
		{WITH("\"paths\":[\"/a/\"]"), "must start"},
		{WITH("\"paths\":[\"/a//b\"]"), "must start"},
		{WITH("\"paths\":[\"/a/../b\"]"), "must start"},
		{WITH("\"paths\":[\"/.\"]"), "must start"},
		{WITH("\"paths\":[{\"path_hex\":\"2f2e2e\"}]"), "must start"},
		{WITH("\"paths\":[{\"path_hex\":\"2f6\"}]"), "not a file name"},
		{WITH("\"paths\":[{\"path_hex\":\"2f6g\"}]"), "not a file name"},
		{WITH("\"paths\":[{\"path_hex\":\"2f0061\"}]"), "not a file name"},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++) {
		struct protocol_request request;
		struct error error = {""};

		assert_true(protocol_parse_request(cases[i].text, strlen(cases[i].text), &request, &error) < 0);
		if (!strstr(error.text, cases[i].cause))
			fail_msg("%s: %s", cases[i].text, error.text);
		assert_null(request.paths);
	}
}

static void the_request_limit_is_exact(UNUSED void **state)
{
	static const char text[] = WITH("\"from_a_later_release\":true");
	AUTO_FREE char *padded = malloc(PROTOCOL_REQUEST_LIMIT + 1);
	struct protocol_request request;

	memset(padded, ' ', PROTOCOL_REQUEST_LIMIT + 1);
	memcpy(padded, text, sizeof(text) - 1);
	assert_int_equal(protocol_parse_request(padded, PROTOCOL_REQUEST_LIMIT, &request, NULL), 0);
	assert_int_equal(protocol_parse_request(padded, PROTOCOL_REQUEST_LIMIT + 1, &request, NULL), -EMSGSIZE);
}

static void names_of_any_bytes_survive_both_ways(UNUSED void **state)
{
	static const char *const names[] = {"/",     "/...",	      "/a b\n\"c\"\\x41", "/größe",
					    "/\xff", "/\xed\xa0\x80", "/cut\xe2\x82",	  "/\xef\xbf\xbd"};
	struct protocol_request sent = {"pin", "fast", (char **)names, ARRAY_SIZE(names)}, received;
	AUTO_FREE char *line = protocol_format_request(&sent);

	assert_ptr_equal(strchr(line, '\n'), line + strlen(line) - 1);
	assert_int_equal(protocol_parse_request(line, strlen(line), &received, NULL), 0);
	assert_string_equal(received.tier, "fast");
	assert_int_equal(received.path_count, ARRAY_SIZE(names));
	for (size_t i = 0; i < ARRAY_SIZE(names); i++) {
		AUTO_JSON json_t *item = json_object();

		assert_string_equal(received.paths[i], names[i]);
		assert_int_equal(protocol_set_name(item, "path", names[i]), 0);
		AUTO_FREE char *text = json_dumps(item, 0);
		AUTO_JSON json_t *parsed = json_loads(text, 0, NULL);
		AUTO_FREE char *name = protocol_get_name(parsed, "path");
		assert_true(json_is_string(json_object_get(parsed, "path")));
		assert_string_equal(name, names[i]);
	}
	protocol_request_clear(&received);
}

static void lines_are_joined_split_and_bounded(UNUSED void **state)
{
	struct line_reader reader = {.limit = 8};
	const char *line;
	int fds[2];

	assert_int_equal(socketpair(AF_UNIX, SOCK_STREAM | SOCK_NONBLOCK, 0, fds), 0);
	assert_int_equal(write(fds[1], "ab\ncd", 5), 5);
	assert_int_equal(line_reader_next(&reader, fds[0], &line), 3);
	assert_int_equal(line_reader_next(&reader, fds[0], &line), -EAGAIN);
	assert_int_equal(write(fds[1], "efghi\n12345678\n", 15), 15);
	assert_int_equal(line_reader_next(&reader, fds[0], &line), 8);
	assert_memory_equal(line, "cdefghi\n", 8);
	assert_int_equal(line_reader_next(&reader, fds[0], &line), -EMSGSIZE);
	free(reader.data);
	close(fds[0]);
	close(fds[1]);
}

static void a_path_is_below_whole_components_only(UNUSED void **state)
{
	assert_string_equal(path_below("/mnt/db/a", "/mnt/db"), "/a");
	assert_string_equal(path_below("/mnt/db", "/mnt/db"), "");
	assert_string_equal(path_below("/mnt", "/"), "/mnt");
	assert_string_equal(path_below("/", "/"), "");
	assert_null(path_below("/mnt/db2", "/mnt/db"));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(bad_requests_are_refused_with_the_cause),
		cmocka_unit_test(the_request_limit_is_exact),
		cmocka_unit_test(names_of_any_bytes_survive_both_ways),
		cmocka_unit_test(lines_are_joined_split_and_bounded),
		cmocka_unit_test(a_path_is_below_whole_components_only),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
