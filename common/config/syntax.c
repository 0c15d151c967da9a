/* inih finds the sections and the keys. But it limits a line to 200 bytes, knows no quotes, and takes an indented line
 * for a continuation. So it is fed each line without its indentation and its value, and the value is parsed here. */
#include "common/config/syntax.h"

#include "common/config.h"

#include <errno.h>
#include <ini.h>
#include <string.h>

#define BYTE_ORDER_MARK "\xef\xbb\xbf"

enum { MAX_SECTION = 48, MAX_KEY = 64 }; /* within what inih keeps */

struct scanner {
	const char *next, *end;
	char text[CONFIG_MAX_LINE + 1];
	int line;
	const char *value; /* in `text`; NULL on a section header */
	bool announce;	   /* inih does not report a section header, so a dummy key is fed after it */

	syntax_visit *visit;
	void *context;
	struct error *error;
	int result;
};

static char *skip_space(char *text)
{
	return text + strspn(text, " \t");
}

static void trim_end(char *text)
{
	size_t length = strlen(text);

	while (length && strchr(" \t", text[length - 1]))
		text[--length] = '\0';
}

static bool is_comment_or_end(const char *text)
{
	return !*text || *text == '#' || *text == ';';
}

static int read_line(struct scanner *scanner)
{
	const char *start = scanner->next, *newline = memchr(start, '\n', scanner->end - start);
	size_t length = (newline ?: scanner->end) - start;

	scanner->line++;
	scanner->next = newline ? newline + 1 : scanner->end;
	length -= length && start[length - 1] == '\r';
	for (size_t i = 0; i < length; i++)
		if (((unsigned char)start[i] < ' ' && start[i] != '\t') || start[i] == 0x7f)
			return error_set(scanner->error, -EINVAL,
					 "control character 0x%02x; save the file as plain UTF-8 text", start[i]);
	if (length > CONFIG_MAX_LINE)
		return error_set(scanner->error, -EINVAL, "the line is longer than %d bytes", CONFIG_MAX_LINE);
	memcpy(scanner->text, start, length);
	scanner->text[length] = '\0';
	return 0;
}

/* A doubled quote stands for itself. */
static int unquote(char *value, struct error *error)
{
	char quote = *value, *from = value + 1, *to = value;

	for (; *from != quote || from[1] == quote; from++) {
		if (!*from)
			return error_set(error, -EINVAL, "the closing %c is missing", quote);
		from += *from == quote;
		*to++ = *from;
	}
	if (!is_comment_or_end(skip_space(from + 1)))
		return error_set(error, -EINVAL, "\"%s\" follows the closing quote; quote the whole value",
				 skip_space(from + 1));
	*to = '\0';
	return 0;
}

/* Cuts off a trailing comment. Reads value[-1], which is safe because a separator precedes every value. */
static int cut_comment(char *value, struct error *error)
{
	char *at = value;

	while (*at && !(is_comment_or_end(at) && strchr(" \t", at[-1])))
		at++;
	if (memchr(at, '/', strcspn(at, " \t")))
		return error_set(error, -EINVAL,
				 "\"%s\" is ambiguous; quote the value if \"%s\" is part of it, or put a space after "
				 "the %c of a comment",
				 value, at, *at);
	*at = '\0';
	trim_end(value);
	return 0;
}

static int prepare_section(struct scanner *scanner, char *text, char *out, size_t size)
{
	char *close = strchr(text, ']');

	if (!close)
		return error_set(scanner->error, -EINVAL, "the closing ] is missing");
	if (!is_comment_or_end(skip_space(close + 1)))
		return error_set(scanner->error, -EINVAL, "\"%s\" follows the ]; give it a line of its own",
				 skip_space(close + 1));
	*close = '\0';
	text = skip_space(text + 1);
	trim_end(text);
	if (strlen(text) > MAX_SECTION)
		return error_set(scanner->error, -EINVAL, "the section's name is too long");
	snprintf(out, size, "[%s]", text);
	scanner->value = NULL;
	scanner->announce = true;
	return 0;
}

static int prepare_setting(struct scanner *scanner, char *text, char *out, size_t size)
{
	size_t length = strcspn(text, "=:#;");

	if (!length || length > MAX_KEY || is_comment_or_end(text + length))
		return error_set(scanner->error, -EINVAL, "\"%.80s\" is neither \"key = value\" nor a [section]", text);
	snprintf(out, size, "%.*s", (int)length + 1, text);
	char *value = skip_space(text + length + 1);
	scanner->value = value;
	if (strncmp(value, "\u201c", 3) == 0 || strncmp(value, "\u2018", 3) == 0)
		return error_set(scanner->error, -EINVAL, "typographic quotes; use \" or '");
	return *value == '"' || *value == '\'' ? unquote(value, scanner->error) : cut_comment(value, scanner->error);
}

static char *feed(char *out, int size, void *context)
{
	struct scanner *scanner = context;

	if (scanner->announce) {
		scanner->announce = false;
		snprintf(out, size, "section=");
		return out;
	}
	while (scanner->result == 0 && scanner->next < scanner->end) {
		scanner->result = read_line(scanner);
		char *text = skip_space(scanner->text);
		if (scanner->result < 0 || is_comment_or_end(text))
			continue;
		scanner->result = (*text == '[' ? prepare_section : prepare_setting)(scanner, text, out, size);
		if (scanner->result == 0)
			return out;
	}
	return NULL;
}

static int handle(void *context, const char *section, const char *key, UNUSED const char *empty)
{
	struct scanner *scanner = context;

	scanner->result = scanner->visit(scanner->context, scanner->line, section, scanner->value ? key : NULL,
					 scanner->value, scanner->error);
	return scanner->result == 0;
}

int syntax_parse(const char *text, size_t length, syntax_visit *visit, void *context, int *line, struct error *error)
{
	struct scanner scanner = {
		.next = text, .end = text + length, .visit = visit, .context = context, .error = error};

	if (length >= strlen(BYTE_ORDER_MARK) && memcmp(text, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)) == 0)
		scanner.next += strlen(BYTE_ORDER_MARK);
	int verdict = ini_parse_stream(feed, &scanner, handle, &scanner);
	*line = scanner.line;
	if (scanner.result == 0 && verdict != 0)
		return error_set(error, -EINVAL, "this is not an INI file");
	return scanner.result;
}
