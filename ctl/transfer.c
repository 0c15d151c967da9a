/* keigoctl import and export. */
#include "ctl/offline.h"

#define PATH_HELP                                                                                                      \
	"PATH is as it is on the mount, such as /srv/db/app. One that does not start with\n"                           \
	"the mount point is taken from the root of the volume.\n\n"

static int run_import(struct invocation *invocation)
{
	static const struct option options[] = {{"copy", no_argument, NULL, 'k'}, OFFLINE_OPTIONS, {0}};
	struct offline offline = {.invocation = invocation};
	const struct job *job = &offline.job;
	bool copy = false;

	while (offline_option(&offline, options) != -1)
		copy = true;
	if (invocation->argc - optind != 2)
		return command_misuse(invocation, "import takes a directory, and its path in the volume");
	const char *directory = invocation->argv[optind], *path = invocation->argv[optind + 1];
	int status = offline_begin(&offline);
	if (status != EXIT_DONE)
		return status;

	int result = offline_import(&offline.job, directory, path, copy);
	const char *fate = job->source_emptied ? "is now empty" : "is as it was; remove it when you no longer need it";
	if (job->source_has_tier)
		fate = job->source_emptied ? "now has only the volume's own directory, which must stay"
					   : "still has its files, beside the volume's own directory, which must stay";
	if (offline.result) {
		json_object_set_new(offline.result, "adopted_bytes", json_integer((json_int_t)job->adopted_bytes));
		json_object_set_new(offline.result, "source_emptied", json_boolean(job->source_emptied));
	}
	if (job->was_imported)
		return offline_end(&offline, result, true, "%s already holds all that was in %s, which %s.", path,
				   directory, fate);
	return offline_end(&offline, result, true, "Imported %s, to %s: %s moved in place and %s copied. %s %s.",
			   offline_totals(job).text, path, show_bytes((double)job->adopted_bytes).text,
			   show_bytes((double)(job->bytes - job->adopted_bytes)).text, directory, fate);
}

static int move_out(struct offline *offline, const char *path, const char *directory)
{
	const struct job *job = &offline->job;
	int result = offline_move_out(&offline->job, path, directory);
	bool whole = job->findings[FINDING_REMAINS] == 0;

	if (offline->result)
		json_object_set_new(offline->result, "adopted_bytes", json_integer((json_int_t)job->adopted_bytes));
	if (job->was_moved)
		return offline_end(offline, result, whole, "Finished an earlier move to %s.", directory);
	return offline_end(offline, result, whole,
			   "Exported %s, to %s: %s moved in place and %s copied. The volume no longer holds them.",
			   offline_totals(job).text, directory, show_bytes((double)job->adopted_bytes).text,
			   show_bytes((double)(job->bytes - job->adopted_bytes)).text);
}

static int run_export(struct invocation *invocation)
{
	static const struct option options[] = {{"move", no_argument, NULL, 'v'}, OFFLINE_OPTIONS, {0}};
	struct offline offline = {.invocation = invocation};
	bool moves = false;

	while (offline_option(&offline, options) != -1)
		moves = true;
	if (invocation->argc - optind != 2)
		return command_misuse(invocation, "export takes a path in the volume, and a directory");
	const char *path = invocation->argv[optind], *directory = invocation->argv[optind + 1];
	int status = offline_begin(&offline);
	if (status != EXIT_DONE)
		return status;
	if (moves)
		return move_out(&offline, path, directory);

	int result = offline_export(&offline.job, path, directory);
	bool whole = offline.job.findings[FINDING_REMAINS] == 0;
	return offline_end(&offline, result, whole, "Exported %s, to %s%s. The volume still holds %s.",
			   offline_totals(&offline.job).text, directory, whole ? "" : ", with the faults above", path);
}

const struct command import_command = {
	.name = "import",
	.arguments = "-c FILE [--copy] DIR PATH",
	.summary = "Adopt a plain directory at PATH in an unmounted volume",
	.help = "Files on a tier's file system move there without being copied, and DIR is\n"
		"emptied once the volume holds everything durably. If no file can move that way,\n"
		"all are copied and DIR stays as it is. Path rules choose the tier.\n"
		"Links, modes, owners, times, ACLs and user xattrs are kept.\n\n"
		"Stop the database first. An import that fails or is interrupted loses nothing;\n"
		"run it again.\n\n" PATH_HELP "Options:\n" OFFLINE_HELP
		"  --copy              copy every file, and leave DIR as it is\n\n"
		"Examples:\n"
		"  keigoctl import -c /etc/keigofs/db.conf /mnt/nvme0/rocksdb /srv/db/app\n",
	.run = run_import,
};

const struct command export_command = {
	.name = "export",
	.arguments = "-c FILE [--move] PATH DIR",
	.summary = "Copy or move PATH of an unmounted volume to a plain directory",
	.help = "DIR must be new or empty, and have room. Its files appear only when all are\n"
		"durable, and the volume keeps its own. Checksums are verified on the way; links,\n"
		"modes, owners, times, ACLs and user xattrs are kept.\n\n" PATH_HELP "Options:\n" OFFLINE_HELP
		"  --move              leave PATH and the caches empty, and do not copy the\n"
		"                      files that lie on DIR's file system. If it is\n"
		"                      interrupted, nothing is lost; run it again\n\n"
		"Examples:\n"
		"  keigoctl export -c /etc/keigofs/db.conf /srv/db/app /srv/rocksdb\n"
		"  keigoctl export -c /etc/keigofs/db.conf --move /srv/db /mnt/sata/db\n",
	.run = run_export,
};
