/* Draws bar charts: JSON on standard input, SVG on standard output.
 *
 *   [{"title": "", "x": "", "y": "", "labels": [""], "series": [{"name": "", "points": [[median, low, high]]}]}]
 *
 * A point may be null. */
#include "profiler/chart.h"

#include <err.h>
#include <jansson.h>
#include <math.h>

static void series_read(struct chart_series *series, json_t *json, unsigned label_count)
{
	json_t *points;

	if (json_unpack(json, "{ss so}", "name", &series->name, "points", &points) < 0)
		errx(1, "a series needs a name and points");
	for (unsigned i = 0; i < label_count; i++) {
		struct chart_point *point = &series->points[i];

		if (json_unpack(json_array_get(points, i), "[FFF]", &point->value, &point->low, &point->high) < 0)
			point->value = NAN;
	}
}

static void chart_read(struct chart *chart, json_t *json)
{
	json_t *labels, *series;

	if (json_unpack(json, "{ss ss ss so so}", "title", &chart->title, "x", &chart->x_title, "y", &chart->y_title,
			"labels", &labels, "series", &series) < 0)
		errx(1, "a chart needs a title, x, y, labels and series");
	if (json_array_size(labels) > CHART_MAX_LABELS || json_array_size(series) > CHART_MAX_SERIES)
		errx(1, "a chart takes %d labels and %d series", CHART_MAX_LABELS, CHART_MAX_SERIES);
	chart->kind = CHART_BARS;
	chart->label_count = (unsigned)json_array_size(labels);
	chart->series_count = (unsigned)json_array_size(series);
	for (unsigned i = 0; i < chart->label_count; i++) {
		const char *label = json_string_value(json_array_get(labels, i));

		snprintf(chart->labels[i], sizeof(chart->labels[i]), "%s", label ? label : "");
	}
	for (unsigned i = 0; i < chart->series_count; i++)
		series_read(&chart->series[i], json_array_get(series, i), chart->label_count);
}

int main(void)
{
	json_auto_t *json = json_loadf(stdin, 0, NULL);
	unsigned count = (unsigned)json_array_size(json);

	if (count == 0)
		errx(1, "standard input holds no JSON array of charts");

	AUTO_FREE struct chart *charts = calloc(count, sizeof(*charts));

	if (!charts)
		err(1, "calloc");
	for (unsigned i = 0; i < count; i++)
		chart_read(&charts[i], json_array_get(json, i));
	chart_write_svg(stdout, charts, count, 1);
	if (fflush(stdout) != 0 || ferror(stdout))
		err(1, "standard output");
	return 0;
}
