/* keigoctl where and ls. Both print as the reply arrives, so any number of files takes little memory. */
#include "ctl/command.h"
#include "ctl/remote.h"
#include "ctl/text_table.h"

#include <string.h>

enum { ROWS_PER_FLUSH = 2000 };

struct listing {
	struct mount mount;
	enum { AS_TABLE, AS_RECORDS, AS_JSON } form;
	bool with_backing;
	char *base; /* a table's names are relative to this directory of the volume */
	struct table *table;
	size_t count;
};

static const char *or_dash(const char *text)
{
	return *text ? text : "-";
}

static struct shown show_level(const json_t *file)
{
	struct shown shown = {"-"};

	if (json_is_integer(json_object_get(file, "level")))
		snprintf(shown.text, sizeof(shown.text), "L%.0f", member_number(file, "level"));
	return shown;
}

static struct shown show_copies(const json_t *file)
{
	double blocks = member_number(file, "cached_blocks");
	struct shown shown = {"-"};
	FILE *out = or_die(fmemopen(shown.text, sizeof(shown.text) - 1, "r+"));
	const json_t *copy;

	FOR_EACH_MEMBER (copy, file, "copies")
		fprintf(out, "%s%s", ftell(out) ? "," : "", json_string_value(copy));
	if (blocks > 0)
		fprintf(out, "%sblocks:%s", ftell(out) ? "," : "", show_bytes(blocks).text);
	fclose(out);
	return shown;
}

static void add_row(struct listing *listing, const json_t *file, const char *inside)
{
	const char *name = path_below(inside, listing->base), *tier = or_dash(member_text(file, "tier"));
	double heat = member_number(file, "heat");
	struct table *table = listing->table;

	table_add(table, "%s", name && *name ? name + 1 : basename(inside));
	table_add(table, "%s", member_text(file, "role"));
	table_add(table, "%s", show_level(file).text);
	table_add(table, "%s", show_bytes(member_number(file, "size")).text);
	if (member_flag(file, "missing"))
		table_add_styled(table, STYLE_BAD, "%s (missing)", tier);
	else
		table_add_styled(table, STYLE_ACCENT, "%s%s", tier, *member_text(file, "pin") ? " (pinned)" : "");
	table_add_styled(table, STYLE_CACHE, "%s", show_copies(file).text);
	table_add(table, "%s", heat >= 0.5 ? show_count(heat).text : "-");
	table_add(table, "%s", or_dash(member_text(file, "route")));
	if (listing->with_backing) {
		AUTO_FREE char *backing = protocol_get_name(file, "backing");

		table_add(table, "%s", backing ? backing : "-");
	}
	if ((listing->count + 1) % ROWS_PER_FLUSH == 0)
		table_flush(table, stdout);
}

static void print_field(const char *label, const char *value)
{
	char safe[4 * PATH_MAX];

	if (value && *value)
		printf("  %s%-10s%s  %s\n", style_on(STYLE_DIM), label, style_on(STYLE_PLAIN),
		       text_escape(safe, sizeof(safe), value));
}

static void print_record(const struct listing *listing, const json_t *file, const char *path)
{
	AUTO_FREE char *backing = protocol_get_name(file, "backing");
	const char *route = member_text(file, "route");
	char safe[4 * PATH_MAX];

	printf("%s%s%s%s\n", listing->count ? "\n" : "", style_on(STYLE_BOLD), text_escape(safe, sizeof(safe), path),
	       style_on(STYLE_PLAIN));
	print_field("role", member_text(file, "role"));
	print_field("level", show_level(file).text);
	print_field("tag", member_text(file, "context"));
	print_field("size", show_bytes(member_number(file, "size")).text);
	print_field("tier", or_dash(member_text(file, "tier")));
	print_field("pinned to", member_text(file, "pin"));
	print_field("copies", show_copies(file).text);
	print_field("reads from", member_text(file, "reads_from"));
	print_field("held on", member_text(file, "stranded"));
	print_field("heat", show_count(member_number(file, "heat")).text);
	print_field("route", *route ? route : "not open");
	print_field("backing", backing);
	print_field("problem", member_flag(file, "missing") ? "its bytes are missing from the tier" : "");
}

static void print_element(const struct listing *listing, json_t *file, const char *path)
{
	if (protocol_set_name(file, "path", path) < 0)
		or_die(NULL);
	AUTO_FREE char *text = or_die(json_dumps(file, JSON_ENSURE_ASCII | JSON_REAL_PRECISION(6)));
	printf("%s\n  %s", listing->count ? "," : "[", text);
}

static void take_file(void *context, json_t *file)
{
	struct listing *listing = context;
	AUTO_FREE char *inside = or_die(protocol_get_name(file, "path"));
	AUTO_FREE char *path = remote_outside(&listing->mount, inside);

	if (listing->form == AS_JSON)
		print_element(listing, file, path);
	else if (listing->form == AS_RECORDS)
		print_record(listing, file, path);
	else
		add_row(listing, file, inside);
	listing->count++;
}

static int list_files(struct listing *listing, char *const *paths, size_t count)
{
	const struct call call = {
		.command = "files", .paths = paths, .path_count = count, .item = take_file, .context = listing};
	struct error error;

	if (listing->form == AS_TABLE)
		listing->table =
			table_create(listing->with_backing ? "FILE|ROLE|LEVEL|>SIZE|TIER|COPIES|>HEAT|ROUTE|BACKING"
							   : "FILE|ROLE|LEVEL|>SIZE|TIER|COPIES|?>HEAT|?ROUTE");
	int result = remote_call(&listing->mount, &call, NULL, &error);
	if (listing->table && (result == 0 || listing->count))
		table_finish(listing->table, stdout);
	else
		table_destroy(listing->table);
	/* After a failure the array stays open, so that no parser takes it for the whole list. */
	if (listing->form == AS_JSON && result == 0)
		puts(listing->count ? "\n]" : "[]");
	return result < 0 ? command_fail("%s", error.text) : EXIT_DONE;
}

static int run_where(struct invocation *invocation)
{
	struct listing listing = {0};
	struct error error;

	command_option(invocation, "", NULL);
	if (optind == invocation->argc)
		return command_misuse(invocation, "name a file or a directory");
	if (remote_find(invocation->mountpoint, invocation->argv[optind], &listing.mount, &error) < 0)
		return command_fail("%s", error.text);
	listing.form = invocation->json ? AS_JSON : AS_RECORDS;
	return list_files(&listing, invocation->argv + optind, invocation->argc - optind);
}

static int run_ls(struct invocation *invocation)
{
	static const struct option options[] = {{"long", no_argument, NULL, 'l'}, {0}};
	struct listing listing = {0};
	struct error error;

	while (command_option(invocation, "l", options) != -1)
		listing.with_backing = true;
	if (invocation->argc - optind > 1)
		return command_misuse(invocation, "ls takes one directory; \"where\" takes many paths");
	char *directory = invocation->argv[optind];
	if (remote_find(invocation->mountpoint, directory, &listing.mount, &error) < 0)
		return command_fail("%s", error.text);
	if (!directory)
		directory = listing.mount.point;
	if (remote_resolve(&listing.mount, directory, &listing.base, &error) < 0)
		return command_fail("%s", error.text);

	listing.form = invocation->json ? AS_JSON : AS_TABLE;
	int status = list_files(&listing, &directory, 1);
	free(listing.base);
	return status;
}

const struct command where_command = {
	.name = "where",
	.arguments = "PATH...",
	.summary = "Show a file's role, level, tier, copies, route and backing file",
	.help = "A directory stands for every file below it.\n\n"
		"Examples:\n"
		"  keigoctl where /mnt/db/000123.sst\n"
		"  keigoctl --json where /mnt/db/*.log | jq -r '.[].backing'\n",
	.run = run_where,
};

const struct command ls_command = {
	.name = "ls",
	.arguments = "[-l] [DIR]",
	.summary = "List every file below a directory, with its level and tier",
	.help = "DIR is the whole mount by default.\n\n"
		"Options:\n"
		"  -l, --long   add each file's backing file\n\n"
		"Examples:\n"
		"  keigoctl ls /mnt/db\n"
		"  keigoctl --json ls | jq -r '.[] | select(.level == 0) | .path'\n",
	.run = run_ls,
};
