#include "ctl/text_table.h"

#include <stdarg.h>
#include <string.h>
#include <unistd.h>

enum { MAX_COLUMNS = 24, GAP = 2 };

struct column {
	size_t width;
	bool to_right, optional, hidden;
};

struct cell {
	char *text;
	enum style style;
};

struct table {
	struct column columns[MAX_COLUMNS];
	size_t column_count;
	struct cell *cells; /* those not yet printed */
	size_t cell_count, capacity;
	bool started;
};

static void add_cell(struct table *table, enum style style, const char *text)
{
	struct column *column = &table->columns[table->cell_count % table->column_count];

	if (table->cell_count == table->capacity) {
		table->capacity = MAX(2 * table->capacity, 64);
		table->cells = or_die(reallocarray(table->cells, table->capacity, sizeof(*table->cells)));
	}
	table->cells[table->cell_count++] = (struct cell){or_die(strdup(text)), style};
	column->width = MAX(column->width, text_width(text));
}

struct table *table_create(const char *headings)
{
	struct table *table = or_die(calloc(1, sizeof(*table)));
	AUTO_FREE char *copy = or_die(strdup(headings));
	const char *titles[MAX_COLUMNS];
	size_t count = 0;

	for (char *rest = copy; rest && count < MAX_COLUMNS; count++) {
		struct column *column = &table->columns[count];
		const char *title = strsep(&rest, "|");

		column->optional = title[0] == '?';
		column->to_right = title[column->optional] == '>';
		titles[count] = title + column->optional + column->to_right;
	}
	table->column_count = count;
	for (size_t i = 0; i < count; i++)
		add_cell(table, STYLE_BOLD, titles[i]);
	return table;
}

static PRINTF(3, 0) void add_formatted(struct table *table, enum style style, const char *format, va_list arguments)
{
	char text[8 * KIB], safe[4 * sizeof(text)];

	vsnprintf(text, sizeof(text), format, arguments);
	add_cell(table, strcmp(text, "-") == 0 ? STYLE_DIM : style, text_escape(safe, sizeof(safe), text));
}

void table_add(struct table *table, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	add_formatted(table, STYLE_PLAIN, format, arguments);
	va_end(arguments);
}

void table_add_styled(struct table *table, enum style style, const char *format, ...)
{
	va_list arguments;

	va_start(arguments, format);
	add_formatted(table, style, format, arguments);
	va_end(arguments);
}

void table_add_bar(struct table *table, unsigned width, double share, double second_share)
{
	add_cell(table, STYLE_PLAIN, show_bar(width, share, second_share, true).text);
}

static void hide_what_does_not_fit(struct table *table, size_t room)
{
	size_t width = 0;

	for (size_t i = 0; i < table->column_count; i++)
		width += table->columns[i].width + GAP;
	for (size_t i = table->column_count; i-- > 0 && width > room + GAP;) {
		table->columns[i].hidden = table->columns[i].optional;
		if (table->columns[i].hidden)
			width -= table->columns[i].width + GAP;
	}
}

static void print_row(const struct table *table, const struct cell *cells, FILE *out)
{
	size_t owed = 0; /* spaces are printed only ahead of text, so that no line ends in them */

	for (size_t i = 0; i < table->column_count; i++) {
		const struct column *column = &table->columns[i];
		size_t padding = column->width - text_width(cells[i].text);
		bool styled = cells[i].style != STYLE_PLAIN;

		if (column->hidden)
			continue;
		owed += column->to_right ? padding : 0;
		if (cells[i].text[0]) {
			fprintf(out, "%*s%s%s%s", (int)owed, "", styled ? style_on(cells[i].style) : "", cells[i].text,
				styled ? style_on(STYLE_PLAIN) : "");
			owed = 0;
		}
		owed += GAP + (column->to_right ? 0 : padding);
	}
	fputc('\n', out);
}

void table_flush(struct table *table, FILE *out)
{
	if (!table->started && isatty(STDOUT_FILENO))
		hide_what_does_not_fit(table, terminal_columns(STDOUT_FILENO));
	table->started = true;
	for (size_t i = 0; i + table->column_count <= table->cell_count; i += table->column_count)
		print_row(table, &table->cells[i], out);
	while (table->cell_count)
		free(table->cells[--table->cell_count].text);
}

void table_finish(struct table *table, FILE *out)
{
	table_flush(table, out);
	table_destroy(table);
}

void table_destroy(struct table *table)
{
	if (!table)
		return;
	for (size_t i = 0; i < table->cell_count; i++)
		free(table->cells[i].text);
	free(table->cells);
	free(table);
}
