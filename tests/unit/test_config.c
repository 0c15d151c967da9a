/* The configuration: what reads the same, what is refused and where, and what is printed. */
#include "common/config.h"

#include <errno.h>
#include <limits.h>
#include <setjmp.h>
#include <stdarg.h>
#include <string.h>

#include <cmocka.h>

#define FILE_NAME "/etc/db.conf"
#define TIER "[tier a]\npath = /a\n"

static struct config *parse(const char *text)
{
	struct config *config;
	struct error error;

	if (config_parse(FILE_NAME, text, strlen(text), &config, &error) < 0)
		fail_msg("%s", error.text);
	return config;
}

/* Destroys `config`. */
static char *printed(struct config *config)
{
	char *text;
	size_t length;
	FILE *out = open_memstream(&text, &length);

	config_print(config, out);
	fclose(out);
	config_destroy(config);
	return text;
}

static void assert_refused(const char *text, size_t length, const char *cause)
{
	struct config *config;
	struct error error;

	assert_true(config_parse(FILE_NAME, text, length, &config, &error) < 0);
	assert_null(config);
	if (!strstr(error.text, cause))
		fail_msg("expected '%s' in '%s'", cause, error.text);
}

static void settings_reach_their_fields(UNUSED void **state)
{
	struct config *config =
		parse("[rule old]\nmatch = */ancient/*\ntier = SATA\n"
		      "[tier pmem]\npath = /p\nsize = 80%\ndriver = pmem\ncache = 0\naccept_loss = no\n"
		      "cache_writes = 2T/day\n"
		      "[tier sata]\npath = /s1\npath = data/s2\nholds = L1-L3, blobs\nwriters = unlimited\n"
		      "[keigofs]\nstate = map\naccept_loss = yes\nmove_rate = 200M/s\ncontrol_group = root\n");
	const struct tier_config *pmem = &config->tiers[0], *sata = &config->tiers[1];

	assert_int_equal(amount_resolve(pmem->size, 1000, 0), 800);
	assert_int_equal(amount_resolve(pmem->cache, 1000, 7), 0);
	assert_int_equal(amount_resolve(sata->size, 1000, 7), 7);
	assert_true(pmem->cache_writes == 2048 * GIB && !sata->cache_writes);
	assert_int_equal(pmem->driver, DRIVER_PMEM);
	assert_int_equal(pmem->holds.roles, 1 << ROLE_WAL | 1 << ROLE_META);
	assert_true(pmem->holds.best && !pmem->holds.top);
	assert_int_equal(sata->holds.roles, 1 << ROLE_BLOB);
	assert_int_equal(sata->holds.levels, 0xe);
	assert_int_equal(pmem->writers, WRITERS_AUTO);
	assert_int_equal(sata->writers, 0);
	assert_true(sata->accept_loss && !pmem->accept_loss);
	assert_string_equal(sata->paths[1], "/etc/data/s2");
	assert_string_equal(config->state, "/etc/map");
	assert_int_equal(config->rules[0].tier, 1);
	assert_int_equal(config->move_rate, 200 * MIB);
	assert_int_equal(config->control_group, 0);
	assert_int_equal(config->tier_wait, 30 * SECOND);

	struct error error;
	assert_int_equal(config_tier_error(config, 1, 1, &error, -ENOENT, "gone"), -ENOENT);
	assert_string_equal(error.text, FILE_NAME ":13: tier \"sata\": gone");
	config_destroy(config);
}

static void spellings_read_the_same(UNUSED void **state)
{
	static const char *const spellings[] = {
		"\xef\xbb\xbf[tier a]\r\npath = /my disk\r\nsize = 10G\r\naccept_loss = yes\r\n",
		"[tier a]\npath = /my disk\nsize = 10G\naccept_loss = yes",
		"  [ TIER  a ]\n\tPath=/my disk/  \n    SIZE = 10 GiB\n    Accept-Loss = TRUE\n",
		"[tier \"a\"]\npath = \"/my disk\"\nsize = '10240m'\naccept_loss: on\n",
		"# caf\xe9\n[tier a] ; fast\n\n;x\npath = //my disk # was /old\nsize = \"10G\"; x\naccept_loss=1 ;x\n",
		"[tier a]\npath = /./my disk\nsize = 10G\naccept_loss = yes\nholds = BEST, Meta, WAL\n",
	};
	AUTO_FREE char *expected = printed(parse("[tier a]\npath = /my disk\nsize = 10G\naccept_loss = yes\n"));

	assert_non_null(strstr(expected, "path = /my disk\nsize = 10G\n"));
	for (size_t i = 0; i < ARRAY_SIZE(spellings); i++) {
		AUTO_FREE char *actual = printed(parse(spellings[i]));

		assert_string_equal(actual, expected);
	}
}

static void mistakes_are_refused_with_line_and_cause(UNUSED void **state)
{
	static const char *const cases[][2] = {
		{"", FILE_NAME ": no tiers"},
		{"path = /a\n", ":1: \"path\" comes before any section"},
		{TIER "\n# x\nszie = 1G\n", ":5: unknown key \"szie\"; did you mean \"size\"?"},
		{TIER "temperature = 1\n", ":3: unknown key \"temperature\"; keigofs.conf(5)"},
		{TIER "[keigofs]\nWAL-spares = no\n", ":4: \"WAL-spares\" is no longer a setting; delete this line"},
		{TIER "movers = 1\n", ":3: \"movers\" belongs under [keigofs]"},
		{TIER "size = 1G\nSize = 2G\n", ":4: \"size\" was already set on line 3"},
		{TIER "[tier A]\n", ":3: [tier A] was already given on line 1"},
		{TIER "[tier b]\n", ":3: tier \"b\" has no path"},
		{TIER "[tier]\n", ":3: a tier needs a name"},
		{TIER "[teir b]\n", ":3: unknown section [teir b]"},
		{TIER "[tier b\n", ":3: \"[tier b\" is neither"},
		{TIER "[tier b] path = /b\n", ":3: \"[tier b] path = /b\" is neither"},
		{TIER "[tier b ;x]\n", ":3: \"[tier b ;x]\" is neither"},
		{TIER "size 1G\n", ":3: \"size 1G\" is neither"},
		{TIER "size = ; later\n", ":3: \"size\" has no value"},
		{TIER "size = 10GB\n", ":3: size: \"10GB\" is ambiguous"},
		{TIER "size = 0\n", ":3: size: 0 is ambiguous"},
		{TIER "driver = dax\n", ":3: driver: \"dax\" is not auto, posix or pmem"},
		{TIER "holds = L2-L0\n", ":3: holds: \"L2-L0\" is none of"},
		{TIER "holds = L64\n", ":3: holds: \"L64\" is none of"},
		{TIER "holds = auto\n", ":3: holds: auto is no longer accepted"},
		{TIER "path = /a/\n", ":3: /a is already a path"},
		{TIER "path = /a/b\n", ":3: /a/b overlaps /a"},
		{TIER "path = ~/b\n", ":3: \"~/b\" is not expanded"},
		{TIER "path = \"/b\n", ":3: the closing \" is missing"},
		{TIER "path = \u201c/b\u201d\n", ":3: typographic quotes"},
		{TIER "path =\u00a0/b\n", ":3: a no-break space"},
		{TIER "path = /disk #2/b\n", ":3: \"/disk #2/b\" is ambiguous"},
		{TIER "path = /caf\xe9\n", ":3: the value of \"path\" is not UTF-8"},
		{TIER "path = /b\033[2J\n", ":3: control character 0x1b"},
		{TIER "[rule r]\nmatch = /x\ntier = b\n", ":5: rule \"r\": there is no tier \"b\""},
		{TIER "[rule r]\nmatch = x/*\ntier = a\n", ":4: \"x/*\" can never match"},
		{TIER "[rule r]\ntier = a\n", ":3: rule \"r\" has no match"},
		{TIER "[keigofs]\nhigh_watermark = 70%\n", ":4: low_watermark (80%) must be below"},
		{TIER "[keigofs]\nmovers = 0\n", ":4: movers: \"0\" is not a whole number from 1"},
	};

	for (size_t i = 0; i < ARRAY_SIZE(cases); i++)
		assert_refused(cases[i][0], strlen(cases[i][0]), cases[i][1]);
	assert_refused("\xff\xfe[\0t\0", 6, ":1: control character 0x00; save the file as plain UTF-8 text");
	assert_refused("\0[\0t", 4, ":1: control character 0x00; save the file as plain UTF-8 text");
}

static void long_paths_are_whole_and_limits_are_named(UNUSED void **state)
{
	static char text[CONFIG_MAX_SIZE + 1];

	sprintf(text, "[tier a]\npath = /%0*d=x\n", PATH_MAX - 4, 0);
	struct config *config = parse(text);
	assert_int_equal(strlen(config->tiers[0].paths[0]), PATH_MAX - 1);
	config_destroy(config);

	assert_refused(text, sprintf(text, TIER "path = /%0*d\n", PATH_MAX, 0), "too long");
	assert_refused(text, sprintf(text, TIER "#%0*d\n", CONFIG_MAX_LINE, 0), ":3: the line is longer than 8192");
	assert_refused(text, sizeof(text), "larger than the limit of 256 KiB");
	size_t length = 0;
	for (int i = 0; i <= MAX_TIERS; i++)
		length += sprintf(text + length, "[tier t%d]\npath = /%d\n", i, i);
	assert_refused(text, length, ":17: more than 8 tiers");
}

static void what_is_printed_reads_back(UNUSED void **state)
{
	AUTO_FREE char *first = printed(parse("[keigofs]\nhit_ratio = 99.9%\ntier_wait = 1.5\n"
					      "[tier a]\npath = '/a #1/\"it''s\" '\nholds = none\n"
					      "[tier b]\npath = '/b\u00a0'\nholds = other L0 L2 L3 L63 tables top2\n"));
	struct config *config = parse(first);

	assert_string_equal(config->tiers[0].paths[0], "/a #1/\"it's\" ");
	AUTO_FREE char *second = printed(config);
	assert_string_equal(first, second);
	assert_non_null(strstr(first, "holds = none\n"));
	assert_non_null(strstr(first, "holds = tables other top2 L0 L2-L3 L63\n"));
}

static void flags_give_tiers(UNUSED void **state)
{
	const char *specs[] = {"a=/pci-0:1/x:2G", "b=/b:c", "a=/a2", "c=/c:10GB"};
	struct config *config;
	struct error error;

	assert_int_equal(config_from_flags((char *const *)specs, 3, 0, &config, &error), 0);
	AUTO_FREE char *actual = printed(config);
	AUTO_FREE char *expected =
		printed(parse("[tier a]\npath = /pci-0:1/x\npath = /a2\nsize = 2G\n[tier b]\npath = /b:c\n"));
	assert_string_equal(actual, expected);
	assert_int_equal(config_from_flags((char *const *)specs, 4, 0, &config, &error), -EINVAL);
	assert_non_null(strstr(error.text, "--tier c=/c:10GB: size: \"10GB\" is ambiguous"));
}

static void removed_keys_are_skipped_in_a_text_made_from_flags(UNUSED void **state)
{
	static const char text[] = "[keigofs]\nread_batching = no\nmovers = 7\n" TIER;
	struct config *config;
	struct error error;

	assert_int_equal(config_parse(NULL, text, strlen(text), &config, &error), 0);
	assert_int_equal(config->movers, 7);
	config_destroy(config);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(settings_reach_their_fields),
		cmocka_unit_test(spellings_read_the_same),
		cmocka_unit_test(mistakes_are_refused_with_line_and_cause),
		cmocka_unit_test(long_paths_are_whole_and_limits_are_named),
		cmocka_unit_test(what_is_printed_reads_back),
		cmocka_unit_test(flags_give_tiers),
		cmocka_unit_test(removed_keys_are_skipped_in_a_text_made_from_flags),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
