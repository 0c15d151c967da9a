/* keigoctl status. */
#include "ctl/command.h"
#include "ctl/gain.h"
#include "ctl/panels.h"
#include "ctl/verdict.h"

#include <stdarg.h>
#include <string.h>

/* Clauses, joined as they are added. */
struct sentence {
	char text[2 * PATH_MAX];
};

static PRINTF(2, 3) void say(struct sentence *sentence, const char *format, ...)
{
	size_t used = strlen(sentence->text);
	va_list arguments;

	if (used && used + 2 < sizeof(sentence->text))
		used = stpcpy(sentence->text + used, ", ") - sentence->text;
	va_start(arguments, format);
	vsnprintf(sentence->text + used, sizeof(sentence->text) - used, format, arguments);
	va_end(arguments);
}

static void print_device(const char *label, const json_t *device)
{
	AUTO_FREE char *path = protocol_get_name(device, "path");
	struct sentence traits = {""};

	say(&traits, "%s", member_text(device, "driver"));
	if (member_flag(device, "dax"))
		say(&traits, "DAX");
	if (member_flag(device, "volatile"))
		say(&traits, "volatile");
	if (member_flag(device, "remote"))
		say(&traits, "remote");
	if (!member_flag(device, "direct_io") && !member_flag(device, "volatile"))
		say(&traits, "no O_DIRECT: reads are buffered");
	if (*member_text(device, "trouble"))
		say(&traits, "failing");
	panel_line(stdout, STYLE_BOLD, label, "%s (%s)", path ? path : "", traits.text);
}

static void say_bytes(struct sentence *sentence, double bytes, const char *what)
{
	if (bytes > 0)
		say(sentence, "%s %s", show_bytes(bytes).text, what);
}

static void say_loss(struct sentence *sentence, const json_t *tier)
{
	const json_t *loss = json_object_get(tier, "loss");
	struct sentence cost = {""};

	if (!loss || member_flag(tier, "absent"))
		return;
	if (member_number(loss, "files") > 0)
		say(&cost, "%s (%s)", show_plural(member_number(loss, "files"), "file").text,
		    show_bytes(member_number(loss, "bytes")).text);
	if (member_flag(loss, "map"))
		say(&cost, member_flag(loss, "labels") ? "the map and the names of directories"
						       : "the map, until fsck --rebuild");
	if (!cost.text[0])
		say(&cost, member_flag(tier, "cache_only") ? "only speed" : "no file at present");
	say(sentence, "its loss would cost %s", cost.text);
}

/* What an object store bills for. */
static void print_bucket(const char *label, const json_t *bucket)
{
	const json_t *requests = json_object_get(bucket, "requests");

	panel_line(stdout, STYLE_PLAIN, label,
		   "%s GET, %s PUT, %s LIST, %s DELETE; %s up, %s down; %s to upload; deleted files hold %s",
		   show_count(member_number(requests, "get") + member_number(requests, "head")).text,
		   show_count(member_number(requests, "put")).text, show_count(member_number(requests, "list")).text,
		   show_count(member_number(requests, "delete")).text,
		   show_bytes(member_number(bucket, "sent_bytes")).text,
		   show_bytes(member_number(bucket, "received_bytes")).text,
		   show_bytes(member_number(bucket, "backlog_bytes")).text,
		   show_bytes(member_number(bucket, "deleted_bytes")).text);
}

static void print_tier(const json_t *tier, bool all)
{
	const char *label = member_text(tier, "name"), *holds = member_text(tier, "holds");
	struct sentence sentence = {""};
	const json_t *device;

	FOR_EACH_MEMBER (device, tier, "devices") {
		if (!all)
			break;
		print_device(label, device);
		label = "";
	}
	if (member_flag(tier, "absent"))
		say(&sentence, "absent");
	else if (member_flag(tier, "draining"))
		say(&sentence, "takes no files");
	else if (member_flag(tier, "cache_only"))
		say(&sentence, "holds copies only");
	else if (*holds && all)
		say(&sentence, "holds %s", holds);
	if (all) {
		say_bytes(&sentence, member_number(tier, "spilled"), "spilled here from faster tiers");
		say_bytes(&sentence, member_number(tier, "held"), "held in place by passthrough");
		say_bytes(&sentence, member_number(tier, "stranded"), "of that in old copies");
	}
	say_loss(&sentence, tier);
	if (sentence.text[0])
		panel_line(stdout, STYLE_BOLD, label, "%s", sentence.text);
}

static void print_routes(const json_t *status)
{
	json_t *routes = json_object_get(status, "routes"), *route;
	struct sentence sentence = {""};
	const char *name;

	json_object_foreach (routes, name, route) {
		if (member_flag(route, "on") && json_object_get(route, "clients"))
			say(&sentence, "%s (%s)", name, show_plural(member_number(route, "clients"), "client").text);
		else if (member_flag(route, "on"))
			say(&sentence, "%s (%.0f open)", name, member_number(route, "open_files"));
	}
	panel_line(stdout, STYLE_BOLD, "Routes", "%s", sentence.text);
}

/* A route that the configuration turns off has that setting as its reason, and is no news. */
static void print_closed_routes(const json_t *status, bool all)
{
	json_t *routes = json_object_get(status, "routes"), *route;
	const char *name;

	json_object_foreach (routes, name, route) {
		if (!member_flag(route, "on") && (all || !strstr(member_text(route, "reason"), " = ")))
			panel_line(stdout, STYLE_BOLD, "Note", "%s is off: %s", name, member_text(route, "reason"));
	}
}

struct fact {
	const char *label;
	const char *key; /* a counter of the volume, or one that is summed over the tiers and devices */
	struct shown (*show)(double value);
	const char *words;
};

/* Facts with one label share a line. */
static const struct fact facts[] = {
	{"Placement", "tagged_tables", show_count, "tables tagged"},
	{"Placement", "spills", show_count, "files spilled"},
	{"Moved", "moved_in_bytes", show_bytes, "between tiers"},
	{"Moved", "moves_held_back", show_count, "held back for writers"},
	{"Moved", "moves_aborted", show_count, "given up"},
	{"Moved", "moves_failed", show_count, "failed"},
	{"Cache", "copied_bytes", show_bytes, "copied in"},
	{"Cache", "bad_copies", show_count, "pieces dropped as bad"},
	{"Blocks", "cached_blocks", show_bytes, "cached"},
	{"Blocks", "block_hits", show_count, "hits"},
	{"Blocks", "blocks_admitted", show_count, "admitted"},
	{"Blocks", "blocks_evicted", show_count, "evicted"},
	{"Reads", "direct_reads", show_count, "on the direct route"},
	{"WALs", "direct_wals", show_count, "on the direct route"},
	{"WALs", "wal_journals", show_count, "synced in place"},
	{"Stalls", "stalls", show_count, "seen"},
	{"Stalls", "diverted_files", show_count, "tables diverted"},
	{"Stalls", "rollbacks", show_count, "moved back"},
	{"Errors", "errors", show_count, "on the devices"},
};

static double total_of(const json_t *status, const char *key)
{
	double total = member_number(json_object_get(status, "counters"), key);
	const json_t *tier, *device;

	FOR_EACH_MEMBER (tier, status, "tiers") {
		total += member_number(tier, key);
		FOR_EACH_MEMBER (device, tier, "devices")
			total += member_number(device, key);
	}
	return total;
}

/* What a line says ahead of its counters. */
static void say_lead(struct sentence *sentence, const json_t *status, const char *label)
{
	double table_bytes = total_of(status, "table_bytes");
	const char *stall = member_text(status, "stall");

	if (strcmp(label, "Placement") == 0 && table_bytes > 0)
		say(sentence, "%s of table bytes began on the right tier",
		    show_percent(total_of(status, "well_placed_bytes") / table_bytes).text);
	if (strcmp(label, "Stalls") == 0 && strcmp(stall, "none") != 0)
		say(sentence, "one is %s", strcmp(stall, "now") == 0 ? "under way" : "near");
}

static void print_facts(const json_t *status)
{
	for (const struct fact *fact = facts, *end = facts + ARRAY_SIZE(facts); fact < end;) {
		const char *label = fact->label;
		struct sentence sentence = {""};

		say_lead(&sentence, status, label);
		for (; fact < end && strcmp(fact->label, label) == 0; fact++)
			say(&sentence, "%s %s", fact->show(total_of(status, fact->key)).text, fact->words);
		panel_line(stdout, STYLE_BOLD, label, "%s", sentence.text);
	}
}

static void print_identity(const json_t *status)
{
	const char *config = member_text(status, "config");

	panel_line(stdout, STYLE_BOLD, "Volume", "%s", member_text(status, "volume_id"));
	panel_line(stdout, STYLE_BOLD, "Map", "%s", member_text(status, "state"));
	panel_line(stdout, STYLE_BOLD, "Settings", "%s", *config ? config : "from the command line");
	panel_line(stdout, STYLE_BOLD, "Daemon", "keigofs %s, supervisor %.0f; %s", member_text(status, "version"),
		   member_number(status, "supervisor"),
		   member_flag(status, "survives_crash") ? "the mount outlives a killed worker"
							 : "this kernel cannot resend a killed worker's requests");
}

/* Prints nothing for an unhealthy volume, whose problems say what to do. */
static void print_advice(const json_t *status)
{
	AUTO_VERDICT struct verdict verdict;

	verdict_reach(&verdict, status);
	if (member_flag(status, "healthy"))
		panel_line(stdout, STYLE_BOLD, "To do", "%s", verdict.to_do ?: "nothing");
}

/* Less than a second in all is nothing to act on. */
static void print_waits(const json_t *status, bool all)
{
	double seconds = member_number(status, "writer_wait_seconds");

	if (all || seconds >= 1)
		panel_line(stdout, STYLE_BOLD, "Writers", "%s spent waiting for keigofs, in %s",
			   show_duration(seconds).text, show_plural(total_of(status, "writer_waits"), "wait").text);
}

static void print_status(const json_t *status, bool all)
{
	const json_t *tier, *notice;

	panel_heading(stdout, status, all);
	gain_print(stdout, status);
	putchar('\n');
	panel_tiers(stdout, status, all);
	panel_contents(stdout, status, all);
	putchar('\n');
	FOR_EACH_MEMBER (tier, status, "tiers") {
		print_tier(tier, all);
		if (json_is_object(json_object_get(tier, "bucket")))
			print_bucket(member_text(tier, "name"), json_object_get(tier, "bucket"));
	}
	if (all || member_number(json_object_get(status, "moves"), "pending") > 0)
		panel_moves(stdout, status);
	print_waits(status, all);
	if (all) {
		print_routes(status);
		print_facts(status);
		print_identity(status);
	}
	print_closed_routes(status, all);
	FOR_EACH_MEMBER (notice, status, "notices")
		panel_line(stdout, STYLE_WARNING, "Note", "%s", json_string_value(notice));
	print_advice(status);
}

static int run_status(struct invocation *invocation)
{
	static const struct option options[] = {{"all", no_argument, NULL, 'a'}, {0}};
	AUTO_JSON json_t *status = NULL;
	struct mount mount;
	struct error error;
	bool all = false;

	while (command_option(invocation, "a", options) != -1)
		all = true;
	if (invocation->argc - optind > 1)
		return command_misuse(invocation, "status takes one path at most");
	if (remote_find(invocation->mountpoint, invocation->argv[optind], &mount, &error) < 0 ||
	    remote_status(&mount, &status, &error) < 0)
		return command_fail("%s", error.text);
	json_object_set_new(status, "gain", gain_to_json(status));
	if (invocation->json)
		print_json(status);
	else
		print_status(status, all);
	return member_flag(status, "healthy") ? EXIT_DONE : EXIT_FAILED;
}

const struct command status_command = {
	.name = "status",
	.arguments = "[--all] [PATH]",
	.summary = "Show health, gain, what is where, and what to do",
	.help = "Exits with 1, and says why, when something needs attention. In the second table,\n"
		"\"+\" marks cached copies, and L? is tables that no MANIFEST lists.\n\n"
		"Options:\n"
		"  -a, --all   add writers, heat, devices, routes, counters and the volume's id\n\n"
		"Examples:\n"
		"  keigoctl status /mnt/db\n"
		"  keigoctl --json status | jq '.tiers[] | {name, used, hit_ratio}'\n",
	.run = run_status,
};
