#include "ctl/terminal.h"

#include "ctl/command.h"

#include <langinfo.h>
#include <locale.h>
#include <math.h>
#include <string.h>
#include <sys/ioctl.h>
#include <unistd.h>
#include <wchar.h>

void *or_die(void *pointer)
{
	if (!pointer)
		exit(command_fail("out of memory"));
	return pointer;
}

bool terminal_is_live(int fd)
{
	const char *kind = getenv("TERM");

	return isatty(fd) && !(kind && strcmp(kind, "dumb") == 0);
}

const char *style_on(enum style style)
{
	static const char *const sequences[] = {
		[STYLE_PLAIN] = "\033[0m",     [STYLE_BOLD] = "\033[0;1m",     [STYLE_DIM] = "\033[0;2m",
		[STYLE_GOOD] = "\033[0;32m",   [STYLE_WARNING] = "\033[0;33m", [STYLE_BAD] = "\033[0;1;31m",
		[STYLE_ACCENT] = "\033[0;36m", [STYLE_CACHE] = "\033[0;35m",
	};
	static int coloured = -1;

	if (coloured < 0) {
		const char *refusal = getenv("NO_COLOR");

		coloured = terminal_is_live(STDOUT_FILENO) && !(refusal && *refusal);
	}
	return coloured ? sequences[style] : "";
}

/* Whether the user's locale is UTF-8, so that bars may be drawn with blocks. */
static bool terminal_has_unicode(void)
{
	static int unicode = -1;

	if (unicode < 0) {
		setlocale(LC_CTYPE, "");
		unicode = strcmp(nl_langinfo(CODESET), "UTF-8") == 0;
	}
	return unicode;
}

unsigned terminal_columns(int fd)
{
	struct winsize size;

	return ioctl(fd, TIOCGWINSZ, &size) == 0 && size.ws_col ? size.ws_col : 80;
}

unsigned terminal_rows(int fd)
{
	struct winsize size;

	return ioctl(fd, TIOCGWINSZ, &size) == 0 && size.ws_row ? size.ws_row : 24;
}

size_t text_width(const char *text)
{
	size_t width = 0;

	while (*text) {
		size_t length = MAX(utf8_length(text), 1);
		wchar_t point;

		if (*text == '\033')
			length = strcspn(text, "m") + (strchr(text, 'm') != NULL);
		else if (length > 1 && terminal_has_unicode() && mbtowc(&point, text, length) > 0)
			width += abs(wcwidth(point));
		else
			width++;
		text += length;
	}
	return width;
}

/* Five columns at most: up to three digits, and the suffix of the largest power of `step` that fits. */
static struct shown show_scaled(double value, double step, const char *const *suffixes)
{
	struct shown shown;
	unsigned scale = 0;

	for (; value >= 999.5 && suffixes[scale + 1]; scale++)
		value /= step;
	int decimals = strlen(suffixes[scale]) > 1 ? value < 9.95 : (value < 99.95) + (value < 9.995);
	snprintf(shown.text, sizeof(shown.text), "%.*f%s", scale ? decimals : 0, value,
		 value == 0 ? "" : suffixes[scale]);
	return shown;
}

struct shown show_bytes(double bytes)
{
	return show_scaled(bytes, KIB, (const char *const[]){"B", "K", "M", "G", "T", "P", "E", NULL});
}

struct shown show_count(double count)
{
	return show_scaled(count, 1000, (const char *const[]){"", "k", "M", "G", "T", NULL});
}

struct shown show_duration(double seconds)
{
	long minutes = (long)(seconds / 60), hours = minutes / 60;
	struct shown shown;

	if (seconds < 60)
		return show_scaled(seconds * 1e6, 1000, (const char *const[]){"us", "ms", "s", NULL});
	if (hours == 0)
		snprintf(shown.text, sizeof(shown.text), "%ldm%02lds", minutes, (long)seconds % 60);
	else if (hours < 48)
		snprintf(shown.text, sizeof(shown.text), "%ldh%02ldm", hours, minutes % 60);
	else
		snprintf(shown.text, sizeof(shown.text), "%ldd%02ldh", hours / 24, hours % 24);
	return shown;
}

struct shown show_percent(double share)
{
	struct shown shown = {"-"};

	if (share >= 0)
		snprintf(shown.text, sizeof(shown.text), "%.*f%%", share > 0 && share < 0.9995, 100 * share);
	return shown;
}

struct shown show_plural(double count, const char *noun)
{
	struct shown shown;

	snprintf(shown.text, sizeof(shown.text), "%.0f %s%s", count, noun, count == 1 ? "" : "s");
	return shown;
}

struct shown show_text(const char *text)
{
	struct shown shown;

	text_escape(shown.text, sizeof(shown.text), text);
	return shown;
}

static char *append_cells(char *end, const char *style, const char *cell, unsigned count)
{
	end = stpcpy(end, style);
	while (count--)
		end = stpcpy(end, cell);
	return end;
}

/* Any share above 0 gets at least one cell. */
static unsigned cells_for(double share, unsigned width, unsigned room)
{
	return share > 0 ? (unsigned)fmin(fmax(round(share * width), 1), room) : 0;
}

struct shown show_bar(unsigned width, double share, double second_share, bool coloured)
{
	static const enum style styles[] = {STYLE_ACCENT, STYLE_CACHE, STYLE_DIM};
	static const char *const cells[][3] = {{"#", "+", "."}, {"█", "▒", "·"}};
	struct shown shown;
	char *end = shown.text;
	unsigned counts[3];

	width = MIN(width, 40);
	counts[0] = cells_for(share, width, width);
	counts[1] = cells_for(second_share, width, width - counts[0]);
	counts[2] = width - counts[0] - counts[1];
	for (size_t i = 0; i < ARRAY_SIZE(counts); i++)
		end = append_cells(end, coloured ? style_on(styles[i]) : "", cells[terminal_has_unicode()][i],
				   counts[i]);
	stpcpy(end, coloured ? style_on(STYLE_PLAIN) : "");
	return shown;
}

void print_folded(FILE *out, unsigned indent, const char *text)
{
	size_t columns = isatty(STDOUT_FILENO) ? terminal_columns(STDOUT_FILENO) : SIZE_MAX;
	char safe[8 * KIB], *rest = text_escape(safe, sizeof(safe), text);
	size_t column = indent;

	for (const char *word = strsep(&rest, " "); word; word = strsep(&rest, " ")) {
		if (column > indent && column + 1 + text_width(word) > columns) {
			fprintf(out, "\n%*s", (int)indent, "");
			column = indent;
		}
		fprintf(out, "%s%s", column > indent ? " " : "", word);
		column += (column > indent) + text_width(word);
	}
	fputc('\n', out);
}

void print_json(const json_t *value)
{
	AUTO_FREE char *text = or_die(json_dumps(value, JSON_INDENT(2) | JSON_ENSURE_ASCII | JSON_REAL_PRECISION(12)));

	puts(text);
}
