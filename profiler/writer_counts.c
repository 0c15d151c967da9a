#include "profiler/writer_counts.h"

#include <errno.h>
#include <ftw.h>
#include <math.h>
#include <string.h>

enum { KEYS_PER_SECOND = 40000, MOST_KEYS = 1000000, RUNNING_FLUSHES = 64 };

#define DEFAULT_WRITE_BUFFER (64 * MIB)
#define DEFAULT_LEVEL_BASE (256 * MIB)

/* By level, whether in use or not. */
struct tally {
	double seconds[MAX_LEVELS];
	uint64_t bytes[MAX_LEVELS];
};

static double number(const json_t *object, const char *key)
{
	return json_number_value(json_object_get(object, key));
}

static bool is_level(double level)
{
	return level >= 0 && level < MAX_LEVELS;
}

static void tally_finish(const struct tally *tally, double seconds, struct workload_profile *workload)
{
	workload->level_count = 0;
	for (unsigned level = 0; level < MAX_LEVELS; level++)
		if (level == 0 || tally->seconds[level] > 0 || tally->bytes[level] > 0)
			workload->levels[workload->level_count++] =
				(struct level_profile){level, tally->seconds[level] / seconds, tally->bytes[level]};
}

struct log_reader {
	struct tally tally;
	struct {
		double job, start;
	} flushes[RUNNING_FLUSHES];
};

static void note_flush(struct log_reader *reader, const json_t *event, bool finished)
{
	double job = number(event, "job"), time = number(event, "time_micros") / 1e6;
	size_t oldest = 0;

	for (size_t i = 0; i < RUNNING_FLUSHES; i++) {
		if (finished && reader->flushes[i].job == job && reader->flushes[i].start > 0) {
			reader->tally.seconds[0] += time - reader->flushes[i].start;
			reader->flushes[i].start = 0;
		}
		if (reader->flushes[i].start < reader->flushes[oldest].start)
			oldest = i;
	}
	if (!finished) {
		reader->flushes[oldest].job = job;
		reader->flushes[oldest].start = time;
	}
}

static void note_event(struct log_reader *reader, const json_t *event)
{
	const char *kind = json_string_value(json_object_get(event, "event"));
	double level = number(event, "output_level");

	if (!kind)
		return;
	if (strcmp(kind, "flush_started") == 0 || strcmp(kind, "flush_finished") == 0)
		note_flush(reader, event, strcmp(kind, "flush_finished") == 0);
	else if (strcmp(kind, "compaction_finished") == 0 && is_level(level))
		reader->tally.seconds[(size_t)level] +=
			number(event, "compaction_time_micros") / 1e6 * fmax(number(event, "num_subcompactions"), 1);
}

void writers_from_log(FILE *log, double seconds, struct workload_profile *workload)
{
	static const char marker[] = "EVENT_LOG_v1 ";
	struct log_reader reader = {0};
	AUTO_FREE char *line = NULL;
	size_t size = 0;

	while (getline(&line, &size, log) > 0) {
		const char *text = strstr(line, marker);
		json_auto_t *event = text ? json_loads(text + strlen(marker), 0, NULL) : NULL;

		note_event(&reader, event);
	}
	tally_finish(&reader.tally, seconds, workload);
}

static unsigned key_count(unsigned seconds)
{
	return (unsigned)MIN((uint64_t)seconds * KEYS_PER_SECOND, MOST_KEYS);
}

uint64_t writers_scratch_size(unsigned seconds)
{
	return 2 * KIB * key_count(seconds) + 64 * MIB;
}

static int run_fill(struct session *session, const char *scratch, unsigned seconds, unsigned background_threads,
		    struct error *error)
{
	char db[PATH_MAX + 8], duration[32], keys[32], jobs[48];
	const char *const argv[] = {"db_bench",
				    "--benchmarks=fillrandom",
				    "--key_size=16",
				    "--value_size=1024",
				    "--compression_type=none",
				    "--write_buffer_size=1048576",
				    "--target_file_size_base=1048576",
				    "--max_bytes_for_level_base=4194304",
				    "--level_compaction_dynamic_level_bytes=false",
				    "--ops_between_duration_checks=100",
				    db,
				    duration,
				    keys,
				    jobs,
				    NULL};
	AUTO_FREE char *output = NULL;

	snprintf(db, sizeof(db), "--db=%s", scratch);
	snprintf(duration, sizeof(duration), "--duration=%u", seconds);
	snprintf(keys, sizeof(keys), "--num=%u", key_count(seconds));
	snprintf(jobs, sizeof(jobs), "--max_background_jobs=%u", background_threads);
	session_step(session, seconds, "db_bench: random fill");
	return session_run(session, argv, &output, error);
}

static int read_fill(const char *scratch, unsigned seconds, struct workload_profile *workload, struct error *error)
{
	char path[PATH_MAX + 8];

	snprintf(path, sizeof(path), "%s/LOG", scratch);

	FILE *log = fopen(path, "re");

	if (!log)
		return error_set(error, -errno, "db_bench left no LOG: %m");
	writers_from_log(log, seconds, workload);
	fclose(log);
	if (!workload_writes_tables(workload))
		return error_set(error, -ENODATA, "db_bench finished no flush in %u s; give a longer --duration",
				 seconds);

	workload->wal_writers = 1; /* group commit lets one client write at a time, and a fill never pauses */
	workload->wal_bytes = 2 * DEFAULT_WRITE_BUFFER;
	for (struct level_profile *level = workload->levels; level < workload->levels + workload->level_count; level++)
		level->bytes = DEFAULT_LEVEL_BASE * (uint64_t)pow(10, MAX(level->level, 1) - 1);
	return 0;
}

static int remove_entry(const char *path, UNUSED const struct stat *status, UNUSED int type, UNUSED struct FTW *walk)
{
	return remove(path);
}

int writers_from_db_bench(struct session *session, const char *directory, unsigned seconds, unsigned background_threads,
			  struct workload_profile *workload, struct error *error)
{
	char scratch[PATH_MAX];

	snprintf(scratch, sizeof(scratch), "%s/.keigo-profile.XXXXXX", directory);
	if (!mkdtemp(scratch))
		return error_set(error, -errno, "cannot make a scratch directory in %s: %m", directory);
	snprintf(workload->source, sizeof(workload->source),
		 "a db_bench fill with %u background threads; sizes are RocksDB's defaults", background_threads);

	int result = run_fill(session, scratch, seconds, background_threads, error);

	if (result == 0)
		result = read_fill(scratch, seconds, workload, error);
	if (nftw(scratch, remove_entry, 4, FTW_DEPTH | FTW_PHYS | FTW_MOUNT) < 0)
		return error_set(error, -errno, "cannot remove %s: %m; remove it before mounting", scratch);
	return result;
}

/* Adds `sign` times each level's writer-seconds. */
static void tally_seconds(struct tally *tally, const json_t *status, double sign)
{
	json_t *level;
	size_t i;

	json_array_foreach(json_object_get(json_object_get(status, "writers"), "levels"), i, level)
	{
		if (is_level(number(level, "level")))
			tally->seconds[(size_t)number(level, "level")] += sign * number(level, "seconds");
	}
}

static void tally_sizes(struct tally *tally, const json_t *status, struct workload_profile *workload)
{
	uint64_t bytes[MAX_LEVELS] = {0};
	json_t *tier, *level;
	size_t t, i;

	json_array_foreach(json_object_get(status, "tiers"), t, tier)
	{
		workload->wal_bytes = MAX(workload->wal_bytes, (uint64_t)number(tier, "wal_reserve"));
		json_array_foreach(json_object_get(tier, "levels"), i, level)
		{
			if (is_level(number(level, "level")))
				bytes[(size_t)number(level, "level")] += (uint64_t)number(level, "bytes");
		}
	}
	for (i = 0; i < MAX_LEVELS; i++)
		tally->bytes[i] = MAX(tally->bytes[i], bytes[i]);
}

static double wal_seconds(const json_t *status)
{
	return number(json_object_get(json_object_get(status, "writers"), "wal"), "seconds");
}

int writers_from_mount(struct session *session, status_source *source, void *context, unsigned seconds,
		       struct workload_profile *workload, struct error *error)
{
	json_auto_t *first = NULL;
	json_auto_t *last = NULL;
	struct tally tally = {0};
	int result = source(context, &first, error);

	session_step(session, seconds, "watching the mount");
	for (unsigned i = 0; result == 0 && i < seconds; i++) {
		json_decref(last);
		last = NULL;
		result = session_wait(session, SECOND, error);
		if (result == 0)
			result = source(context, &last, error);
		tally_sizes(&tally, last, workload);
	}
	if (result < 0)
		return result;
	if (number(first, "pid") != number(last, "pid"))
		return error_set(error, -ECONNRESET, "the daemon restarted meanwhile; run the profiler again");

	double elapsed = number(last, "uptime") - number(first, "uptime");

	tally_seconds(&tally, last, 1);
	tally_seconds(&tally, first, -1);
	tally_finish(&tally, elapsed, workload);
	workload->wal_writers = (wal_seconds(last) - wal_seconds(first)) / elapsed;
	snprintf(workload->source, sizeof(workload->source), "%u s of the mount's own workload%s", seconds,
		 workload_writes_tables(workload) ? "" : ", which wrote no table");
	if (!workload_writes_tables(workload) && !workload->levels[workload->level_count - 1].bytes)
		return error_set(error, -ENODATA,
				 "no table was written on the mount in %u s, and it has none; run your workload "
				 "meanwhile, or give --db-bench DIR",
				 seconds);
	return 0;
}
