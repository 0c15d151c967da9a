/* The commands that ask the mover for something and wait for it: promote, demote, pin, unpin, wait, tier, reload. */
#include "ctl/command.h"
#include "ctl/remote.h"
#include "ctl/retier.h"
#include "ctl/terminal.h"

#include <errno.h>
#include <string.h>
#include <unistd.h>

struct wording {
	const char *command;
	const char *doing;   /* beside the progress bar */
	const char *done;    /* ahead of the count of files; NULL if there is none to give */
	const char *skipped; /* behind the count of those that needed nothing */
	const char *closing; /* a last line, or NULL */
	bool goes_on;	     /* past a path that does not exist */
};

static void print_outcome(const struct wording *wording, const json_t *result)
{
	double files = member_number(result, "files"), bytes = member_number(result, "bytes");
	double skipped = member_number(result, "skipped");

	if (wording->done) {
		printf("%s %s", wording->done, show_plural(files, "file").text);
		if (bytes > 0)
			printf(" (%s)", show_bytes(bytes).text);
		if (skipped > 0 && wording->skipped)
			printf("; %.0f %s", skipped, wording->skipped);
		puts(".");
	}
	if (wording->closing)
		puts(wording->closing);
	if (*member_text(result, "note"))
		print_folded(stdout, 0, member_text(result, "note"));
}

static int ask(const struct invocation *invocation, const struct wording *wording, struct call call)
{
	struct progress progress = {.label = wording->doing};
	AUTO_JSON json_t *result = NULL;
	struct mount mount;
	struct error error;

	call.command = wording->command;
	call.progress = &progress;
	if (remote_find(invocation->mountpoint, call.path_count ? call.paths[0] : NULL, &mount, &error) < 0 ||
	    remote_call(&mount, &call, &result, &error) < 0)
		return command_fail("%s", error.text);
	if (invocation->json)
		print_json(result);
	else
		print_outcome(wording, result);
	return EXIT_DONE;
}

/* Drops the paths that no longer exist, since an engine may delete a table after the shell has listed it. Returns how
 * many remain, at the front of `paths`. If none exists, the last is kept, so that it gets the usual error. */
static int drop_missing(char **paths, int count)
{
	int kept = 0;

	for (int i = 0; i < count; i++) {
		if (access(paths[i], F_OK) == 0 || errno != ENOENT || (!kept && i == count - 1))
			paths[kept++] = paths[i];
		else
			command_warn("%s: %s", paths[i], strerror(ENOENT));
	}
	return kept;
}

enum destination { NO_DESTINATION, OPTIONAL_DESTINATION, REQUIRED_DESTINATION };

static int ask_about_paths(struct invocation *invocation, const struct wording *wording, enum destination destination)
{
	static const struct option options[] = {{"to", required_argument, NULL, 't'}, {0}};
	bool takes_tier = destination != NO_DESTINATION;
	struct call call = {0};

	while (command_option(invocation, takes_tier ? "t:" : "", takes_tier ? options : NULL) != -1)
		call.tier = optarg;
	call.paths = invocation->argv + optind;
	call.path_count = invocation->argc - optind;
	if (!call.path_count)
		return command_misuse(invocation, "name a file or a directory");
	if (destination == REQUIRED_DESTINATION && !call.tier)
		return command_misuse(invocation, "name the tier with --to");
	int named = invocation->argc - optind;
	int present = wording->goes_on ? drop_missing(invocation->argv + optind, named) : named;
	call.path_count = present;
	int status = ask(invocation, wording, call);
	return present < named ? EXIT_FAILED : status;
}

static int run_promote(struct invocation *invocation)
{
	static const struct wording wording = {"promote", "Copying", "Promoted", "left in place", .goes_on = true};

	return ask_about_paths(invocation, &wording, OPTIONAL_DESTINATION);
}

static int run_demote(struct invocation *invocation)
{
	static const struct wording wording = {"demote", "Moving", "Demoted", "left in place", .goes_on = true};

	return ask_about_paths(invocation, &wording, OPTIONAL_DESTINATION);
}

static int run_pin(struct invocation *invocation)
{
	static const struct wording wording = {"pin", "Moving", "Pinned, and moved", "left in place"};

	return ask_about_paths(invocation, &wording, REQUIRED_DESTINATION);
}

static int run_unpin(struct invocation *invocation)
{
	static const struct wording wording = {"unpin", "Unpinning", "Unpinned"};

	return ask_about_paths(invocation, &wording, NO_DESTINATION);
}

static int run_wait(struct invocation *invocation)
{
	static const struct wording wording = {"wait", "Moving"};

	command_no_arguments(invocation);
	return ask(invocation, &wording, (struct call){0});
}

static int run_reload(struct invocation *invocation)
{
	static const struct wording wording = {"reload", "Reloading", .closing = "Reloaded the configuration."};

	command_no_arguments(invocation);
	return ask(invocation, &wording, (struct call){0});
}

static int run_tier(struct invocation *invocation)
{
	static const struct wording actions[] = {
		{"drain", "Draining", "Moved", .closing = "The tier is drained, and takes no more files."},
		{"undrain", "Undraining", .closing = "The tier takes files again."},
		{"claim", "Claiming", .closing = "This copy of the volume now owns the tier's prefix."},
	};
	static const struct option options[] = {
		{"before", required_argument, NULL, 'b'}, {"cache", no_argument, NULL, 'c'}, {0}};
	const char *before = NULL;
	bool is_cache = false;

	for (int option; (option = command_option(invocation, "", options)) != -1;) {
		is_cache |= option == 'c';
		before = option == 'b' ? optarg : before;
	}
	const char *action = optind < invocation->argc ? invocation->argv[optind++] : "";
	int operands = invocation->argc - optind;
	if ((before || is_cache) && strcmp(action, "add") != 0)
		return command_misuse(invocation, "--before and --cache go with \"add\"");
	if (strcmp(action, "replace") == 0)
		return operands == 2 ? retier_replace(invocation)
				     : command_misuse(invocation, "name the old tier, and the new one as NAME=DIR");
	if (operands != 1)
		return command_misuse(invocation, "name an action and a tier");
	if (strcmp(action, "add") == 0)
		return retier_add(invocation, before, is_cache);
	if (strcmp(action, "remove") == 0)
		return retier_remove(invocation);
	for (size_t i = 0; i < ARRAY_SIZE(actions); i++)
		if (strcmp(actions[i].command, action) == 0)
			return ask(invocation, &actions[i], (struct call){.tier = invocation->argv[optind]});
	return command_misuse(invocation, "unknown action \"%s\"", action);
}

const struct command promote_command = {
	.name = "promote",
	.arguments = "PATH... [--to TIER]",
	.summary = "Put hot copies of tables on a faster tier",
	.help = "Returns once the copies serve reads, also under open descriptors. A copy is\n"
		"cache, so hotter data can evict it; \"pin\" keeps a file on a tier for good.\n\n"
		"Options:\n"
		"  -t, --to TIER   default: the fastest\n\n"
		"Examples:\n"
		"  keigoctl promote /mnt/db/000123.sst\n"
		"  keigoctl promote /mnt/db/orders --to nvme\n",
	.run = run_promote,
};

const struct command demote_command = {
	.name = "demote",
	.arguments = "PATH... [--to TIER]",
	.summary = "Drop files' copies and move them to a slower tier",
	.help = "Returns when the files have moved.\n\n"
		"Options:\n"
		"  -t, --to TIER   default: the next one down\n\n"
		"Example:\n"
		"  keigoctl demote /mnt/db/backups --to sata\n",
	.run = run_demote,
};

const struct command pin_command = {
	.name = "pin",
	.arguments = "PATH... --to TIER",
	.summary = "Keep files, or all below a directory, on a tier",
	.help = "Moves the files there and returns when they have arrived. A directory's pin\n"
		"covers files made later too. Pins last across mounts.\n\n"
		"Example:\n"
		"  keigoctl pin /mnt/db/index --to pmem\n",
	.run = run_pin,
};

const struct command unpin_command = {
	.name = "unpin",
	.arguments = "PATH...",
	.summary = "Leave pinned files to the usual placement again",
	.help = "Example:\n"
		"  keigoctl unpin /mnt/db/index\n",
	.run = run_unpin,
};

const struct command wait_command = {
	.name = "wait",
	.arguments = "",
	.summary = "Return when no move is pending",
	.help = "Fails, with the cause, if the moves that are left cannot go on.\n\n"
		"Example:\n"
		"  timeout 600 keigoctl wait && keigoctl ls\n",
	.run = run_wait,
};

const struct command reload_command = {
	.name = "reload",
	.arguments = "",
	.summary = "Apply the configuration file as it now reads",
	.help = "Takes changed settings and new tiers. If the file is wrong, says where and why,\n"
		"and changes nothing.\n\n"
		"Example:\n"
		"  keigofs --check -c /etc/keigofs/db.conf && keigoctl reload\n",
	.run = run_reload,
};

const struct command tier_command = {
	.name = "tier",
	.arguments = "ACTION TIER...",
	.summary = "Add, replace, remove or drain a tier while it is in use",
	.help = "Actions:\n"
		"  add NAME=DIR[:SIZE]           a new tier, by default the last\n"
		"  replace OLD NAME=DIR[:SIZE]   a new tier with OLD's place, rules and files\n"
		"  remove NAME                   drain a tier, and let go of it\n"
		"  drain NAME                    move every file, and the map, off a tier\n"
		"  undrain NAME                  call off a drain, or use a drained tier again\n"
		"  claim NAME                    own an object store's prefix, after a restore\n\n"
		"The first three change the configuration file too. They wait until the work is\n"
		"done and name what holds it up; after an interruption, run them again. A drain\n"
		"goes on without keigoctl, also after a remount.\n\n"
		"Options for \"add\":\n"
		"  --before TIER   put it above that tier\n"
		"  --cache         it holds only copies, and is by default the first\n\n"
		"Examples:\n"
		"  keigoctl tier add --cache nvme=/mnt/nvme/keigo\n"
		"  keigoctl tier replace ssd big=/mnt/big/keigo:2T\n"
		"  keigoctl tier remove sata\n",
	.run = run_tier,
};
