#include "profiler/chart.h"

#include <math.h>
#include <string.h>

enum { PICTURE_WIDTH = 880, PANEL_HEIGHT = 320, LEFT = 72, RIGHT = 24, TOP = 68, BOTTOM = 54 };

/* Okabe and Ito's palette, which stays distinct under colour blindness. */
static const char *const colours[CHART_MAX_SERIES] = {"#0072b2", "#e69f00", "#009e73", "#cc79a7",
						      "#56b4e9", "#d55e00", "#999999", "#f0e442"};

struct panel {
	FILE *out;
	const struct chart *chart;
	double width;	  /* of the plot, without margins */
	double step, top; /* of the y axis */
};

static void write_text(FILE *out, double x, double y, const char *attributes, const char *text)
{
	char inert[512];

	fprintf(out, "<text x=\"%.1f\" y=\"%.1f\" %s>", x, y, attributes);
	for (const char *c = text_escape(inert, sizeof(inert), text); *c; c++) {
		if (strchr("<>&", *c))
			fprintf(out, "&#%d;", *c);
		else
			fputc(*c, out);
	}
	fputs("</text>\n", out);
}

static void write_line(FILE *out, double x1, double y1, double x2, double y2, const char *colour, double width)
{
	fprintf(out, "<path d=\"M%.1f %.1fL%.1f %.1f\" stroke=\"%s\" stroke-width=\"%g\"/>\n", x1, y1, x2, y2, colour,
		width);
}

static void write_box(FILE *out, double x, double y, double width, double height, const char *colour)
{
	fprintf(out, "<rect x=\"%.1f\" y=\"%.1f\" width=\"%.1f\" height=\"%.1f\" fill=\"%s\"/>\n", x, y, width, height,
		colour);
}

/* Chooses at most five steps of 1, 2 or 5 times a power of ten. */
static void scale_axis(struct panel *panel)
{
	const struct chart *chart = panel->chart;
	double highest = 0;

	for (unsigned s = 0; s < chart->series_count; s++)
		for (unsigned i = 0; i < chart->label_count; i++)
			highest =
				fmax(highest, fmax(chart->series[s].points[i].value, chart->series[s].points[i].high));
	if (!isnormal(highest))
		highest = 1;

	double power = pow(10, floor(log10(highest / 5))), needed = highest / 5 / power;

	panel->step = power * (needed <= 1 ? 1 : needed <= 2 ? 2 : needed <= 5 ? 5 : 10);
	panel->top = ceil(highest / panel->step) * panel->step;
}

static double x_of(const struct panel *panel, unsigned label)
{
	return LEFT + panel->width * (label + 0.5) / panel->chart->label_count;
}

static double y_of(const struct panel *panel, double value)
{
	return PANEL_HEIGHT - BOTTOM - (PANEL_HEIGHT - TOP - BOTTOM) * value / panel->top;
}

static void write_axes(const struct panel *panel)
{
	const struct chart *chart = panel->chart;
	FILE *out = panel->out;

	for (int i = 0; i <= lround(panel->top / panel->step); i++) {
		double y = y_of(panel, i * panel->step);
		char number[32];

		snprintf(number, sizeof(number), "%g", i * panel->step);
		write_line(out, LEFT, y, LEFT + panel->width, y, i == 0 ? "#555" : "#e3e3e3", 1);
		write_text(out, LEFT - 6, y + 4, "text-anchor=\"end\"", number);
	}
	for (unsigned i = 0; i < chart->label_count; i++)
		write_text(out, x_of(panel, i), y_of(panel, 0) + 17, "text-anchor=\"middle\"", chart->labels[i]);
	write_text(out, LEFT + panel->width / 2, PANEL_HEIGHT - 16, "text-anchor=\"middle\"", chart->x_title);
	write_text(out, -y_of(panel, panel->top / 2), 18, "text-anchor=\"middle\" transform=\"rotate(-90)\"",
		   chart->y_title);
	write_text(out, LEFT, 26, "font-size=\"14\" font-weight=\"bold\"", chart->title);
}

static void write_legend(const struct panel *panel)
{
	double x = LEFT;

	for (unsigned s = 0; s < panel->chart->series_count; s++) {
		const char *name = panel->chart->series[s].name;

		if (!name)
			continue;
		write_box(panel->out, x, 39, 11, 11, colours[s]);
		write_text(panel->out, x + 16, 49, "", name);
		x += 34 + 6.8 * (double)strlen(name);
	}
}

static void write_spread(const struct panel *panel, double x, const struct chart_point *point)
{
	write_line(panel->out, x, y_of(panel, point->low), x, y_of(panel, point->high), "#333", 1);
}

static void write_curve(const struct panel *panel, unsigned series)
{
	const struct chart_point *points = panel->chart->series[series].points;

	for (unsigned i = 0; i < panel->chart->label_count; i++) {
		double x = x_of(panel, i), y = y_of(panel, points[i].value);

		if (isnan(y))
			continue;
		if (i > 0 && !isnan(points[i - 1].value))
			write_line(panel->out, x_of(panel, i - 1), y_of(panel, points[i - 1].value), x, y,
				   colours[series], 2);
		write_spread(panel, x, &points[i]);
		fprintf(panel->out, "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"3.5\" fill=\"%s\"/>\n", x, y, colours[series]);
		if (points[i].marked)
			fprintf(panel->out,
				"<circle cx=\"%.1f\" cy=\"%.1f\" r=\"9\" fill=\"none\" stroke=\"#d55e00\" "
				"stroke-width=\"2\"/>\n",
				x, y);
	}
}

static void write_bars(const struct panel *panel, unsigned series)
{
	const struct chart *chart = panel->chart;
	double width = fmin(0.8 * panel->width / chart->label_count / chart->series_count, 44);

	for (unsigned i = 0; i < chart->label_count; i++) {
		const struct chart_point *point = &chart->series[series].points[i];
		double x = x_of(panel, i) + width * (series - chart->series_count / 2.0), y = y_of(panel, point->value);
		char number[32];

		if (isnan(y))
			continue;
		write_box(panel->out, x, y, width - 1, y_of(panel, 0) - y, colours[series]);
		write_spread(panel, x + (width - 1) / 2, point);
		snprintf(number, sizeof(number), "%.*f", point->value < 9.95 ? 1 : 0, point->value);
		write_text(panel->out, x + (width - 1) / 2, y_of(panel, point->high) - 3,
			   "text-anchor=\"middle\" font-size=\"9\"", number);
	}
}

static void write_panel(FILE *out, const struct chart *chart, double width)
{
	struct panel panel = {.out = out, .chart = chart, .width = width - LEFT - RIGHT};

	scale_axis(&panel);
	write_axes(&panel);
	write_legend(&panel);
	for (unsigned s = 0; s < chart->series_count; s++)
		(chart->kind == CHART_BARS ? write_bars : write_curve)(&panel, s);
}

void chart_write_svg(FILE *out, const struct chart *charts, unsigned count, unsigned columns)
{
	unsigned width = PICTURE_WIDTH / columns, height = (count + columns - 1) / columns * PANEL_HEIGHT;

	fprintf(out,
		"<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%d\" height=\"%u\" viewBox=\"0 0 %d %u\" "
		"font-family=\"sans-serif\" font-size=\"12\" fill=\"#222\">\n",
		PICTURE_WIDTH, height, PICTURE_WIDTH, height);
	write_box(out, 0, 0, PICTURE_WIDTH, height, "#fff");
	for (unsigned i = 0; i < count; i++) {
		fprintf(out, "<g transform=\"translate(%u %u)\">\n", i % columns * width, i / columns * PANEL_HEIGHT);
		write_panel(out, &charts[i], width);
		fputs("</g>\n", out);
	}
	fputs("</svg>\n", out);
}
