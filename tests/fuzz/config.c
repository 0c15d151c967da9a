/* Any text is refused with a reason, or gives settings that print as a file with the same settings. */
#include "common/config.h"
#include "tests/fuzz/fuzz.h"

static char *print_and_destroy(struct config *config, size_t *length)
{
	char *text = NULL;
	FILE *out = open_memstream(&text, length);

	REQUIRE(out);
	REQUIRE(config->tier_count >= 1 && config->tier_count <= MAX_TIERS);
	REQUIRE(config->low_watermark <= config->high_watermark);
	for (unsigned rule = 0; rule < config->rule_count; rule++)
		REQUIRE(config->rules[rule].tier < config->tier_count);
	config_print(config, out);
	REQUIRE(fclose(out) == 0);
	config_destroy(config);
	return text;
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
	struct error error = {""};
	struct config *config;
	size_t length;

	if (config_parse("/fuzz.conf", (const char *)data, size, &config, &error) < 0) {
		require_reason(&error);
		return 0;
	}

	AUTO_FREE char *first = print_and_destroy(config, &length);

	require(config_parse("/fuzz.conf", first, length, &config, &error) == 0, error.text, __FILE__, __LINE__);

	AUTO_FREE char *second = print_and_destroy(config, &length);

	REQUIRE(strcmp(first, second) == 0);
	return 0;
}
