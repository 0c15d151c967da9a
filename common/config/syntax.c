/* inih finds the sections and the keys. It keeps only 200 bytes of a line, which is too few for a path, and knows no
 * quotes. So a value is taken from this file's own copy of the line. */
#include "common/config/syntax.h"

#include "common/config.h"

#include <errno.h>
#include <ini.h>
#include <string.h>

#define BYTE_ORDER_MARK "\xef\xbb\xbf"
#define BLANKS " \t"

enum { MAX_SECTION = 48 }; /* within what inih keeps */

struct scanner {
	const char *next, *end;
	char text[CONFIG_MAX_LINE + 1]; /* the line, without its indentation */
	int line;
	bool is_pending; /* inih has been given the line, and has not reported it yet */

	syntax_visit *visit;
	void *context;
	struct error *error;
	int result;
};

static bool is_comment_or_end(const char *text)
{
	text += strspn(text, BLANKS);
	return !*text || *text == '#' || *text == ';';
}

static const char *trim_end(const char *start, const char *end)
{
	while (end > start && strchr(BLANKS, end[-1]))
		end--;
	return end;
}

/* Drops the indentation, which inih would take for the continuation of a value. */
static int read_line(struct scanner *scanner)
{
	const char *start = scanner->next, *newline = memchr(start, '\n', scanner->end - start);
	size_t length = (newline ?: scanner->end) - start, kept = 0;

	scanner->line++;
	scanner->next = newline ? newline + 1 : scanner->end;
	length -= length && start[length - 1] == '\r';
	if (length > CONFIG_MAX_LINE)
		return error_set(scanner->error, -EINVAL, "the line is longer than %d bytes", CONFIG_MAX_LINE);
	for (const char *at = start; at < start + length; at++) {
		if (((unsigned char)*at < ' ' && *at != '\t') || *at == 0x7f)
			return error_set(scanner->error, -EINVAL,
					 "control character 0x%02x; save the file as plain UTF-8 text", *at);
		if (kept || !strchr(BLANKS, *at))
			scanner->text[kept++] = *at;
	}
	scanner->text[kept] = '\0';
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
	*to = '\0';
	return is_comment_or_end(from + 1)
		       ? 0
		       : error_set(error, -EINVAL, "text follows the closing quote; quote the whole value");
}

/* Removes the quotes, or else the comment. Reads value[-1], which is at least the "=". */
static int clean_value(char *value, struct error *error)
{
	char *at = value;

	if (*value == '"' || *value == '\'')
		return unquote(value, error);
	if (strncmp(value, "\u201c", 3) == 0 || strncmp(value, "\u2018", 3) == 0)
		return error_set(error, -EINVAL, "typographic quotes; use \" or '");
	while (*at && !(strchr("#;", *at) && strchr(BLANKS, at[-1])))
		at++;
	if (memchr(at, '/', strcspn(at, BLANKS)))
		return error_set(error, -EINVAL,
				 "\"%s\" is ambiguous; quote the value if \"%s\" is part of it, or put a space after "
				 "the %c of a comment",
				 value, at, *at);
	value[trim_end(value, at) - value] = '\0';
	return strstr(value, "\u00a0")
		       ? error_set(error, -EINVAL, "a no-break space; use a plain one, or quote the value")
		       : 0;
}

/* NULL for a header that inih would cut short, or one that is followed by text that it would ignore. */
static char *clean_header(const char *text, char *out, size_t size)
{
	const char *name = text + 1 + strspn(text + 1, BLANKS), *close = name + strcspn(name, "];");
	int length = (int)(trim_end(name, close) - name);

	snprintf(out, size, "[%.*s]", length, name);
	return *close == ']' && length <= MAX_SECTION && is_comment_or_end(close + 1) ? out : NULL;
}

/* inih's source of lines. It reports only keys, so a section's header is followed by an empty key. */
static char *feed(char *out, int size, void *context)
{
	struct scanner *scanner = context;
	const char *text = scanner->text;

	if (scanner->is_pending)
		return *text == '[' ? memcpy(out, "=", sizeof("=")) : NULL;
	while (!scanner->result && !scanner->is_pending && scanner->next < scanner->end) {
		scanner->result = read_line(scanner);
		scanner->is_pending = !is_comment_or_end(text);
	}
	if (scanner->result || !scanner->is_pending)
		return NULL;
	snprintf(out, size - 1, "%s", text); /* inih takes a full buffer for a part of a longer line */
	return *text == '[' ? clean_header(text, out, size) : out;
}

static int handle(void *context, const char *section, const char *key, UNUSED const char *start_of_value)
{
	struct scanner *scanner = context;
	char *value = *scanner->text == '[' ? NULL : strpbrk(scanner->text, "=:");

	if (!value && *scanner->text != '[')
		return 0;
	if (value) {
		value += 1 + strspn(value + 1, BLANKS);
		scanner->result = clean_value(value, scanner->error);
	}
	if (!scanner->result)
		scanner->result = scanner->visit(scanner->context, scanner->line, section, value ? key : NULL, value,
						 scanner->error);
	scanner->is_pending = false;
	return 1;
}

int syntax_parse(const char *text, size_t length, syntax_visit *visit, void *context, int *line, struct error *error)
{
	struct scanner scanner = {
		.next = text, .end = text + length, .visit = visit, .context = context, .error = error};

	if (length >= strlen(BYTE_ORDER_MARK) && memcmp(text, BYTE_ORDER_MARK, strlen(BYTE_ORDER_MARK)) == 0)
		scanner.next += strlen(BYTE_ORDER_MARK);
	int verdict = ini_parse_stream(feed, &scanner, handle, &scanner);
	*line = scanner.line;
	if (!scanner.result && (scanner.is_pending || verdict))
		return error_set(error, -EINVAL, "\"%.80s\" is neither \"key = value\" nor a [section]", scanner.text);
	return scanner.result;
}
