#include "policy/lsm/forecast.h"

#include "common/util.h"

#include <math.h>

#define LONGEST_GATHERING (2 * SECOND) /* inputs that no output follows by then were a scan's */
#define LONGEST_SILENCE (600 * SECOND) /* of a job that has failed, or whose engine has gone */

enum { USUAL_L0_TRIGGER = 4, FEWEST_WITHIN_L0 = 4, L0_BACKLOG = 2 };

static struct forecast_job *end_of(struct forecast *forecast)
{
	return forecast->jobs + FORECAST_JOBS;
}

static bool is_compaction(const struct forecast_job *job)
{
	return job->context.kind == CONTEXT_COMPACTION;
}

static void drop_lapsed(struct forecast *forecast, int64_t now)
{
	for (struct forecast_job *job = forecast->jobs; job < end_of(forecast); job++)
		if (now - job->seen_at > (job->output ? LONGEST_SILENCE : LONGEST_GATHERING))
			*job = (struct forecast_job){0};
}

/* Takes a free slot, or else that of the job that has been silent longest. */
static struct forecast_job *begin(struct forecast *forecast, struct forecast_job fresh)
{
	struct forecast_job *slot = forecast->jobs;

	for (struct forecast_job *job = forecast->jobs; job < end_of(forecast); job++)
		if (job->seen_at < slot->seen_at)
			slot = job;
	*slot = fresh;
	return slot;
}

void forecast_note_wal(struct forecast *forecast, uint64_t number)
{
	forecast->newest_wal = number;
}

/* A compaction opens the first input of each level before its first output, and the others as it reaches them. */
void forecast_note_reopened(struct forecast *forecast, uint64_t number, struct table_place place, uint64_t thread,
			    int64_t now)
{
	struct forecast_job *own = NULL;

	drop_lapsed(forecast, now);
	for (struct forecast_job *job = forecast->jobs; job < end_of(forecast); job++) {
		bool reads_level = place.level >= job->from && place.level <= job->context.level;

		if (job->input && (!job->output || (reads_level && !own)))
			own = job;
	}
	if (!own)
		own = begin(forecast,
			    (struct forecast_job){
				    {CONTEXT_COMPACTION, place.level}, place.family, place.level, .input = number});
	if (!own->output) {
		own->from = MIN(own->from, place.level);
		own->context.level = MAX(own->context.level, place.level);
	}
	own->thread = thread;
	own->seen_at = now;
}

void forecast_note_change(struct forecast *forecast, uint64_t number)
{
	for (struct forecast_job *job = forecast->jobs; job < end_of(forecast); job++)
		if (number == (job->input ?: job->output))
			*job = (struct forecast_job){0};
}

static int last_level(const struct family *family)
{
	return MAX((int)family->options.levels - 1, 0);
}

/* The first level from `level` on that has a table, or the last. */
static int first_in_use(const struct family *family, int level)
{
	while (level < last_level(family) && !family->tables[level])
		level++;
	return MIN(level, last_level(family));
}

/* Dynamic sizes count up from the largest level's, as if that were the last, and may come out below the base size. */
static double ideal_size(const struct family *family, int level)
{
	const struct family_options *options = &family->options;
	double multiplier = MAX(options->multiplier, 1U);

	if (!options->dynamic_levels)
		return (double)options->base_bytes * pow(multiplier, level - 1);
	uint64_t largest = 0;
	for (int other = 1; other <= last_level(family); other++)
		largest = MAX(largest, family->bytes[other]);
	return (double)largest / pow(multiplier, last_level(family) - level);
}

static int output_level(const struct family *family, int from)
{
	if (family->options.style == STYLE_FIFO)
		return 0;
	if (family->options.style == STYLE_UNIVERSAL)
		return first_in_use(family, 1);
	if (from || !family->options.dynamic_levels)
		return MIN(from + 1, MAX(last_level(family), from));
	int base = first_in_use(family, 1);
	while (base > 1 && ideal_size(family, base) > (double)family->options.base_bytes)
		base--;
	return base;
}

static double size_limit(const struct family *family, int level)
{
	return MAX(level ? ideal_size(family, level) : 0, MAX((double)family->options.base_bytes, 1.0));
}

/* How urgent it is to compact the level; 0 if that is not due. With dynamic sizes, a level may stay over its limit by
 * as much as those above it are about to send down, and L0's bytes are measured against the base level's. */
static double pressure(const struct family *family, int level)
{
	const struct family_options *options = &family->options;
	double bytes = (double)family->bytes[level], limit = size_limit(family, level);
	double files = level ? 0 : (double)family->tables[0] / (options->l0_compaction ?: USUAL_L0_TRIGGER);

	if ((bytes < limit && files < 1) || (level && options->style != STYLE_LEVELED))
		return 0;
	if (!options->dynamic_levels)
		return MAX(files, bytes / limit);
	if (!level)
		return MAX(MAX(files, 1.0), bytes / MAX(limit, (double)family->bytes[output_level(family, 0)]));
	double coming = (double)family->bytes[0];
	for (int above = 1; above < level; above++)
		coming += MAX((double)family->bytes[above] - size_limit(family, above), 0.0);
	return bytes / (limit + coming);
}

/* A compaction of L0 takes all of L0 and of the level below it, and has to wait for any that has a part of those. */
static bool is_taken(struct forecast *forecast, const struct family *family, int level)
{
	for (struct forecast_job *job = forecast->jobs; job < end_of(forecast); job++) {
		if (!is_compaction(job) || job->family != family->id || !job->context.level)
			continue;
		if (job->from ? !level && job->from == output_level(family, 0) : level <= job->context.level)
			return true;
	}
	return false;
}

static struct forecast_job compaction_of(const struct family *family, int from)
{
	return (struct forecast_job){{CONTEXT_COMPACTION, output_level(family, from)},
				     family->id,
				     from,
				     .l0_inputs = from ? 0 : family->tables[0]};
}

/* While L0 cannot go down and keeps growing, RocksDB merges its newest tables into one. Returns how many, or 0. */
static uint32_t merged_within_l0(struct forecast *forecast, const struct family *family)
{
	uint64_t idle = family->tables[0];

	if (family->options.style != STYLE_LEVELED || idle < family->options.l0_compaction + L0_BACKLOG ||
	    !is_taken(forecast, family, 0))
		return 0;
	for (struct forecast_job *job = forecast->jobs; job < end_of(forecast); job++)
		if (job->family == family->id)
			idle = less_or_zero(idle, job->l0_inputs);
	return idle >= FEWEST_WITHIN_L0 ? (uint32_t)idle : 0;
}

/* A compaction for which no level is due is taken to be part of one under way, or else a manual one, which starts at
 * the top. */
static struct forecast_job unprovoked_compaction(struct forecast *forecast, const struct manifest *manifest)
{
	size_t count;
	const struct family *families = manifest_families(manifest, &count), *topmost = families;
	struct forecast_job latest = {0};

	for (struct forecast_job *job = forecast->jobs; job < end_of(forecast); job++)
		if (is_compaction(job) && job->context.level && job->seen_at >= latest.seen_at)
			latest = *job;
	latest.input = latest.l0_inputs = 0;
	for (size_t i = 1; i < count; i++)
		if (first_in_use(&families[i], 0) < first_in_use(topmost, 0))
			topmost = &families[i];
	if (is_compaction(&latest) || !count)
		return latest;
	int from = first_in_use(topmost, 0);
	struct forecast_job manual = compaction_of(topmost, from);
	if (from && !topmost->tables[first_in_use(topmost, from + 1)])
		manual.context.level = from; /* it ends by rewriting the deepest level in place */
	return manual;
}

static struct forecast_job likeliest_compaction(struct forecast *forecast, const struct manifest *manifest)
{
	size_t count;
	const struct family *families = manifest_families(manifest, &count);
	struct forecast_job best = {0};
	double most = 0;

	for (const struct family *family = families; family < families + count; family++) {
		for (int level = 0; level < MAX(last_level(family), 1); level++) {
			double own = family->tables[level] ? pressure(family, level) : 0;

			if (own > most && !is_taken(forecast, family, level)) {
				best = compaction_of(family, level);
				most = own;
			}
		}
	}
	return most > 0 ? best : unprovoked_compaction(forecast, manifest);
}

static bool is_writing(const struct forecast_job *job, const struct new_table *table)
{
	for (size_t i = 0; i < table->unfinished_count; i++)
		if (table->unfinished[i] == job->output)
			return true;
	return false;
}

/* Inputs of one level alone go to the next. Those of L0 stay there if the next has tables, since it would take part. */
static void settle_level(struct forecast_job *job, const struct manifest *manifest)
{
	const struct family *family = manifest_family_named(manifest, "default");

	if (!family || job->output || job->context.level != job->from)
		return;
	if (job->from || !family->tables[first_in_use(family, 1)])
		job->context.level = output_level(family, job->from);
}

/* A thread with no name may work for any job, and may change jobs between two tables. */
static struct forecast_job *job_of_stranger(struct forecast *forecast, const struct manifest *manifest,
					    const struct new_table *table)
{
	struct forecast_job *flush = NULL, *waiting = NULL;

	for (struct forecast_job *job = forecast->jobs; job < end_of(forecast); job++) {
		if (job->context.kind == CONTEXT_FLUSH)
			flush = job;
		else if (is_compaction(job) && !is_writing(job, table) && (!waiting || job->thread == table->thread))
			waiting = job;
	}
	bool flush_waits =
		flush ? !is_writing(flush, table) : forecast->newest_wal > manifest_state(manifest).oldest_wal;
	if (waiting && (!flush_waits || (waiting->input && waiting->thread == table->thread))) {
		settle_level(waiting, manifest);
		return waiting;
	}
	if (!flush_waits)
		return begin(forecast, likeliest_compaction(forecast, manifest));
	return flush ?: begin(forecast, (struct forecast_job){.context = {CONTEXT_FLUSH, 0}});
}

static struct forecast_job *job_of(struct forecast *forecast, const struct manifest *manifest,
				   const struct new_table *table)
{
	for (struct forecast_job *job = forecast->jobs; job < end_of(forecast); job++)
		if (job->output == table->number)
			return job;
	if (table->thread_kind != CONTEXT_COMPACTION)
		return job_of_stranger(forecast, manifest, table);
	for (struct forecast_job *job = forecast->jobs; job < end_of(forecast); job++)
		if (is_compaction(job) && job->thread == table->thread && (table->thread || !is_writing(job, table)))
			return job;

	size_t count;
	const struct family *families = manifest_families(manifest, &count);
	for (const struct family *family = families; family < families + count; family++) {
		uint32_t inputs = merged_within_l0(forecast, family);

		if (inputs)
			return begin(forecast,
				     (struct forecast_job){{CONTEXT_COMPACTION, 0}, family->id, .l0_inputs = inputs});
	}
	return begin(forecast, likeliest_compaction(forecast, manifest));
}

struct forecast_job forecast_table(struct forecast *forecast, const struct manifest *manifest,
				   const struct new_table *table, int64_t now)
{
	drop_lapsed(forecast, now);
	struct forecast_job *job = job_of(forecast, manifest, table);

	job->output = table->number;
	job->thread = table->thread;
	job->seen_at = now;
	return *job;
}
