#include "policy/lsm/infolog.h"

#include "common/util.h"
#include "policy/lsm/scan.h"

#include <stdio.h>

/* Beyond these, the oldest is forgotten. */
enum { MAX_JOBS = 64, MAX_WORKERS = 16, MAX_FLUSHES = 16, MAX_RESERVATIONS = 32 };

/* A running compaction of RocksDB's. */
struct job {
	uint64_t id, thread;
	uint64_t workers[MAX_WORKERS]; /* the threads of its subcompactions, each known once it has finished a table */
	unsigned workers_seen;
	uint64_t idle_since; /* in lines about jobs; 0 once it has been assigned a table */
	uint64_t assigned;
	uint64_t reserves; /* for each of its tables; 0 until it has finished one */
	struct table_origin origin;
};

/* What is forgotten when the database is opened again. */
struct activity {
	struct job jobs[MAX_JOBS]; /* oldest first */
	unsigned job_count;
	uint64_t job_lines;
	struct reservation {
		uint64_t number, bytes;
	} reservations[MAX_RESERVATIONS];
	unsigned reservations_seen;
	uint64_t level_reserves[MAX_LEVELS]; /* what the last compaction into each level did */
	uint64_t flushes[MAX_FLUSHES];	     /* table numbers */
	unsigned flushes_seen;
	int leveldb_output;	/* the level that LevelDB is compacting into, or 0 */
	int goleveldb_output;	/* likewise */
	bool goleveldb_flushes; /* which pauses its compaction */
};

struct infolog {
	struct activity activity;
	uint64_t stalls;
	bool is_leveldb;
	size_t length;
	char line[INFOLOG_LINE_LIMIT + 1];
};

struct infolog *infolog_create(void)
{
	return calloc(1, sizeof(struct infolog));
}

void infolog_destroy(struct infolog *log)
{
	free(log);
}

static bool is_among(uint64_t value, const uint64_t *values, size_t count)
{
	for (size_t i = 0; value && i < count; i++)
		if (values[i] == value)
			return true;
	return false;
}

static struct table_origin origin_of(enum context_kind kind, int level, bool from_l0)
{
	return (struct table_origin){.context = {kind, level}, .from_l0 = from_l0, .family = "default"};
}

static void note_flush(struct activity *activity, const char *text)
{
	uint64_t number;

	if (scan_number(&text, &number) && scan_word(&text, ": started"))
		activity->flushes[activity->flushes_seen++ % MAX_FLUSHES] = number;
}

static void forget_job(struct activity *activity, unsigned index)
{
	activity->job_count--;
	memmove(&activity->jobs[index], &activity->jobs[index + 1], (activity->job_count - index) * sizeof(struct job));
}

/* A thread runs one job at a time, so its next ends the last even if the line that says so was lost. */
static void end_jobs(struct activity *activity, uint64_t id, uint64_t thread)
{
	for (unsigned i = activity->job_count; i--;)
		if (activity->jobs[i].id == id || (thread && activity->jobs[i].thread == thread))
			forget_job(activity, i);
}

/* "4@0 + 9@1 files to L1" */
static void start_job(struct activity *activity, struct job *job, const char *text)
{
	uint64_t count, input, output;

	if (!scan_number(&text, &count) || !scan_word(&text, "@") || !scan_number(&text, &input) ||
	    !scan_past(&text, " files to L") || !scan_number(&text, &output) || output >= MAX_LEVELS)
		return;
	job->origin.context = (struct context){CONTEXT_COMPACTION, (int)output};
	job->origin.from_l0 = input == 0;
	end_jobs(activity, job->id, job->thread);
	if (activity->job_count == MAX_JOBS)
		forget_job(activity, 0);
	activity->jobs[activity->job_count++] = *job;
}

static void note_reservation(struct activity *activity, struct job *job, uint64_t number)
{
	for (size_t i = 0; number && i < MAX_RESERVATIONS; i++)
		if (activity->reservations[i].number == number)
			job->reserves = activity->level_reserves[job->origin.context.level] =
				activity->reservations[i].bytes;
}

/* "12: 641 keys, 532254 bytes" */
static void note_table(struct activity *activity, uint64_t id, uint64_t thread, const char *text)
{
	uint64_t number;

	if (!scan_number(&text, &number))
		number = 0;
	for (struct job *job = activity->jobs; job < activity->jobs + activity->job_count; job++) {
		if (job->id != id)
			continue;
		job->idle_since = activity->job_lines;
		note_reservation(activity, job, number);
		if (!is_among(thread, job->workers, MAX_WORKERS))
			job->workers[job->workers_seen++ % MAX_WORKERS] = thread;
	}
}

/* "family] [JOB 7] message" */
static void read_job_line(struct activity *activity, uint64_t thread, const char *text)
{
	static const char mark[] = "] [JOB ";
	const char *family = text;
	struct job job = {.thread = thread, .idle_since = ++activity->job_lines};

	if (!scan_past(&text, mark))
		return;
	snprintf(job.origin.family, sizeof(job.origin.family), "%.*s", (int)(text - family - strlen(mark)), family);
	if (!scan_number(&text, &job.id) || !scan_word(&text, "] "))
		return;
	if (scan_word(&text, "Compacting "))
		start_job(activity, &job, text);
	else if (scan_word(&text, "Generated table #"))
		note_table(activity, job.id, thread, text);
	else if (scan_word(&text, "Compacted "))
		end_jobs(activity, job.id, 0);
	else if (scan_word(&text, "Level-0 flush table #"))
		note_flush(activity, text);
}

/* A failed compaction has no "Compacted" line, but it has this event. */
static void read_event(struct activity *activity, const char *text)
{
	uint64_t id;

	if (scan_past(&text, "\"job\": ") && scan_number(&text, &id) &&
	    scan_word(&text, ", \"event\": \"compaction_finished\""))
		end_jobs(activity, id, 0);
}

/* "4@0 + 9@1 files" */
static void start_leveldb_compaction(struct activity *activity, const char *text)
{
	uint64_t output;

	if (scan_past(&text, " + ") && scan_past(&text, "@") && scan_number(&text, &output) && output < MAX_LEVELS)
		activity->leveldb_output = (int)output;
}

static bool tells_of_stall(const char *text)
{
	if (*text == '[')
		return strstr(text, "] Stalling writes because") || strstr(text, "] Stopping writes because");
	return scan_word(&text, "Too many L0 files; waiting") || scan_word(&text, "Current memtable full; waiting");
}

static bool tells_of_opening(const char *text)
{
	return scan_word(&text, "Recovering from manifest file") || scan_word(&text, "Recovering log #") ||
	       scan_word(&text, "Creating DB ");
}

static void read_message(struct infolog *log, uint64_t thread, const char *text)
{
	struct activity *activity = &log->activity;

	if (tells_of_stall(text))
		log->stalls++;
	else if (tells_of_opening(text))
		memset(activity, 0, sizeof(*activity));
	else if (scan_word(&text, "["))
		read_job_line(activity, thread, text);
	else if (scan_word(&text, "EVENT_LOG_v1 "))
		read_event(activity, text);
	else if (scan_word(&text, "Level-0 table #"))
		note_flush(activity, text);
	else if (scan_word(&text, "Compacting "))
		start_leveldb_compaction(activity, text);
	else if (scan_word(&text, "compacted to:"))
		activity->leveldb_output = 0;
	else if (scan_word(&text, "Delete type=")) /* at each start, of the old MANIFEST */
		log->is_leveldb = true;
}

/* Opening a database flushes its old WALs. A compaction begins with "table@compaction L1·4 -> L2·7". */
static void read_goleveldb_message(struct activity *activity, const char *text)
{
	uint64_t output;

	if (scan_word(&text, "db@open opening")) {
		activity->goleveldb_output = 0;
		activity->goleveldb_flushes = true;
	} else if (scan_word(&text, "memdb@flush N")) {
		activity->goleveldb_flushes = true;
	} else if (scan_word(&text, "db@open done") || scan_word(&text, "memdb@flush committed") ||
		   scan_word(&text, "memdb@flush skipping")) {
		activity->goleveldb_flushes = false;
	} else if (scan_word(&text, "table@compaction committed")) {
		activity->goleveldb_output = 0;
	} else if (scan_word(&text, "table@compaction L") && scan_past(&text, " -> L") && scan_number(&text, &output) &&
		   output < MAX_LEVELS) {
		activity->goleveldb_output = (int)output;
	}
}

/* "[db/flush_job.cc:861] " */
static void skip_source(const char **text)
{
	const char *at = *text;
	uint64_t line;

	if (!scan_word(&at, "["))
		return;
	at += strcspn(at, ":]");
	if (scan_word(&at, ":") && scan_number(&at, &line) && scan_word(&at, "] "))
		*text = at;
}

/* "DATE-TIME THREAD [(Original Log Time ...)] [[WARN]] [[SOURCE:LINE]] message", or goleveldb's
 * "TIME message". */
static void read_line(struct infolog *log, const char *text)
{
	uint64_t year_or_hour, thread;

	if (!scan_number(&text, &year_or_hour))
		return;
	if (scan_word(&text, ":") && scan_past(&text, " ")) {
		read_goleveldb_message(&log->activity, text);
		return;
	}
	if (!scan_word(&text, "/") || !scan_past(&text, " "))
		return;
	if (!scan_number(&text, &thread) || *text != ' ') /* old loggers print a pthread_t in hex, which is no use */
		thread = 0;
	if (!scan_past(&text, " "))
		return;
	if (scan_word(&text, "(Original Log Time "))
		scan_past(&text, ") ");
	scan_word(&text, "[WARN] ");
	skip_source(&text);
	read_message(log, thread, text);
}

void infolog_feed(struct infolog *log, const void *bytes, size_t length)
{
	const char *text = bytes;

	while (length) {
		const char *newline = memchr(text, '\n', length);
		size_t piece = newline ? (size_t)(newline - text) : length;
		size_t kept = MIN(piece, INFOLOG_LINE_LIMIT - log->length);

		memcpy(log->line + log->length, text, kept);
		log->length += kept;
		if (!newline)
			return;
		log->line[log->length] = '\0';
		log->length = 0;
		read_line(log, log->line);
		text += piece + 1;
		length -= piece + 1;
	}
}

static const struct job *job_of_table(const struct activity *activity, uint64_t number, uint64_t thread)
{
	for (unsigned i = activity->job_count; !thread && number && i--;)
		if (activity->jobs[i].assigned == number)
			return &activity->jobs[i];
	for (unsigned i = activity->job_count; thread && i--;)
		if (activity->jobs[i].thread == thread || is_among(thread, activity->jobs[i].workers, MAX_WORKERS))
			return &activity->jobs[i];
	return NULL;
}

/* How well a table's fallocate length matches a job, from 0 to 3. A job reserves the same for each of its tables, and
 * usually the same as the last job into its level. */
static unsigned likeness(const struct activity *activity, const struct job *job, uint64_t reserved)
{
	if (job->reserves)
		return job->reserves == reserved ? 3 : 0;
	return activity->level_reserves[job->origin.context.level] == reserved ? 2 : 1;
}

/* Among equals the latest is taken, since one that has been idle for longer may have written its last table. */
void infolog_assign(struct infolog *log, uint64_t number, uint64_t reserved)
{
	struct activity *activity = &log->activity;
	struct job *best = NULL;
	uint64_t best_score = 0;

	if (job_of_table(activity, number, 0))
		return;
	activity->reservations[activity->reservations_seen++ % MAX_RESERVATIONS] =
		(struct reservation){number, reserved};
	for (struct job *job = activity->jobs; job < activity->jobs + activity->job_count; job++) {
		uint64_t score = likeness(activity, job, reserved) * (activity->job_lines + 1) + job->idle_since;

		if (job->idle_since && score > best_score) {
			best = job;
			best_score = score;
		}
	}
	if (best) {
		best->assigned = number;
		best->idle_since = 0;
	}
}

/* A subcompaction's worker logs nothing before its first table ends. It has only just been started, and leveled
 * compaction splits no jobs but manual ones and those out of L0. */
static const struct job *likeliest_job(const struct activity *activity)
{
	for (unsigned i = activity->job_count; i--;)
		if (activity->jobs[i].origin.from_l0)
			return &activity->jobs[i];
	return activity->job_count ? &activity->jobs[activity->job_count - 1] : NULL;
}

struct table_origin infolog_origin(const struct infolog *log, uint64_t number, uint64_t thread,
				   enum context_kind thread_kind)
{
	const struct activity *activity = &log->activity;
	const struct job *job = job_of_table(activity, number, thread);
	int output = activity->leveldb_output ?: activity->goleveldb_output;

	if (thread_kind == CONTEXT_FLUSH || activity->goleveldb_flushes ||
	    is_among(number, activity->flushes, MAX_FLUSHES))
		return origin_of(CONTEXT_FLUSH, 0, false);
	if (output)
		return origin_of(CONTEXT_COMPACTION, output, output == 1);
	if (!job && thread_kind == CONTEXT_COMPACTION)
		job = likeliest_job(activity);
	return job ? job->origin : origin_of(thread_kind, NO_LEVEL, false);
}

bool infolog_is_leveldb(const struct infolog *log)
{
	return log->is_leveldb;
}

bool infolog_leveldb_is_compacting(const struct infolog *log)
{
	return log->activity.leveldb_output;
}

uint64_t infolog_stalls(const struct infolog *log)
{
	return log->stalls;
}
