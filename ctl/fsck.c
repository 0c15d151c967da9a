/* keigoctl fsck. */
#include "ctl/offline.h"

#include <inttypes.h>

static int summarise(struct offline *offline, int result, bool mended)
{
	const struct job *job = &offline->job;
	uint64_t found = job->findings[FINDING_PROBLEM], left = job->findings[FINDING_REMAINS];

	if (left)
		return offline_end(offline, result, false, "%s: %" PRIu64 " problem%s beyond repair",
				   offline_totals(job).text, left, left == 1 ? " is" : "s are");
	if (!found)
		return offline_end(offline, result, true, "%s: clean", offline_totals(job).text);
	return offline_end(offline, result, mended, "%s: %" PRIu64 " problem%s%s", offline_totals(job).text, found,
			   found == 1 ? "" : "s", mended ? " dealt with" : "; --repair mends what can be mended");
}

static int run_fsck(struct invocation *invocation)
{
	static const struct option options[] = {
		{"repair", no_argument, NULL, 'r'},
		{"rebuild", no_argument, NULL, 'b'},
		OFFLINE_OPTIONS,
		{0},
	};
	struct offline offline = {.invocation = invocation};
	bool repair = false, rebuild = false;

	for (int option; (option = offline_option(&offline, options)) != -1;) {
		repair |= option == 'r';
		rebuild |= option == 'b';
	}
	if (optind < invocation->argc)
		return command_misuse(invocation, "fsck takes no operand; name the volume with -c FILE");
	int status = offline_begin(&offline);
	if (status != EXIT_DONE)
		return status;
	if (rebuild)
		return summarise(&offline, offline_rebuild(&offline.job), true);
	return summarise(&offline, repair ? offline_repair(&offline.job) : offline_check(&offline.job), repair);
}

const struct command fsck_command = {
	.name = "fsck",
	.arguments = "-c FILE [--repair] [--rebuild]",
	.summary = "Check an unmounted volume's map against its tiers",
	.help = "Without --repair or --rebuild it writes nothing. It exits with 1 if a problem\n"
		"remains. It reads no file's bytes; \"scrub\" does that.\n\n"
		"Options:\n" OFFLINE_HELP
		"  --repair            mend what can be mended; nameless files go to /lost+found\n"
		"  --rebuild           make a new map from the labels on the tiers, and keep\n"
		"                      the old one beside it\n\n"
		"Examples:\n"
		"  keigoctl fsck -c /etc/keigofs/db.conf\n"
		"  keigoctl fsck -c /etc/keigofs/db.conf --rebuild\n",
	.run = run_fsck,
};
