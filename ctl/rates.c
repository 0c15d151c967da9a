#include "ctl/rates.h"

static double growth(const json_t *before, const json_t *now, const char *key)
{
	return MAX(member_number(now, key) - member_number(before, key), 0);
}

static json_t *quotient(double dividend, double divisor)
{
	return divisor > 0 ? json_real(dividend / divisor) : json_null();
}

static json_t *mean_latency(const json_t *before, const json_t *now, const char *kind)
{
	before = json_object_get(json_object_get(before, "latency"), kind);
	now = json_object_get(json_object_get(now, "latency"), kind);
	return quotient(growth(before, now, "seconds"), growth(before, now, "count"));
}

static void set(json_t *object, const char *key, json_t *value)
{
	if (json_object_set_new(object, key, value) < 0)
		or_die(NULL);
}

static json_t *tier_rates(const json_t *before, const json_t *now, double seconds, bool is_last)
{
	static const char *const counters[] = {"reads",		 "read_bytes",	    "written_bytes", "syncs",
					       "moved_in_bytes", "moved_out_bytes", "copied_bytes"};
	static const char *const gauges[] = {"busy", "writers", "writer_limit"};
	json_t *rates = or_die(json_pack("{s:s}", "name", member_text(now, "name")));
	double hits = growth(before, now, "hits");

	for (size_t i = 0; i < ARRAY_SIZE(counters); i++)
		set(rates, counters[i], quotient(growth(before, now, counters[i]), seconds));
	set(rates, "hit_ratio", quotient(hits, is_last ? 0 : hits + growth(before, now, "misses")));
	set(rates, "read_latency", mean_latency(before, now, "read"));
	set(rates, "write_latency", mean_latency(before, now, "write"));
	set(rates, "sync_latency", mean_latency(before, now, "sync"));
	for (size_t i = 0; i < ARRAY_SIZE(gauges); i++)
		set(rates, gauges[i], json_incref(json_object_get(now, gauges[i])));
	return rates;
}

json_t *rates_between(const json_t *before, const json_t *now)
{
	if (member_number(before, "pid") != member_number(now, "pid"))
		before = NULL;

	size_t count = json_array_size(json_object_get(now, "tiers"));
	double seconds = growth(before, now, "uptime");
	json_t *tiers = json_array();
	const json_t *tier;

	FOR_EACH_MEMBER (tier, now, "tiers") {
		const json_t *earlier = status_tier(before, member_text(tier, "name"));

		if (json_array_append_new(tiers, tier_rates(earlier, tier, seconds, tier_index + 1 == count)) < 0)
			or_die(NULL);
	}
	return or_die(json_pack("{s:f, s:o}", "seconds", seconds, "tiers", tiers));
}

struct table *rates_table_create(void)
{
	return table_create("TIER|>READS/s|>READ/s|>WRITE/s|>SYNC/s|> IN/s|>OUT/s|> HITS|?>R-LAT|?>S-LAT|?> BUSY");
}

static void add_rate(struct table *table, struct shown (*show)(double), double value)
{
	table_add(table, "%s", value > 0 ? show(value).text : "-");
}

void rates_table_add(struct table *table, const json_t *rates)
{
	const json_t *tier;

	FOR_EACH_MEMBER (tier, rates, "tiers") {
		table_add(table, "%s", member_text(tier, "name"));
		add_rate(table, show_count, member_number(tier, "reads"));
		add_rate(table, show_bytes, member_number(tier, "read_bytes"));
		add_rate(table, show_bytes, member_number(tier, "written_bytes"));
		add_rate(table, show_count, member_number(tier, "syncs"));
		add_rate(table, show_bytes,
			 member_number(tier, "moved_in_bytes") + member_number(tier, "copied_bytes"));
		add_rate(table, show_bytes, member_number(tier, "moved_out_bytes"));
		table_add(table, "%s", show_percent(member_share(tier, "hit_ratio")).text);
		add_rate(table, show_duration, member_number(tier, "read_latency"));
		add_rate(table, show_duration, member_number(tier, "sync_latency"));
		table_add(table, "%s", show_percent(member_share(tier, "busy")).text);
	}
}
