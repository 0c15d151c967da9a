#include "daemon/control/notices.h"

#include "common/notices.h"
#include "daemon/cache/warmer.h"
#include "daemon/clients/client_table.h"
#include "daemon/host/procfs.h"
#include "daemon/host/program.h"
#include "daemon/names/engine.h"
#include "daemon/names/paths.h"
#include "tiers/bucket/bucket.h"

#include <unistd.h>

static const char foreign_proc[] =
	"the daemon's /proc is of another PID namespace, so it cannot read thread names; mount its own there";

/* The traits of the program that has the database open; 0 if there is none, or it is not known. */
static unsigned program_of(struct volume *volume, struct node *directory)
{
	AUTO_NODE struct node *lock =
		engine_is_open(volume, directory, NULL) ? node_get(volume, directory->names.engine->lock_id) : NULL;

	return lock ? lock->io.program : 0;
}

static bool could_preload(unsigned program)
{
	return program & PROGRAM_OBEYS_PRELOAD && !(program & PROGRAM_HAS_LIBKEIGO);
}

/* LevelDB maps its tables, and the engines in Go bypass the C library. */
static bool could_read_directly(struct volume *volume, struct node *directory)
{
	struct engine *engine = directory->names.engine;

	return volume_config(volume)->direct && engine_is_rocksdb(engine) && !engine->maps_tables &&
	       could_preload(program_of(volume, directory));
}

static bool maps_tables(UNUSED struct volume *volume, struct node *directory)
{
	struct engine *engine = directory->names.engine;

	LOCKED(&engine->lock);
	return engine->maps_tables || (engine->log && infolog_is_leveldb(engine->log));
}

static bool holds_for_any(struct volume *volume, bool (*holds)(struct volume *volume, struct node *directory))
{
	AUTO_NODES struct node_list directories = {0};

	engines_list(volume, &directories);
	for (size_t i = 0; i < directories.count; i++)
		if (holds(volume, directories.nodes[i]))
			return true;
	return false;
}

bool notices_could_read_directly(struct volume *volume)
{
	return holds_for_any(volume, could_read_directly);
}

bool notices_any_maps_tables(struct volume *volume)
{
	return holds_for_any(volume, maps_tables);
}

/* Each of these returns the remedy that fits the database, "" if there is none, or NULL if the notice does not apply.
 */

static const char *judge_encryption(struct volume *volume, struct node *directory)
{
	unsigned program = program_of(volume, directory);
	bool has_hooks = program & PROGRAM_SHARES_ENGINE;

	if (!directory->names.engine->has_unreadable_current || (has_hooks && program & PROGRAM_HAS_LIBKEIGO))
		return NULL;
	return has_hooks && could_preload(program) ? "; \"keigoctl run\" can tag tables" : "";
}

static const char *judge_padding(struct volume *volume, struct node *directory)
{
	const struct tier *tier = volume->extent_tier;

	if (!tier || !tier->counters[TIER_BLOCK_HITS] || !warmer_reads_are_padded(directory) ||
	    !engine_is_open(volume, directory, NULL))
		return NULL;
	if (!volume_config(volume)->block_device)
		return "; mount as root with \"block_device = yes\"";
	if (could_read_directly(volume, directory))
		return "; use \"keigoctl run\"";
	return geteuid() ? "; mount as root" : NULL;
}

/* Each notice is given once, for the first database to which it applies. */
static const struct {
	const char *(*judge)(struct volume *volume, struct node *directory);
	const char *before_path, *after_path;
} database_notices[] = {
	{judge_encryption, "the MANIFEST in",
	 "cannot be read, as CURRENT is encrypted or damaged, so levels are guessed"},
	{judge_padding, "O_DIRECT reads in", "are rounded to 4 KiB, which halves the cache"},
};

static void report_databases(struct volume *volume, notice_visitor *visit, void *context)
{
	AUTO_NODES struct node_list directories = {0};
	char path[PATH_MAX], text[256];

	engines_list(volume, &directories);
	for (size_t kind = 0; kind < ARRAY_SIZE(database_notices); kind++) {
		const char *remedy = NULL;
		size_t i = 0;

		while (i < directories.count && !(remedy = database_notices[kind].judge(volume, directories.nodes[i])))
			i++;
		if (!remedy)
			continue;
		snprintf(text, sizeof(text), "%s %.100s %s%s", database_notices[kind].before_path,
			 paths_of(volume, directories.nodes[i], path), database_notices[kind].after_path, remedy);
		visit(context, text);
	}
}

static void report_bucket(const struct drive *drive, notice_visitor *visit, void *context)
{
	const char *name = drive->tier->name;
	struct bucket_usage usage;
	char text[256];

	bucket_usage(drive->device->bucket, &usage);
	if (usage.standing == BUCKET_UNKNOWN || usage.standing == BUCKET_OWNER)
		return;
	snprintf(text, sizeof(text),
		 "tier \"%s\" deletes nothing%s; if no other copy of the volume is to run again, run \"keigoctl tier "
		 "claim %s\"",
		 name,
		 usage.standing == BUCKET_MOVED	  ? ", as the volume has been copied or moved"
		 : usage.standing == BUCKET_GUEST ? ", as another copy owns its prefix and may delete files"
						  : ", as the marker in its prefix is gone or replaced",
		 name);
	visit(context, text);
}

void notices_each(struct volume *volume, notice_visitor *visit, void *context)
{
	if (volume->names.has_unseen_engine)
		visit(context,
		      "a database runs outside the daemon's PID namespace, so its threads are unknown and untagged "
		      "tables are placed less exactly; share the namespace");
	else if (!procfs_is_ours())
		visit(context, foreign_proc);
	if (client_table_has_unreached(volume->client_table))
		visit(context, "the direct route is off for a program: " NOTICE_UNREACHED);
	report_databases(volume, visit, context);
	for (unsigned i = 0; i < MAX_DEVICES; i++)
		if (volume->drives[i] && volume->drives[i]->device->bucket)
			report_bucket(volume->drives[i], visit, context);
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
