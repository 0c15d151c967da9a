#include "ctl/panels.h"

#include "common/config.h"

#include <stdarg.h>
#include <string.h>

enum { MARGIN = 11 };

double member_share(const json_t *object, const char *key)
{
	return json_is_number(json_object_get(object, key)) ? member_number(object, key) : -1;
}

void panel_line(FILE *out, enum style style, const char *label, const char *format, ...)
{
	struct shown shown = show_text(label);
	size_t padding = less_or_zero(MARGIN - 1, text_width(shown.text)) + 1;
	char text[8 * KIB];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	fprintf(out, "%s%s%s%*s", style_on(style), shown.text, style_on(STYLE_PLAIN), (int)padding, "");
	print_folded(out, text_width(shown.text) + padding, text);
}

void panel_heading(FILE *out, const json_t *status, bool in_detail)
{
	AUTO_FREE char *mountpoint = protocol_get_name(status, "mountpoint");
	bool healthy = member_flag(status, "healthy");
	double restarts = member_number(status, "restarts");
	const json_t *problem;

	fprintf(out, "%s%s%s %s%s\n", style_on(STYLE_BOLD), show_text(mountpoint ? mountpoint : "").text,
		style_on(healthy ? STYLE_GOOD : STYLE_BAD), healthy ? "is healthy" : "needs attention",
		style_on(STYLE_PLAIN));
	fprintf(out, "%s%s, %s; ", style_on(STYLE_DIM),
		show_plural(member_number(status, "databases"), "database").text,
		show_plural(member_number(status, "files"), "file").text);
	if (in_detail)
		fprintf(out, "worker %.0f, ", member_number(status, "pid"));
	fprintf(out, "up %s", show_duration(member_number(status, "uptime")).text);
	if (restarts > 0)
		fprintf(out, " after %s", show_plural(restarts, "restart").text);
	fprintf(out, "%s\n%s", style_on(STYLE_PLAIN), healthy ? "" : "\n");
	FOR_EACH_MEMBER (problem, status, "problems")
		panel_line(out, STYLE_BAD, "Problem", "%s", json_string_value(problem));
}

/* "2/4", or "2" where there is no limit. */
static struct shown show_writers(const json_t *tier)
{
	double writers = member_number(tier, "writers"), limit = member_number(tier, "writer_limit");
	struct shown shown;

	if (limit > 0)
		snprintf(shown.text, sizeof(shown.text), "%.0f/%.0f", writers, limit);
	else
		snprintf(shown.text, sizeof(shown.text), "%.0f", writers);
	return shown;
}

static const char *or_dash(double value, const struct shown *shown)
{
	return value > 0 ? shown->text : "-";
}

static void add_bytes(struct table *table, enum style style, double bytes)
{
	struct shown shown = show_bytes(bytes);

	table_add_styled(table, style, "%s", or_dash(bytes, &shown));
}

static bool is_troubled(const json_t *tier)
{
	const json_t *device;

	FOR_EACH_MEMBER (device, tier, "devices")
		if (*member_text(device, "trouble"))
			return true;
	return member_flag(tier, "absent");
}

void panel_tiers(FILE *out, const json_t *status, bool in_detail)
{
	struct table *table = table_create(in_detail ? "TIER|?|>USED|>CACHED|>FREE|>SIZE|>HITS|>WRITERS|>MOVES"
						     : "TIER|?|>USED|>CACHED|>FREE|>SIZE");
	const json_t *tier;

	FOR_EACH_MEMBER (tier, status, "tiers") {
		double size = MAX(member_number(tier, "size"), 1), moves = member_number(tier, "moves_pending");
		double used = member_number(tier, "used"), cached = member_number(tier, "cached");
		bool is_last = tier_index + 1 == json_array_size(json_object_get(status, "tiers"));
		struct shown move_count = show_count(moves);

		table_add_styled(table, is_troubled(tier) ? STYLE_BAD : STYLE_PLAIN, "%s", member_text(tier, "name"));
		table_add_bar(table, 16, used / size, cached / size);
		add_bytes(table, STYLE_ACCENT, used);
		add_bytes(table, STYLE_CACHE, cached);
		table_add(table, "%s", show_bytes(member_number(tier, "free")).text);
		table_add(table, "%s", show_bytes(member_number(tier, "size")).text);
		if (!in_detail)
			continue;
		/* No hit ratio for the last tier, which cannot miss. */
		table_add(table, "%s", show_percent(is_last ? -1 : member_share(tier, "hit_ratio")).text);
		table_add(table, "%s", show_writers(tier).text);
		table_add(table, "%s", or_dash(moves, &move_count));
	}
	table_finish(table, out);
}

/* One role or level, across the tiers. */
struct content {
	double bytes[MAX_TIERS], cached[MAX_TIERS];
	double files, heat, total;
};

struct contents {
	struct content roles[ROLE_COUNT]; /* of tables, those whose level is unknown */
	struct content levels[MAX_LEVELS];
	size_t tier_count;
	double files, heat;
	bool shows_heat;
};

static void content_add(struct content *content, size_t tier, const json_t *usage, double sign)
{
	content->bytes[tier] += sign * member_number(usage, "bytes");
	content->total += sign * member_number(usage, "bytes");
	content->cached[tier] += sign * member_number(usage, "cached");
	content->files += sign * member_number(usage, "files");
	content->heat += sign * member_number(usage, "heat");
}

static void contents_add_tier(struct contents *contents, const json_t *tier)
{
	size_t index = contents->tier_count++;
	const json_t *usage;

	for (enum role role = 0; role < ROLE_COUNT; role++) {
		usage = json_object_get(json_object_get(tier, "roles"), role_name(role));
		content_add(&contents->roles[role], index, usage, 1);
		contents->files += member_number(usage, "files");
		contents->heat += member_number(usage, "heat");
	}
	FOR_EACH_MEMBER (usage, tier, "levels") {
		content_add(&contents->levels[(unsigned)member_number(usage, "level") % MAX_LEVELS], index, usage, 1);
		content_add(&contents->roles[ROLE_TABLE], index, usage, -1);
	}
}

static void add_content(struct table *table, const struct contents *contents, const char *name,
			const struct content *content)
{
	if (content->files < 1)
		return;
	table_add(table, "%s", name);
	table_add(table, "%s", show_count(content->files).text);
	for (size_t i = 0; i < contents->tier_count; i++) {
		add_bytes(table, STYLE_ACCENT, content->bytes[i]);
		table_add_styled(table, STYLE_CACHE, "%s%s", content->cached[i] > 0 ? "+" : "",
				 content->cached[i] > 0 ? show_bytes(content->cached[i]).text : "");
	}
	if (!contents->shows_heat)
		return;
	if (content->heat >= 0.5) {
		table_add(table, "%s", show_count(content->heat).text);
		table_add_bar(table, 10, content->heat / contents->heat, 0);
	} else {
		table_add(table, "-");
		table_add(table, "%s", "");
	}
}

void panel_contents(FILE *out, const json_t *status, bool in_detail)
{
	AUTO_FREE struct contents *contents = or_die(calloc(1, sizeof(*contents)));
	char headings[MAX_TIERS * 64] = "HOLDS|?>FILES", name[16];
	char *end = headings + strlen(headings);
	const json_t *tier;

	FOR_EACH_MEMBER (tier, status, "tiers") {
		if (tier_index == MAX_TIERS)
			break;
		end += sprintf(end, "|>%.32s|", show_text(member_text(tier, "name")).text);
		contents_add_tier(contents, tier);
	}
	contents->shows_heat = in_detail;
	stpcpy(end, in_detail ? "|?>HEAT|?" : "");
	if (contents->files < 1)
		return;

	struct table *table = table_create(headings);
	add_content(table, contents, "wal", &contents->roles[ROLE_WAL]);
	add_content(table, contents, "meta", &contents->roles[ROLE_META]);
	for (int level = 0; level < MAX_LEVELS; level++) {
		snprintf(name, sizeof(name), "L%d", level);
		add_content(table, contents, name, &contents->levels[level]);
	}
	add_content(table, contents, "L?", &contents->roles[ROLE_TABLE]);
	add_content(table, contents, "blob", &contents->roles[ROLE_BLOB]);
	add_content(table, contents, "other", &contents->roles[ROLE_OTHER]);
	fputc('\n', out);
	table_finish(table, out);
}

void panel_moves(FILE *out, const json_t *status)
{
	const json_t *moves = json_object_get(status, "moves"), *job;
	double pending = member_number(moves, "pending");

	if (pending < 1) {
		panel_line(out, STYLE_BOLD, "Moves", "none pending");
		return;
	}
	panel_line(out, STYLE_BOLD, "Moves", "%.0f pending, %s in all", pending,
		   show_bytes(member_number(moves, "pending_bytes")).text);
	FOR_EACH_MEMBER (job, moves, "running") {
		double share = member_number(job, "done") / MAX(member_number(job, "size"), 1);

		fprintf(out, "%*s%s %5s %s %s", MARGIN, "", show_bar(10, share, 0, true).text,
			show_bytes(member_number(job, "size")).text, show_text(member_text(job, "kind")).text,
			show_text(member_text(job, "name")).text);
		fprintf(out, ", %s to %s %s(%s)%s\n", show_text(member_text(job, "from")).text,
			show_text(member_text(job, "to")).text, style_on(STYLE_DIM),
			show_text(member_text(job, "reason")).text, style_on(STYLE_PLAIN));
	}
}
