/* keigoctl scrub and upgrade. */
#include "common/config.h"
#include "ctl/command.h"
#include "ctl/remote.h"
#include "ctl/terminal.h"
#include "ctl/upgrade.h"

#include <errno.h>

/* The old worker exits as soon as the new program has loaded. If it still serves after this long, the upgrade
 * failed. */
#define LOAD_PATIENCE (15 * SECOND)
#define UPGRADE_PATIENCE (60 * SECOND)

struct scrub {
	struct mount mount;
	struct progress progress;
	bool quiet;
	json_t *findings;
	unsigned repaired, damaged;
};

static void take_finding(void *context, json_t *finding)
{
	struct scrub *scrub = context;
	AUTO_FREE char *inside = or_die(protocol_get_name(finding, "path"));
	AUTO_FREE char *path = remote_outside(&scrub->mount, inside);
	bool repaired = member_flag(finding, "repaired");
	char safe[4 * PATH_MAX];

	scrub->repaired += repaired;
	scrub->damaged += !repaired;
	if (protocol_set_name(finding, "path", path) < 0 || json_array_append(scrub->findings, finding) < 0)
		or_die(NULL);
	if (scrub->quiet)
		return;
	progress_clear(&scrub->progress);
	printf("%s%-8s%s %s on %s: %s\n", style_on(repaired ? STYLE_WARNING : STYLE_BAD),
	       repaired ? "repaired" : "DAMAGED", style_on(STYLE_PLAIN), text_escape(safe, sizeof(safe), path),
	       show_text(member_text(finding, "tier")).text, show_text(member_text(finding, "problem")).text);
}

static void print_scrub(const struct scrub *scrub, const json_t *result)
{
	double files = member_number(result, "files"), unchecked = member_number(result, "unchecked");
	double skipped = member_number(result, "skipped") - unchecked,
	       checksummed = member_number(result, "checksummed");

	printf("Checked %s (%s): ", show_plural(files, "file").text, show_bytes(member_number(result, "bytes")).text);
	if (scrub->damaged || scrub->repaired)
		printf("%u damaged, %u repaired.\n", scrub->damaged, scrub->repaired);
	else if (files == 0)
		puts("there is nothing to tell.");
	else
		puts(unchecked > 0 || checksummed > 0 ? "no damage found." : "all sound.");
	if (checksummed > 0)
		printf("Took the first checksum of %s; damage from before now would not show.\n",
		       show_plural(checksummed, "table").text);
	if (unchecked > 0) {
		printf("NOT CHECKED: %s.\n", show_plural(unchecked, "table").text);
		print_folded(stdout, 0, member_text(result, "note"));
	}
	if (skipped > 0)
		printf("Left out %s without a checksum, such as WALs and files being written.\n",
		       show_plural(skipped, "file").text);
	if (scrub->damaged)
		puts("Restore each damaged file from a backup or a replica.");
}

static int run_scrub(struct invocation *invocation)
{
	command_option(invocation, "", NULL);

	AUTO_JSON json_t *result = NULL, *findings = or_die(json_array());
	struct scrub scrub = {.progress.label = "Checking", .quiet = invocation->json, .findings = findings};
	const struct call call = {
		.command = "scrub",
		.paths = invocation->argv + optind,
		.path_count = invocation->argc - optind,
		.item = take_finding,
		.context = &scrub,
		.progress = &scrub.progress,
	};
	struct error error;

	if (remote_find(invocation->mountpoint, call.paths[0], &scrub.mount, &error) < 0 ||
	    remote_call(&scrub.mount, &call, &result, &error) < 0)
		return command_fail("%s", error.text);
	if (json_object_set(result, "findings", findings) < 0)
		or_die(NULL);
	if (invocation->json)
		print_json(result);
	else
		print_scrub(&scrub, result);
	return json_array_size(findings) || member_number(result, "unchecked") > 0 ? EXIT_FAILED : EXIT_DONE;
}

/* Waits until a worker other than `old_pid` answers, and gives its status. */
static int await_new_worker(const struct mount *mount, double old_pid, json_t **status, struct error *error)
{
	for (int64_t start = clock_now(); clock_now() - start < UPGRADE_PATIENCE; clock_sleep(20 * MILLISECOND)) {
		AUTO_JSON json_t *reply = NULL;
		int result = remote_status(mount, &reply, error);

		if (result == 0 && member_number(reply, "pid") != old_pid) {
			*status = json_incref(reply);
			return 0;
		}
		if (result == 0 && clock_now() - start > LOAD_PATIENCE)
			return error_set(error, -ENOEXEC,
					 "not upgraded: worker %.0f still serves; the daemon's log says why. If it "
					 "names a line that you have since changed, run \"keigoctl reload\" first",
					 old_pid);
		if (result == -ENOTCONN || result == -ENODATA || result == -EOPNOTSUPP)
			return error_set(error, result, "%s did not survive the upgrade; the daemon's log says why",
					 mount->point);
	}
	return error_set(error, -ETIMEDOUT, "no new worker has taken over after %d s; the daemon's log says why",
			 (int)(UPGRADE_PATIENCE / SECOND));
}

int upgrade_worker(const struct mount *mount, int *old_pid, json_t **status, struct error *error)
{
	AUTO_JSON json_t *old = NULL;
	int result = remote_call(mount, &(struct call){.command = "upgrade"}, &old, error);

	*old_pid = (int)member_number(old, "pid");
	return result < 0 ? result : await_new_worker(mount, *old_pid, status, error);
}

/* keigoctl is installed with the new worker and has the same parser, so it can name the line that the worker would
 * refuse. A file that cannot be read here is no obstacle: the worker gets the text that was last loaded. */
static int check_configuration(const struct mount *mount, struct error *error)
{
	AUTO_JSON json_t *status = NULL;
	struct config *config = NULL;
	struct error cause;
	int result = remote_status(mount, &status, error);

	if (result < 0)
		return result;
	AUTO_FREE char *file = protocol_get_name(status, "config");
	if (file && *file && config_load(file, &config, &cause) == -EINVAL)
		return error_set(error, -EINVAL, "not upgraded: %s. Then run \"keigoctl reload\" and upgrade again",
				 cause.text);
	config_destroy(config);
	return 0;
}

static int run_upgrade(struct invocation *invocation)
{
	AUTO_JSON json_t *new = NULL;
	int old_pid;
	struct mount mount;
	struct error error;

	command_no_arguments(invocation);
	if (remote_find(invocation->mountpoint, NULL, &mount, &error) < 0 || check_configuration(&mount, &error) < 0 ||
	    upgrade_worker(&mount, &old_pid, &new, &error) < 0)
		return command_fail("%s", error.text);

	int pid = (int)member_number(new, "pid");
	const char *version = member_text(new, "version");
	AUTO_JSON json_t *result = json_pack("{s:i, s:i, s:s}", "old_pid", old_pid, "pid", pid, "version", version);
	if (invocation->json)
		print_json(result);
	else
		printf("Worker %d (keigofs %s) took over from %d.\n", pid, show_text(version).text, old_pid);
	return EXIT_DONE;
}

const struct command scrub_command = {
	.name = "scrub",
	.arguments = "[PATH...]",
	.summary = "Check files and copies against their checksums",
	.help = "Reads the whole volume, or the paths given, while it stays in use. Bad cached\n"
		"bytes are dropped. A bad file is mended from the cache if that restores its\n"
		"checksum, and is otherwise left as it is. Exits with 1 if it finds either, or\n"
		"cannot check a table. A table without a checksum is given one.\n\n"
		"Examples:\n"
		"  keigoctl scrub\n"
		"  keigoctl --json scrub /mnt/db | jq '.findings[] | select(.repaired | not)'\n",
	.run = run_scrub,
};

const struct command upgrade_command = {
	.name = "upgrade",
	.arguments = "",
	.summary = "Switch to the installed keigofs without unmounting",
	.help = "Starts a new worker from the program on disk and returns once it answers.\n"
		"Programs keep their open files and locks, and see only a short pause.\n\n"
		"Example:\n"
		"  meson install -C build && keigoctl upgrade\n",
	.run = run_upgrade,
};
