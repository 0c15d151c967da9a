/* Line and bar charts as SVG. */
#pragma once

#include "common/util.h"

#include <stdio.h>

enum { CHART_MAX_LABELS = 16, CHART_MAX_SERIES = 8 };

/* A value and its spread. None is negative; `value` is NAN where a series has nothing for a label. */
struct chart_point {
	double value, low, high;
	bool marked;
};

struct chart_series {
	const char *name; /* NULL: not in the legend */
	struct chart_point points[CHART_MAX_LABELS];
};

struct chart {
	enum { CHART_LINES, CHART_BARS } kind;
	const char *title, *x_title, *y_title;
	char labels[CHART_MAX_LABELS][32]; /* along the x axis */
	unsigned label_count;
	struct chart_series series[CHART_MAX_SERIES];
	unsigned series_count;
};

/* Writes one picture with `columns` charts to a row. Texts may hold any bytes. The caller checks `out` for errors. */
void chart_write_svg(FILE *out, const struct chart *charts, unsigned count, unsigned columns);
