/* keigoctl freeze and thaw. */
#include "common/units.h"
#include "ctl/command.h"
#include "ctl/remote.h"
#include "ctl/terminal.h"

#include <errno.h>
#include <signal.h>
#include <spawn.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

static int thaw(const struct mount *mount)
{
	struct error error;

	return remote_call(mount, &(struct call){.command = "thaw"}, NULL, &error) < 0 ? command_fail("%s", error.text)
										       : EXIT_DONE;
}

static int say(const struct invocation *invocation, bool frozen, const char *text)
{
	AUTO_JSON json_t *result = or_die(json_pack("{s:b}", "frozen", frozen));

	if (invocation->json)
		print_json(result);
	else
		puts(text);
	return EXIT_DONE;
}

static volatile sig_atomic_t to_pass_on;

/* Notes a signal to forward to the command. SIGINT is not forwarded: the terminal sends it to the command too. */
static void outlive_child(int number)
{
	if (number != SIGINT)
		to_pass_on = number;
}

/* Catches signals, so that the volume is still thawed after one ends the command. An ignored signal, as under nohup,
 * stays ignored. */
static void catch_signals(void)
{
	static const int numbers[] = {SIGINT, SIGTERM, SIGHUP};
	struct sigaction present;

	for (size_t i = 0; i < ARRAY_SIZE(numbers); i++)
		if (sigaction(numbers[i], NULL, &present) == 0 && present.sa_handler != SIG_IGN)
			sigaction(numbers[i], &(struct sigaction){.sa_handler = outlive_child}, NULL);
}

static int run_frozen(char **words)
{
	pid_t child, ended;
	int status;

	catch_signals();
	int failure = posix_spawnp(&child, words[0], NULL, NULL, words, environ);
	if (failure)
		return command_fail("cannot run %s: %s", words[0], strerror(failure));
	do {
		if (to_pass_on)
			kill(child, to_pass_on);
		ended = waitpid(child, &status, 0);
	} while (ended < 0 && errno == EINTR);
	if (ended < 0 || !WIFEXITED(status) || WEXITSTATUS(status))
		return command_fail("%s failed", words[0]);
	return EXIT_DONE;
}

static int run_freeze(struct invocation *invocation)
{
	static const struct option options[] = {{"for", required_argument, NULL, 'f'}, {0}};
	struct progress progress = {.label = "Syncing", .counts_items = true};
	struct call call = {.command = "freeze", .progress = &progress};
	struct mount mount;
	struct error error;

	while (command_option(invocation, "", options) != -1) {
		if (duration_parse(optarg, &call.duration, &error) < 0)
			return command_misuse(invocation, "--for: %s", error.text);
		if (call.duration < MILLISECOND || call.duration > PROTOCOL_MILLISECONDS_LIMIT * MILLISECOND)
			return command_misuse(invocation, "a freeze lasts from 1ms to 1h");
	}
	const char *command = invocation->argv[optind];
	if (command && duration_parse(command, &(int64_t){0}, &error) == 0)
		return command_misuse(invocation, "for a time, write --for %s", command);
	if (remote_find(invocation->mountpoint, NULL, &mount, &error) < 0 ||
	    remote_call(&mount, &call, NULL, &error) < 0)
		return command_fail("%s", error.text);
	if (!command)
		return say(invocation, true, "Frozen. Take the snapshots, then run \"keigoctl thaw\".");
	int status = run_frozen(invocation->argv + optind);
	return thaw(&mount) ?: status;
}

static int run_thaw(struct invocation *invocation)
{
	struct mount mount;
	struct error error;

	command_no_arguments(invocation);
	if (remote_find(invocation->mountpoint, NULL, &mount, &error) < 0)
		return command_fail("%s", error.text);
	return thaw(&mount) ?: say(invocation, false, "Thawed. The freeze held throughout.");
}

const struct command freeze_command = {
	.name = "freeze",
	.arguments = "[--for TIME] [-- COMMAND...]",
	.summary = "Hold changes back, so that snapshots of the tiers agree",
	.help = "Returns once everything is durable. Reads go on, and changes wait for \"thaw\".\n"
		"With a command, runs it and thaws; the exit status is then 0 only if the command\n"
		"succeeded and the freeze held throughout.\n\n"
		"Options:\n"
		"  --for TIME   when to end by itself; default 60s, at most 1h\n\n"
		"Examples:\n"
		"  keigoctl freeze -- ./snapshot-all-disks\n"
		"  keigoctl freeze --for 10s\n",
	.run = run_freeze,
};

const struct command thaw_command = {
	.name = "thaw",
	.arguments = "",
	.summary = "End a freeze, and say whether it held",
	.help = "Exits with 1 if the volume is not frozen: snapshots that were taken since\n"
		"\"freeze\" may then disagree, and should be discarded.\n\n"
		"Example:\n"
		"  keigoctl thaw || echo \"take the snapshots again\"\n",
	.run = run_thaw,
};
