/* keigoctl advise: whether keigofs helps, and what a first tier of another size would do. */
#include "ctl/command.h"
#include "ctl/gain.h"
#include "ctl/panels.h"
#include "profiler/chart.h"

#include <stdarg.h>
#include <string.h>

static const double WORTH_BUYING = 0.05; /* of the reads */
static const double LITTLE_GAIN = 0.1;
static const double QUICK_READ = 50e-6; /* seconds: a few round trips to the daemon */
static const double FEWEST_READS = 1000;
static const double STILL_RISING = 0.1; /* between the latest hit ratio and that of the whole sample */

struct point {
	double factor, size, hit_ratio;
};

struct advice {
	const json_t *status, *first;
	const char *tier; /* the name of `first` */
	struct point points[CHART_MAX_LABELS];
	unsigned count; /* 0 until enough has been read */
	const struct point *today, *enough;
	const char *verdict;
	json_t *sentences;
};

static void read_points(struct advice *advice)
{
	const json_t *point;

	FOR_EACH_MEMBER (point, json_object_get(advice->status, "forecast"), "points") {
		if (member_share(point, "hit_ratio") < 0 || advice->count == ARRAY_SIZE(advice->points))
			break;
		struct point *own = &advice->points[advice->count++];

		*own = (struct point){member_number(point, "factor"), member_number(point, "size"),
				      member_number(point, "hit_ratio")};
		if (own->factor <= 1 || !advice->today)
			advice->today = own;
	}
	for (unsigned i = advice->count; i-- > 0;)
		if (advice->points[advice->count - 1].hit_ratio - advice->points[i].hit_ratio < WORTH_BUYING)
			advice->enough = &advice->points[i];
}

/* Adds a sentence of advice. The first call also sets the verdict. */
static PRINTF(3, 4) void conclude(struct advice *advice, const char *verdict, const char *format, ...)
{
	char text[1024];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	json_array_append_new(advice->sentences, protocol_text(text));
	advice->verdict = advice->verdict ? advice->verdict : verdict;
}

static void judge_gain(struct advice *advice)
{
	const json_t *last = status_last_tier(advice->status);
	const json_t *reads = json_object_get(json_object_get(last, "latency"), "read");
	double served = member_number(reads, "count"), latency = member_number(reads, "seconds") / MAX(served, 1);
	double direct = member_number(json_object_get(advice->status, "counters"), "direct_reads");
	struct gain gain = gain_of(advice->status);
	double spared = (gain.reads * gain.spared_reads + gain.syncs * gain.spared_syncs) / (gain.reads + gain.syncs);

	if (gain.reads + gain.syncs >= FEWEST_READS && spared < LITTLE_GAIN && !gain.is_understated)
		conclude(advice, "not_helping",
			 "keigofs does not help as it is: \"%s\" still takes %s of the requests.",
			 member_text(last, "name"), show_percent(1 - spared).text);
	if (served >= FEWEST_READS && served > direct && latency < QUICK_READ)
		conclude(advice, "not_helping",
			 "keigofs does not help these reads: \"%s\" answers one in %s, which a trip through the daemon "
			 "costs too. Start the database with \"keigoctl run\", or use a plain file system.",
			 member_text(last, "name"), show_duration(latency).text);
}

static void judge_size(struct advice *advice)
{
	const struct point *today = advice->today, *enough = advice->enough, *last = &advice->points[advice->count - 1];

	if (enough > today)
		conclude(
			advice, "more_helps",
			"More would help: with %s, \"%s\" would serve %s of the reads, and leave %s of today's misses.",
			show_bytes(enough->size).text, advice->tier, show_percent(enough->hit_ratio).text,
			show_percent((1 - enough->hit_ratio) / (1 - today->hit_ratio)).text);
	else if (last->hit_ratio <= today->hit_ratio)
		conclude(advice, "enough", "More would not help: even %s would serve no more of the reads.",
			 show_bytes(last->size).text);
	else
		conclude(advice, "enough", "More would not help: even %s would serve only %s more of the reads.",
			 show_bytes(last->size).text, show_percent(last->hit_ratio - today->hit_ratio).text);
	if (enough < today)
		conclude(advice, "enough", "%s would do nearly as well.", show_bytes(enough->size).text);
}

/* Returns true, and says why, if the reads that were seen cannot tell anything about the first tier. */
static bool judge_evidence(struct advice *advice)
{
	if (json_array_size(json_object_get(advice->status, "tiers")) < 2)
		conclude(advice, "not_helping", "keigofs does not help with one tier. Add a faster one before it.");
	else if (member_flag(advice->first, "absent") || member_flag(advice->first, "draining"))
		conclude(advice, "unknown", "\"%s\" is not in use; \"keigoctl status\" says why.", advice->tier);
	else if (gain_of(advice->status).is_blind)
		conclude(advice, "unknown",
			 "The tables of \"%s\" are read by passthrough, so they are not cached and their reads are not "
			 "seen. For a curve, restart the database with \"keigoctl run\", or after setting "
			 "\"passthrough = first\".",
			 member_text(status_last_tier(advice->status), "name"));
	return advice->verdict;
}

/* Returns true if the cache is still warming up. Its misses would otherwise suggest that a larger tier cannot help. */
static bool judge_warming(struct advice *advice)
{
	double lately = member_share(advice->first, "hit_ratio");

	if (!advice->count || lately <= advice->today->hit_ratio + STILL_RISING)
		return false;
	if (advice->enough > advice->today)
		judge_size(advice);
	else
		advice->enough = NULL;
	conclude(advice, "unknown",
		 "The hit ratio is still rising, and was %s lately, so this curve is too low. Ask again once the cache "
		 "is warm.",
		 show_percent(lately).text);
	return true;
}

static void judge(struct advice *advice)
{
	if (judge_evidence(advice))
		return;
	read_points(advice);
	if (judge_warming(advice))
		return;
	judge_gain(advice);
	if (advice->count)
		judge_size(advice);
	else
		conclude(advice, "unknown",
			 "Too few reads have reached the tiers to tell. Ask again under your load. If it stays so, the "
			 "page cache has the database, and keigofs can speed up only its syncs.");
	if (gain_of(advice->status).is_understated)
		conclude(advice, "unknown",
			 "Tables that are open by passthrough are left out: their reads are not seen.");
}

static void print_points(const struct advice *advice)
{
	struct table *table = table_create(">SIZE|>TIMES|?|>HITS|");

	printf("\nThe share of reads that \"%s\" would serve, for %s of data:\n\n", show_text(advice->tier).text,
	       show_bytes(member_number(json_object_get(advice->status, "forecast"), "data")).text);
	for (const struct point *point = advice->points; point < advice->points + advice->count; point++) {
		table_add(table, "%s", show_bytes(point->size).text);
		table_add(table, "%g", point->factor);
		table_add_bar(table, 40, point->hit_ratio, 0);
		table_add(table, "%s", show_percent(point->hit_ratio).text);
		table_add_styled(table, STYLE_BOLD, "%s",
				 point == advice->today	   ? "< today"
				 : point == advice->enough ? "< enough"
							   : "");
	}
	table_finish(table, stdout);
	putchar('\n');
}

static void print_text(const struct advice *advice)
{
	gain_print(stdout, advice->status);
	if (advice->count)
		print_points(advice);
	for (size_t i = 0; i < json_array_size(advice->sentences); i++)
		panel_line(stdout, STYLE_BOLD, i ? "" : "Advice", "%s",
			   json_string_value(json_array_get(advice->sentences, i)));
}

static void print_as_json(const struct advice *advice)
{
	AUTO_JSON json_t *json = or_die(json_pack(
		"{ss sO ss so? so}", "verdict", advice->verdict, "advice", advice->sentences, "tier", advice->tier,
		"enough", advice->enough ? json_integer((json_int_t)advice->enough->size) : NULL, "gain",
		gain_to_json(advice->status)));

	json_object_update(json, json_object_get(advice->status, "forecast"));
	print_json(json);
}

static int save_svg(const struct advice *advice, const char *file)
{
	struct chart chart = {.title = "Reads that the first tier would serve",
			      .x_title = "its size",
			      .y_title = "%",
			      .label_count = advice->count,
			      .series = {{advice->tier}},
			      .series_count = 1};

	if (!advice->count)
		return command_fail("there is no curve to draw in %s", file);
	for (unsigned i = 0; i < advice->count; i++) {
		const struct point *point = &advice->points[i];
		double percent = 100 * point->hit_ratio;

		snprintf(chart.labels[i], sizeof(chart.labels[i]), "%.31s", show_bytes(point->size).text);
		chart.series[0].points[i] = (struct chart_point){percent, percent, percent, point == advice->today};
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
	AUTO_JSON json_t *sentences = or_die(json_array());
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
	if (!json_object_get(status, "forecast"))
		return command_fail("this worker is too old to sample its reads; \"keigoctl upgrade\" replaces it");

	const json_t *first = json_array_get(json_object_get(status, "tiers"), 0);
	struct advice advice = {status, first, member_text(first, "name"), .sentences = sentences};
	judge(&advice);
	if (invocation->json)
		print_as_json(&advice);
	else
		print_text(&advice);
	return svg_file ? save_svg(&advice, svg_file) : EXIT_DONE;
}

const struct command advise_command = {
	.name = "advise",
	.arguments = "[--svg FILE] [PATH]",
	.summary = "Say whether keigofs helps, and how large a fast tier to buy",
	.help = "Shows the share of reads that the first tier would serve at half to eight times\n"
		"its size. The daemon samples reads all the time, so ask once the cache is warm\n"
		"under your usual load.\n\n"
		"Options:\n"
		"  --svg FILE   draw the curve too\n\n"
		"Examples:\n"
		"  keigoctl advise /mnt/db\n"
		"  keigoctl --json advise | jq '{verdict, enough}'\n",
	.run = run_advise,
};
