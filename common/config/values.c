#include "common/config/values.h"

#include "common/units.h"

#include <errno.h>
#include <grp.h>
#include <string.h>
#include <strings.h>

enum { MAX_WRITERS = 1024 };

static bool is(const char *text, const char *word)
{
	return strcasecmp(text, word) == 0;
}

/* The index of `text` in `words`, which end with NULL; -1 if it is not there. */
static int word_index(const char *text, const char *const *words)
{
	for (int i = 0; words[i]; i++)
		if (is(text, words[i]))
			return i;
	return -1;
}

static int flag_parse(const char *text, void *field, struct error *error)
{
	int index = word_index(text, (const char *[]){"no", "yes", "false", "true", "off", "on", "0", "1", NULL});

	if (index < 0)
		return error_set(error, -EINVAL, "\"%s\" is neither yes nor no", text);
	*(bool *)field = index % 2;
	return 0;
}

static const char *flag_format(UNUSED char *out, UNUSED size_t size, const void *field)
{
	return *(const bool *)field ? "yes" : "no";
}

/* `words` are in the order of the field's enum. */
static int choice_parse(const char *text, const char *const *words, unsigned *field, struct error *error)
{
	char list[128] = "", *end = list;
	int index = word_index(text, words);

	if (index >= 0) {
		*field = index;
		return 0;
	}
	for (size_t i = 0; words[i]; i++)
		end = stpcpy(stpcpy(end, !i ? "" : words[i + 1] ? ", " : " or "), words[i]);
	return error_set(error, -EINVAL, "\"%s\" is not %s", text, list);
}

#define CHOICE(name, ...)                                                                                              \
	static const char *const name##_words[] = {__VA_ARGS__, NULL};                                                 \
	static int name##_parse(const char *text, void *field, struct error *error)                                    \
	{                                                                                                              \
		return choice_parse(text, name##_words, field, error);                                                 \
	}                                                                                                              \
	static const char *name##_format(UNUSED char *out, UNUSED size_t size, const void *field)                      \
	{                                                                                                              \
		return name##_words[*(const unsigned *)field];                                                         \
	}                                                                                                              \
	const struct value_type value_##name = {name##_parse, name##_format}

CHOICE(driver, "auto", "posix", "pmem");
CHOICE(log_level, "error", "warning", "info", "debug");
CHOICE(passthrough, "auto", "wal", "off", "all", "first");

static int amount_parse(const char *text, void *field, struct error *error)
{
	struct amount *amount = field;

	*amount = (struct amount){.kind = is(text, "auto")    ? AMOUNT_AUTO
					  : strchr(text, '%') ? AMOUNT_SHARE
							      : AMOUNT_BYTES};
	if (amount->kind == AMOUNT_SHARE)
		return share_parse(text, &amount->share, error);
	return amount->kind == AMOUNT_AUTO || is(text, "none") ? 0 : size_parse(text, &amount->bytes, error);
}

static const char *amount_format(char *out, size_t size, const void *field)
{
	const struct amount *amount = field;

	if (amount->kind == AMOUNT_SHARE)
		return share_format(out, size, amount->share);
	return amount->kind == AMOUNT_AUTO ? "auto" : size_format_exact(out, size, amount->bytes);
}

static int share_field_parse(const char *text, void *field, struct error *error)
{
	return share_parse(text, field, error);
}

static const char *share_field_format(char *out, size_t size, const void *field)
{
	return share_format(out, size, *(const double *)field);
}

static int duration_field_parse(const char *text, void *field, struct error *error)
{
	int64_t *duration = field;
	int result = duration_parse(text, duration, error);

	if (result == 0 && *duration > 7 * 86400 * SECOND)
		return error_set(error, -EINVAL, "\"%s\" is longer than a week", text);
	return result;
}

static int period_parse(const char *text, void *field, struct error *error)
{
	return duration_parse(text, field, error);
}

static const char *duration_field_format(char *out, size_t size, const void *field)
{
	return duration_format_exact(out, size, *(const int64_t *)field);
}

static int holds_field_parse(const char *text, void *field, struct error *error)
{
	return holds_parse(text, field, error);
}

static const char *holds_field_format(char *out, size_t size, const void *field)
{
	return holds_format(out, size, field);
}

static int movers_parse(const char *text, void *field, struct error *error)
{
	return count_parse(text, 1, MAX_MOVERS, field, error);
}

static int writers_parse(const char *text, void *field, struct error *error)
{
	if (is(text, "auto")) {
		*(unsigned *)field = WRITERS_AUTO;
		return 0;
	}
	return count_parse(is(text, "unlimited") ? "0" : text, 0, MAX_WRITERS, field, error);
}

static const char *limit_format(char *out, size_t size, const void *field)
{
	unsigned limit = *(const unsigned *)field;

	snprintf(out, size, "%u", limit);
	if (limit == WRITERS_AUTO)
		return "auto";
	return limit ? out : "unlimited";
}

/* Bytes for each `period`, which may be left out. */
static int flow_parse(const char *text, const char *period, uint64_t *bytes, struct error *error)
{
	size_t length = strlen(text), suffix = strlen(period);
	AUTO_FREE char *size =
		strndup(text, length > suffix && is(text + length - suffix, period) ? length - suffix : length);

	if (!size)
		return error_set(error, -ENOMEM, "out of memory");
	return size_parse(is(text, "unlimited") ? "0" : size, bytes, error);
}

static const char *flow_format(char *out, size_t size, const char *period, uint64_t bytes)
{
	char text[UNITS_TEXT_SIZE];

	snprintf(out, size, "%s%s", size_format_exact(text, sizeof(text), bytes), period);
	return bytes ? out : "unlimited";
}

#define FLOW(name, period)                                                                                             \
	static int name##_parse(const char *text, void *field, struct error *error)                                    \
	{                                                                                                              \
		return flow_parse(text, period, field, error);                                                         \
	}                                                                                                              \
	static const char *name##_format(char *out, size_t size, const void *field)                                    \
	{                                                                                                              \
		return flow_format(out, size, period, *(const uint64_t *)field);                                       \
	}                                                                                                              \
	const struct value_type value_##name = {name##_parse, name##_format}

FLOW(rate, "/s");
FLOW(daily, "/day");

static int group_parse(const char *text, void *field, struct error *error)
{
	enum { ENTRY_SIZE = 1 << 20 }; /* the entry lists every member */
	struct group entry, *found = NULL;
	gid_t *group = field;

	*group = (gid_t)-1;
	if (is(text, "none") || count_parse(text, 0, UINT32_MAX - 1, group, NULL) == 0)
		return 0;
	AUTO_FREE char *buffer = malloc(ENTRY_SIZE);
	if (!buffer || getgrnam_r(text, &entry, buffer, ENTRY_SIZE, &found) != 0 || !found)
		return error_set(error, -EINVAL, "there is no group \"%s\"", text);
	*group = found->gr_gid;
	return 0;
}

static const char *group_format(char *out, size_t size, const void *field)
{
	gid_t group = *(const gid_t *)field;

	snprintf(out, size, "%u", group);
	return group == (gid_t)-1 ? "none" : out;
}

static int text_parse(const char *text, void *field, struct error *error)
{
	char **copy = field;

	free(*copy);
	*copy = strdup(text);
	return *copy ? 0 : error_set(error, -ENOMEM, "out of memory");
}

static const char *text_format(UNUSED char *out, UNUSED size_t size, const void *field)
{
	return *(char *const *)field;
}

const struct value_type value_amount = {amount_parse, amount_format};
const struct value_type value_duration = {duration_field_parse, duration_field_format};
const struct value_type value_flag = {flag_parse, flag_format};
const struct value_type value_group = {group_parse, group_format};
const struct value_type value_holds = {holds_field_parse, holds_field_format};
const struct value_type value_movers = {movers_parse, limit_format};
const struct value_type value_period = {period_parse, duration_field_format};
const struct value_type value_share = {share_field_parse, share_field_format};
const struct value_type value_text = {text_parse, text_format};
const struct value_type value_writers = {writers_parse, limit_format};
