#include "ctl/gain.h"

#include "ctl/panels.h"

#include <math.h>
#include <string.h>

/* The share of the last tier's bytes, open by passthrough, above which its read counts mean nothing. A smaller share
 * may be just the tables that are being written. */
static const double MUCH_HELD = 0.25;
static const double NOTABLE_CHANGE = 0.02; /* of the reads */

const json_t *status_last_tier(const json_t *status)
{
	const json_t *tiers = json_object_get(status, "tiers");

	return json_array_get(tiers, json_array_size(tiers) - 1);
}

static double syncs_of(const json_t *tier)
{
	return member_number(tier, "syncs") + member_number(tier, "direct_syncs");
}

static bool is_counted_by(const json_t *tier, const char *evidence)
{
	return strcmp(member_text(tier, "reads_counted_by"), evidence) == 0;
}

/* Where the first tier is the only one before the last, its recent hit ratio is the recent gain. */
static double spared_lately(const json_t *status)
{
	const json_t *point;

	FOR_EACH_MEMBER (point, json_object_get(status, "forecast"), "points")
		if (member_number(point, "factor") == 1 && json_array_size(json_object_get(status, "tiers")) == 2)
			return member_share(point, "hit_ratio");
	return -1;
}

struct gain gain_of(const json_t *status)
{
	const json_t *last = status_last_tier(status), *tier;
	struct gain gain = {.is_mapped = member_flag(status, "mapped_readers")};

	FOR_EACH_MEMBER (tier, status, "tiers") {
		double reads = member_number(tier, "disk_reads");

		gain.reads += reads;
		gain.syncs += syncs_of(tier);
		if (tier == last)
			break;
		gain.is_understated |= member_number(tier, "held") > 0 && !is_counted_by(tier, "own_disk");
	}
	gain.last_passes = member_number(last, "held") > MUCH_HELD * member_number(last, "used");
	gain.is_blind = gain.last_passes && !is_counted_by(last, "own_disk");
	gain.spared_reads = gain.reads > 0 && !gain.is_blind ? 1 - member_number(last, "disk_reads") / gain.reads : -1;
	gain.spared_lately = gain.last_passes ? -1 : spared_lately(status);
	gain.spared_syncs = gain.syncs > 0 ? 1 - syncs_of(last) / gain.syncs : -1;
	return gain;
}

json_t *gain_to_json(const json_t *status)
{
	struct gain gain = gain_of(status);

	return or_die(json_pack("{sI so? sI so?}", "reads", (json_int_t)gain.reads, "spared_reads",
				gain.spared_reads >= 0 ? json_real(gain.spared_reads) : NULL, "syncs",
				(json_int_t)gain.syncs, "spared_syncs",
				gain.syncs > 0 ? json_real(gain.spared_syncs) : NULL));
}

static struct shown show_part(double share, double count, const char *noun)
{
	struct shown shown = {""};

	if (share >= 0)
		snprintf(shown.text, sizeof(shown.text), "%.8s of %.16s %s%s", show_percent(share).text,
			 show_count(count).text, noun, count == 1 ? "" : "s");
	return shown;
}

static const char *qualifier_of(struct gain gain)
{
	return (gain.is_understated || gain.is_mapped) && gain.spared_reads >= 0 && gain.spared_reads < 1 ? "at least "
													  : "";
}

static struct shown show_lately(struct gain gain)
{
	struct shown shown = {""};

	if (gain.spared_reads >= 0 && gain.spared_lately >= 0 &&
	    fabs(gain.spared_lately - gain.spared_reads) >= NOTABLE_CHANGE)
		snprintf(shown.text, sizeof(shown.text), " (%.8s lately)", show_percent(gain.spared_lately).text);
	return shown;
}

void gain_print(FILE *out, const json_t *status)
{
	const char *last = member_text(status_last_tier(status), "name");
	struct gain gain = gain_of(status);
	bool has_reads = gain.spared_reads >= 0, has_syncs = gain.spared_syncs >= 0;

	if (json_array_size(json_object_get(status, "tiers")) < 2)
		panel_line(out, STYLE_BOLD, "Gain", "none, with one tier");
	else if (has_reads || has_syncs)
		panel_line(out, STYLE_BOLD, "Gain", "%s was spared %s%s%s%s%s%s", last, qualifier_of(gain),
			   show_part(gain.spared_reads, gain.reads, "read").text, show_lately(gain).text,
			   has_reads && has_syncs ? " and " : "", show_part(gain.spared_syncs, gain.syncs, "sync").text,
			   gain.is_blind ? "; its reads go by passthrough, unseen" : "");
	else if (gain.is_blind)
		panel_line(out, STYLE_BOLD, "Gain", "not known: the reads of %s go by passthrough, unseen", last);
	else
		panel_line(out, STYLE_BOLD, "Gain", "no read or sync has been seen yet");
}
