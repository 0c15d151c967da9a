#include "ctl/verdict.h"

#include "ctl/gain.h"
#include "ctl/panels.h"

#include <stdarg.h>
#include <string.h>

static const double WORTH_BUYING = 0.05; /* of the reads */
static const double LITTLE_GAIN = 0.1;
static const double QUICK_READ = 50e-6; /* seconds: a few round trips to the daemon */
static const double FEWEST_REQUESTS = 1000;
static const double MANY_SERVED_READS = 100000;
static const double STILL_RISING = 0.1; /* between the latest hit ratio and that of the whole sample */

enum sentence_kind { FACT, ACTION };

/* Adds a sentence. The first `word` that is not NULL becomes the verdict's. */
static PRINTF(4, 5) void conclude(struct verdict *verdict, const char *word, enum sentence_kind kind,
				  const char *format, ...)
{
	char text[1024];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	json_t *sentence = or_die(protocol_text(text));
	if (json_array_append_new(verdict->sentences, sentence) < 0)
		or_die(NULL);
	if (kind == ACTION && !verdict->to_do)
		verdict->to_do = json_string_value(sentence);
	verdict->word = verdict->word ?: word;
}

/* Whether the daemon has found that the remedy is neither in use nor bound to fail. */
static bool is_untried(const struct verdict *verdict, const char *remedy)
{
	return member_flag(json_object_get(verdict->status, "untried"), remedy);
}

static void read_points(struct verdict *verdict)
{
	const json_t *point;

	FOR_EACH_MEMBER (point, json_object_get(verdict->status, "forecast"), "points") {
		if (member_share(point, "hit_ratio") < 0 || verdict->count == ARRAY_SIZE(verdict->points))
			break;
		struct point *own = &verdict->points[verdict->count++];

		*own = (struct point){member_number(point, "factor"), member_number(point, "size"),
				      member_number(point, "hit_ratio")};
		if (own->factor <= 1 || !verdict->today)
			verdict->today = own;
	}
	for (unsigned i = verdict->count; i-- > 0;)
		if (verdict->points[verdict->count - 1].hit_ratio - verdict->points[i].hit_ratio < WORTH_BUYING)
			verdict->enough = &verdict->points[i];
}

/* Returns false, and says why, if there is no first tier to judge. */
static bool judge_tiers(struct verdict *verdict)
{
	if (json_array_size(json_object_get(verdict->status, "tiers")) < 2)
		conclude(verdict, "not_helping", ACTION,
			 "keigofs does not help with one tier. Add a faster one before it.");
	else if (member_flag(verdict->first, "absent") || member_flag(verdict->first, "draining"))
		conclude(verdict, "unknown", FACT, "\"%s\" is not in use; \"keigoctl status\" says why.",
			 verdict->tier);
	return !verdict->word;
}

/* Names the tier that is meant for WALs, if it has had to send some to the last, which now takes most syncs. */
static void judge_wals(struct verdict *verdict, struct gain gain)
{
	const json_t *last = status_last_tier(verdict->status), *tier;

	if (gain.syncs < FEWEST_REQUESTS || gain.spared_syncs > 0.5 ||
	    member_number(json_object_get(json_object_get(last, "roles"), "wal"), "bytes") < 1)
		return;
	FOR_EACH_MEMBER (tier, verdict->status, "tiers") {
		if (tier == last || member_number(tier, "spills") < 1 || member_flag(tier, "draining") ||
		    !strstr(member_text(tier, "holds"), "wal"))
			continue;
		conclude(verdict, NULL, ACTION, "The WALs do not fit \"%s\". Enlarge it, or use smaller write buffers.",
			 member_text(tier, "name"));
		return;
	}
}

static void explain_passthrough(struct verdict *verdict)
{
	const char *remedy = "restart the database";

	if (is_untried(verdict, "passthrough_first"))
		remedy =
			is_untried(verdict, "direct_reads")
				? "restart the database with \"keigoctl run\", or after setting \"passthrough = first\""
				: "set \"passthrough = first\" and restart the database";
	conclude(verdict, "unknown", FACT,
		 "The tables of \"%s\" are read by passthrough, so they are not cached and give no curve. For one, %s.",
		 member_text(status_last_tier(verdict->status), "name"), remedy);
}

static void judge_size(struct verdict *verdict)
{
	const struct point *today = verdict->today, *enough = verdict->enough;
	const struct point *last = &verdict->points[verdict->count - 1];

	if (enough > today)
		conclude(
			verdict, "more_helps", ACTION,
			"More would help: with %s, \"%s\" would serve %s of the reads, and leave %s of today's misses.",
			show_bytes(enough->size).text, verdict->tier, show_percent(enough->hit_ratio).text,
			show_percent((1 - enough->hit_ratio) / (1 - today->hit_ratio)).text);
	else if (last->hit_ratio <= today->hit_ratio)
		conclude(verdict, "enough", FACT, "More would not help: even %s would serve no more of the reads.",
			 show_bytes(last->size).text);
	else
		conclude(verdict, "enough", FACT, "More would not help: even %s would serve only %s more of the reads.",
			 show_bytes(last->size).text, show_percent(last->hit_ratio - today->hit_ratio).text);
	if (enough < today)
		conclude(verdict, "enough", FACT, "%s would do nearly as well.", show_bytes(enough->size).text);
}

/* Returns true if the cache is still warming up. Its misses would otherwise suggest that a larger tier cannot help. */
static bool judge_warming(struct verdict *verdict)
{
	double now = member_share(verdict->first, "hit_ratio");

	if (!verdict->count || now <= verdict->today->hit_ratio + STILL_RISING)
		return false;
	if (verdict->enough > verdict->today)
		judge_size(verdict);
	else
		verdict->enough = NULL;
	conclude(verdict, "unknown", FACT,
		 "The hit ratio is still rising, and was %s just now, so this curve is too low. Ask again once the "
		 "cache is warm.",
		 show_percent(now).text);
	return true;
}

/* Reads that the tier's page cache served take next to no time, and say nothing of the device. */
static bool is_quick(const json_t *tier)
{
	const json_t *calls = json_object_get(json_object_get(tier, "latency"), "read");
	double reads = MIN(member_number(calls, "count"), member_number(tier, "disk_reads"));

	return reads >= FEWEST_REQUESTS && member_number(calls, "seconds") < reads * QUICK_READ;
}

static void judge_gain(struct verdict *verdict, struct gain gain)
{
	const json_t *last = status_last_tier(verdict->status);
	double requests = gain.reads + gain.syncs, spared_reads = MAX(gain.spared_reads, gain.spared_lately);
	double spared = (gain.reads * spared_reads + gain.syncs * gain.spared_syncs) / MAX(requests, 1);
	bool may_grow = verdict->enough > verdict->today;

	if (requests >= FEWEST_REQUESTS && spared < LITTLE_GAIN && !gain.is_understated)
		conclude(verdict, "not_helping", may_grow ? FACT : ACTION,
			 "keigofs does not help as it is: \"%s\" still takes %s of the requests.%s",
			 member_text(last, "name"), show_percent(1 - spared).text,
			 may_grow ? "" : " If this is your usual load, use a plain file system.");
	if (is_quick(last))
		conclude(verdict, NULL, FACT,
			 "\"%s\" answers a read as soon as a trip through the daemon does, so on a plain mount a cache "
			 "saves it requests, but no time.",
			 member_text(last, "name"));
}

static void judge_route(struct verdict *verdict)
{
	double served = -member_number(json_object_get(verdict->status, "counters"), "direct_reads");
	const json_t *tier;

	FOR_EACH_MEMBER (tier, verdict->status, "tiers")
		served += member_number(tier, "lookups");
	if (is_untried(verdict, "direct_reads") &&
	    (served >= MANY_SERVED_READS || is_quick(status_last_tier(verdict->status))))
		conclude(verdict, NULL, ACTION, "Start the database with \"keigoctl run\", for quicker reads.");
}

static void judge_reads(struct verdict *verdict, struct gain gain)
{
	read_points(verdict);
	if (judge_warming(verdict))
		return;
	judge_gain(verdict, gain);
	if (verdict->count)
		judge_size(verdict);
	else
		conclude(verdict, "unknown", FACT,
			 "Too few reads have reached the tiers to tell. Ask again under your load. If it stays so, the "
			 "page cache has the database, and keigofs can speed up only its syncs.");
	if (gain.is_understated)
		conclude(verdict, "unknown", FACT,
			 "Tables that are open by passthrough are left out: their reads are not seen.");
}

void verdict_reach(struct verdict *verdict, const json_t *status)
{
	const json_t *first = json_array_get(json_object_get(status, "tiers"), 0);
	struct gain gain = gain_of(status);

	*verdict = (struct verdict){status, first, member_text(first, "name"), .sentences = or_die(json_array())};
	if (!judge_tiers(verdict))
		return;
	judge_wals(verdict, gain);
	if (gain.last_passes) {
		explain_passthrough(verdict);
		return;
	}
	judge_reads(verdict, gain);
	judge_route(verdict);
}

void verdict_release(struct verdict *verdict)
{
	json_decref(verdict->sentences);
}
