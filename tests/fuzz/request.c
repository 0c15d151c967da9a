/* Any bytes are refused with a reason, or give a request whose paths stay inside the volume and survive formatting. */
#include "common/protocol.h"
#include "tests/fuzz/fuzz.h"

static void require_plain_path(const char *path)
{
	REQUIRE(path[0] == '/' && strlen(path) < PROTOCOL_PATH_LIMIT);
	if (!path[1])
		return;
	for (size_t length; *path++; path += length) {
		length = strcspn(path, "/");
		REQUIRE(length > 2 || strspn(path, ".") < length);
	}
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct protocol_request first, second;
	struct error error = {""};

	if (protocol_parse_request((const char *)data, size, &first, &error) < 0) {
		require_reason(&error);
		return 0;
	}

	AUTO_FREE char *line = protocol_format_request(&first);

	REQUIRE(line);
	REQUIRE(protocol_parse_request(line, strlen(line), &second, &error) == 0);
	REQUIRE(strcmp(first.command, second.command) == 0 && strcmp(first.tier, second.tier) == 0);
	REQUIRE(first.path_count == second.path_count);
	for (size_t i = 0; i < first.path_count; i++) {
		require_plain_path(first.paths[i]);
		REQUIRE(strcmp(first.paths[i], second.paths[i]) == 0);
	}
	protocol_request_clear(&first);
	protocol_request_clear(&second);
	return 0;
}
