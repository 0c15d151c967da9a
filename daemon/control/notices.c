#include "daemon/control/notices.h"

#include "common/notices.h"
#include "daemon/cache/warmer.h"
#include "daemon/clients/client_table.h"
#include "daemon/host/procfs.h"
#include "daemon/names/engine.h"
#include "daemon/names/paths.h"

static const char foreign_proc[] =
	"the daemon's /proc is of another PID namespace, so it cannot read thread names; mount its own there";

/* Pebble never has a LOG, so there is nothing to tell its user. */
static bool is_quiet(UNUSED struct volume *volume, struct node *directory)
{
	struct engine *engine = directory->names.engine;

	LOCKED(&engine->lock);
	return engine->habits.is_quiet && engine->manifest && !manifest_state(engine->manifest).is_pebble;
}

static bool is_encrypted(UNUSED struct volume *volume, struct node *directory)
{
	return directory->names.engine->has_unreadable_current;
}

static bool pads_cache(struct volume *volume, struct node *directory)
{
	const struct tier *tier = volume->extent_tier;

	return tier && tier->counters[TIER_BLOCK_HITS] && warmer_reads_are_padded(directory) &&
	       engine_is_open(volume, directory, NULL);
}

/* Each notice is given once, for the first database to which it applies. */
static const struct {
	bool (*applies)(struct volume *volume, struct node *directory);
	const char *before_path, *after_path;
} database_notices[] = {
	{is_quiet, "the levels of new tables in",
	 "are forecast, as no LOG there names its compactions; log at level INFO or use \"keigoctl run\""},
	{is_encrypted, "the MANIFEST in",
	 "cannot be read, as CURRENT is encrypted or damaged, so levels are guessed; \"keigoctl run\" can tag tables"},
	{pads_cache, "O_DIRECT reads in",
	 "are rounded to 4 KiB, which halves the cache; mount as root with \"block_device = yes\", or use \"keigoctl "
	 "run\""},
};

static void report_databases(struct volume *volume, notice_visitor *visit, void *context)
{
	AUTO_NODES struct node_list directories = {0};
	char path[PATH_MAX], text[256];

	engines_list(volume, &directories);
	for (size_t kind = 0; kind < ARRAY_SIZE(database_notices); kind++) {
		size_t i = 0;

		while (i < directories.count && !database_notices[kind].applies(volume, directories.nodes[i]))
			i++;
		if (i == directories.count)
			continue;
		snprintf(text, sizeof(text), "%s %.100s %s", database_notices[kind].before_path,
			 paths_of(volume, directories.nodes[i], path), database_notices[kind].after_path);
		visit(context, text);
	}
}

void notices_each(struct volume *volume, notice_visitor *visit, void *context)
{
	if (volume->names.has_unseen_engine)
		visit(context,
		      "a database runs outside the daemon's PID namespace, so its threads are unknown and untagged "
		      "tables are placed less exactly; share the namespace or use \"keigoctl run\"");
	else if (!procfs_is_ours())
		visit(context, foreign_proc);
	if (client_table_has_unreached(volume->client_table))
		visit(context, "the direct route is off for a program: " NOTICE_UNREACHED);
	report_databases(volume, visit, context);
}

const char *notices_for(const struct volume *volume, pid_t thread)
{
	if (!volume_config(volume)->direct)
		return "the direct route is off: the volume's configuration has \"direct = no\"";
	if (!thread)
		return "the daemon cannot see into this PID namespace, so tables that no adapter tags are placed less "
		       "exactly";
	return procfs_is_ours() ? NULL : foreign_proc;
}
