#include "ctl/gain.h"

#include "ctl/panels.h"

/* The share of the last tier's bytes, open by passthrough, above which its read counts mean nothing. A smaller share
 * may be just the tables that are being written. */
static const double MUCH_HELD = 0.25;

const json_t *status_last_tier(const json_t *status)
{
	const json_t *tiers = json_object_get(status, "tiers");

	return json_array_get(tiers, json_array_size(tiers) - 1);
}

static double syncs_of(const json_t *tier)
{
	return member_number(tier, "syncs") + member_number(tier, "direct_syncs");
}

struct gain gain_of(const json_t *status)
{
	const json_t *last = status_last_tier(status), *tier;
	struct gain gain = {0};

	FOR_EACH_MEMBER (tier, status, "tiers") {
		gain.reads += member_number(tier, "hits");
		gain.syncs += syncs_of(tier);
		gain.is_understated |= tier != last && member_number(tier, "held") > 0;
	}
	gain.is_blind = member_number(last, "held") > MUCH_HELD * member_number(last, "used");
	gain.spared_reads = gain.reads > 0 && !gain.is_blind ? 1 - member_number(last, "hits") / gain.reads : -1;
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

void gain_print(FILE *out, const json_t *status)
{
	const char *last = member_text(status_last_tier(status), "name");
	struct gain gain = gain_of(status);
	bool has_reads = gain.spared_reads >= 0, has_syncs = gain.spared_syncs >= 0;

	if (json_array_size(json_object_get(status, "tiers")) < 2)
		panel_line(out, STYLE_BOLD, "Gain", "none, with one tier");
	else if (has_reads || has_syncs)
		panel_line(out, STYLE_BOLD, "Gain", "%s was spared %s%s%s%s%s", last,
			   gain.is_understated && has_reads && gain.spared_reads < 1 ? "at least " : "",
			   show_part(gain.spared_reads, gain.reads, "read").text, has_reads && has_syncs ? " and " : "",
			   show_part(gain.spared_syncs, gain.syncs, "sync").text,
			   gain.is_blind ? "; its reads go by passthrough, unseen" : "");
	else if (gain.is_blind)
		panel_line(out, STYLE_BOLD, "Gain", "not known: the reads of %s go by passthrough, unseen", last);
	else
		panel_line(out, STYLE_BOLD, "Gain", "no read or sync has been seen yet");
}
