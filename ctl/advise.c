/* keigoctl advise: whether keigofs helps, and what a first tier of another size would do. */
#include "ctl/command.h"
#include "ctl/gain.h"
#include "ctl/panels.h"
#include "ctl/verdict.h"
#include "ctl/write_limits.h"

static void print_points(const struct verdict *verdict)
{
	struct table *table = table_create(">SIZE|>TIMES|?|>HITS|");

	printf("\nThe share of reads that \"%s\" would serve, for %s of data:\n\n", show_text(verdict->tier).text,
	       show_bytes(member_number(json_object_get(verdict->status, "forecast"), "data")).text);
	for (const struct point *point = verdict->points; point < verdict->points + verdict->count; point++) {
		table_add(table, "%s", show_bytes(point->size).text);
		table_add(table, "%g", point->factor);
		table_add_bar(table, 40, point->hit_ratio, 0);
		table_add(table, "%s", show_percent(point->hit_ratio).text);
		table_add_styled(table, STYLE_BOLD, "%s",
				 point == verdict->today    ? "< today"
				 : point == verdict->enough ? "< enough"
							    : "");
	}
	table_finish(table, stdout);
	putchar('\n');
}

static void print_text(const struct verdict *verdict, const json_t *write_limits)
{
	gain_print(stdout, verdict->status);
	if (verdict->count)
		print_points(verdict);
	for (size_t i = 0; i < json_array_size(verdict->sentences); i++)
		panel_line(stdout, STYLE_BOLD, i ? "" : "Advice", "%s",
			   json_string_value(json_array_get(verdict->sentences, i)));
	write_limits_print(stdout, write_limits);
}

static void print_as_json(const struct verdict *verdict, json_t *write_limits)
{
	AUTO_JSON json_t *json = or_die(json_pack(
		"{ss sO ss so? so sO}", "verdict", verdict->word, "advice", verdict->sentences, "tier", verdict->tier,
		"enough", verdict->enough ? json_integer((json_int_t)verdict->enough->size) : NULL, "gain",
		gain_to_json(verdict->status), "write_limits", write_limits));

	json_object_update(json, json_object_get(verdict->status, "forecast"));
	print_json(json);
}

static int save_svg(const struct verdict *verdict, const char *file)
{
	struct chart chart = {.title = "Reads that the first tier would serve",
			      .x_title = "its size",
			      .y_title = "%",
			      .label_count = verdict->count,
			      .series = {{verdict->tier}},
			      .series_count = 1};

	if (!verdict->count)
		return command_fail("there is no curve to draw in %s", file);
	for (unsigned i = 0; i < verdict->count; i++) {
		const struct point *point = &verdict->points[i];
		double percent = 100 * point->hit_ratio;

		snprintf(chart.labels[i], sizeof(chart.labels[i]), "%.31s", show_bytes(point->size).text);
		chart.series[0].points[i] = (struct chart_point){percent, percent, percent, point == verdict->today};
	}
	FILE *out = fopen(file, "we");
	if (out)
		chart_write_svg(out, &chart, 1, 1);
	bool is_written = out && !ferror(out);
	return out && fclose(out) == 0 && is_written ? EXIT_DONE : command_fail("cannot write %s: %m", file);
}

static int run_advise(struct invocation *invocation)
{
	static const struct option options[] = {{"svg", required_argument, NULL, 'g'}, {0}};
	AUTO_JSON json_t *status = NULL;
	const char *svg_file = NULL;
	struct mount mount;
	struct error error;

	while (command_option(invocation, "", options) != -1)
		svg_file = optarg;
	if (invocation->argc - optind > 1)
		return command_misuse(invocation, "advise takes one path at most");
	if (remote_find(invocation->mountpoint, invocation->argv[optind], &mount, &error) < 0 ||
	    remote_status(&mount, &status, &error) < 0)
		return command_fail("%s", error.text);

	AUTO_VERDICT struct verdict verdict;
	verdict_reach(&verdict, status);
	AUTO_JSON json_t *write_limits = write_limits_advise(invocation->argv[optind] ?: mount.point);
	if (invocation->json)
		print_as_json(&verdict, write_limits);
	else
		print_text(&verdict, write_limits);
	return svg_file ? save_svg(&verdict, svg_file) : EXIT_DONE;
}

const struct command advise_command = {
	.name = "advise",
	.arguments = "[--svg FILE] [PATH]",
	.summary = "Say whether keigofs helps, and how large a fast tier to buy",
	.help = "Shows the share of reads that the first tier would serve at half to eight times\n"
		"its size. The daemon samples reads all the time, so ask once the cache is warm\n"
		"under your usual load. For each RocksDB database in PATH, it also prints options\n"
		"that let a burst of writes wait on the first tier rather than stall.\n\n"
		"Options:\n"
		"  --svg FILE   draw the curve too\n\n"
		"Examples:\n"
		"  keigoctl advise /mnt/db\n"
		"  keigoctl --json advise | jq '{verdict, enough}'\n",
	.run = run_advise,
};
