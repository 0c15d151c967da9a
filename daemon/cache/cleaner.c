#include "daemon/cache/cleaner.h"

#include <errno.h>
#include <math.h>

enum {
	LOOKS_TO_CLEAN = 8,
	LOOKS_TO_DROP = 4,
	PROBES_PER_LOOK = 64,
};

#define WORTH_HALF_LIFE (4 * SECOND)

/* A segment, with the class of each record in place of its count. */
struct look {
	uint64_t number;
	struct summary summary;
	struct census census;
};

#define AUTO_LOOK __attribute__((cleanup(look_clear)))

static void look_clear(struct look *look)
{
	summary_clear(&look->summary);
}

static unsigned count_of(const struct cleaner *cleaner, const struct extent *extent)
{
	return extent_count(&cleaner->segments->shared_index->map, extent->key, extent->offset);
}

static unsigned class_of(const struct cleaner *cleaner, uint64_t number, const struct summary_line *line)
{
	const struct segments *segments = cleaner->segments;

	if (erasures_have(cleaner->erasing, line->extent.key.id) ||
	    !shared_index_has(segments->shared_index, &line->extent, segments_position(segments, number, line->at)))
		return CLASS_DEAD;
	enum record_standing standing = segments_standing(segments, &line->extent);
	if (standing != RECORD_LIVE)
		return standing == RECORD_PINNED ? CLASS_PINNED : CLASS_DEAD;
	return line->extent.kept ? CLASS_KEPT : count_of(cleaner, &line->extent);
}

/* The next segment that is not being filled. Failing that, with `seals`, one that is. */
static bool advance(struct cleaner *cleaner, bool seals, uint64_t *number)
{
	struct segments *segments = cleaner->segments;

	for (size_t i = 0; i < segments->count; i++) {
		*number = cleaner->hand++ % segments->count;
		if (segments->states[*number] != SEGMENT_FREE && segments->states[*number] != SEGMENT_OPEN)
			return true;
	}
	if (!seals || !segments->head.is_open)
		return false;
	segments_seal(segments);
	return advance(cleaner, false, number);
}

/* A segment whose summary cannot be read looks dead. Its entries go when readers find them unsound. */
static bool look_next(struct cleaner *cleaner, bool seals, struct look *look)
{
	struct segments *segments = cleaner->segments;
	double size = (double)segments->geometry.segment_size;

	*look = (struct look){0};
	if (!advance(cleaner, seals, &look->number))
		return false;
	int result = log_read_summary(&segments->log, look->number, &look->summary);
	if (result < 0 && result != -ENODATA)
		segments_note_failure(segments, result, "read the cache");
	if (summary_end(&look->summary) > size / 2)
		size = summary_end(&look->summary);
	look->census.shares[CLASS_DEAD] = 1 - summary_end(&look->summary) / size;
	for (size_t i = 0; i < look->summary.count; i++) {
		struct summary_line *line = &look->summary.lines[i];

		line->count = class_of(cleaner, look->number, line);
		look->census.shares[line->count] += (double)extent_record_size(line->extent.length) / size;
	}
	census_blend(&cleaner->census, &look->census, segments->held / segments->geometry.segment_size);
	return true;
}

static double heat_of(const struct look *look)
{
	double heat = 0;

	for (unsigned class = 0; class < CLASSES; class ++)
		heat += look->census.shares[class] * MIN(class, 4U); /* capped: one miss readmits a hot extent */
	return heat;
}

/* The first segment that is worth freeing, or else the coldest of `looks`. */
static bool choose(struct cleaner *cleaner, unsigned looks, bool takes_first, struct look *best)
{
	if (!look_next(cleaner, true, best))
		return false;
	while (--looks && heat_of(best) > 0) {
		AUTO_LOOK struct look other = {0};
		unsigned cutoff = census_cutoff(&cleaner->census);

		if ((takes_first && census_is_worth_freeing(&best->census, cutoff)) ||
		    !look_next(cleaner, false, &other))
			break;
		if (heat_of(&other) < heat_of(best) ||
		    (takes_first && census_is_worth_freeing(&other.census, cutoff))) {
			struct look worse = *best;

			*best = other;
			other = worse;
		}
	}
	return true;
}

static void count_evictions(const struct cleaner *cleaner, const struct look *look, size_t saved)
{
	tier_count(cleaner->segments->drive->tier, TIER_BLOCKS_EVICTED, look->summary.count - saved);
	tier_count(cleaner->segments->drive->tier, TIER_EVICTIONS, 1);
}

bool cleaner_drop(struct cleaner *cleaner)
{
	AUTO_LOOK struct look victim = {0};

	if (!choose(cleaner, LOOKS_TO_DROP, false, &victim))
		return false;
	segments_release(cleaner->segments, victim.number, &victim.summary);
	count_evictions(cleaner, &victim, 0);
	return true;
}

/* Returns how many records it has written. */
static size_t rewrite(struct cleaner *cleaner, const struct look *look, unsigned cutoff, const char *bytes)
{
	size_t saved = 0;

	for (size_t i = 0; i < look->summary.count; i++) {
		const struct summary_line *line = &look->summary.lines[i];
		const struct extent_record *record = (const void *)(bytes + line->at);

		if (line->count <= cutoff || !extent_record_is_sound(record, extent_record_size(line->extent.length)))
			continue;
		if (segments_append(cleaner->segments, &record->extent, record->bytes, line->count) < 0)
			break;
		saved++;
	}
	segments_flush(cleaner->segments);
	return saved;
}

bool cleaner_clean(struct cleaner *cleaner)
{
	struct segments *segments = cleaner->segments;
	AUTO_LOOK struct look victim = {0};
	AUTO_FREE char *bytes = NULL;

	if (!choose(cleaner, LOOKS_TO_CLEAN, true, &victim))
		return false;
	unsigned cutoff = census_cutoff(&cleaner->census);
	if (!census_is_worth_freeing(&victim.census, cutoff))
		return false;
	if (census_share(&victim.census, cutoff) < 0.999) {
		int result = log_read_segment(&segments->log, victim.number, summary_end(&victim.summary), &bytes);
		if (result < 0)
			segments_note_failure(segments, result, "read the cache");
	}
	/* The surviving records are rewritten into the room just freed, even while the cache may not grow. */
	uint64_t limit = segments->limit;
	segments->limit = MAX(limit, (uint64_t)segments->held);
	segments_release(segments, victim.number, &victim.summary);
	count_evictions(cleaner, &victim, bytes ? rewrite(cleaner, &victim, cutoff, bytes) : 0);
	segments->limit = limit;
	return true;
}

static void add_probes(struct cleaner *cleaner, const struct look *look)
{
	unsigned cutoff = MAX(census_cutoff(&cleaner->census), 1U);
	size_t end = MIN(cleaner->probe_count + PROBES_PER_LOOK, (size_t)MOST_PROBES);

	for (size_t i = 0; i < look->summary.count; i++) {
		if (look->summary.lines[i].count > cutoff)
			continue;
		if (cleaner->probe_count < end)
			cleaner->probes[cleaner->probe_count++] = look->summary.lines[i];
	}
}

bool cleaner_survey(struct cleaner *cleaner)
{
	struct segments *segments = cleaner->segments;
	AUTO_LOOK struct look look = {0};

	if (!look_next(cleaner, !segments->live, &look))
		return false;
	for (size_t i = 0; i < look.summary.count; i++) {
		if (segments_standing(segments, &look.summary.lines[i].extent) != RECORD_DEAD) {
			add_probes(cleaner, &look);
			return false;
		}
	}
	segments_release(segments, look.number, &look.summary);
	count_evictions(cleaner, &look, 0);
	return true;
}

/* Once the list of probes is full, its oldest quarter is dropped. */
double cleaner_measure(struct cleaner *cleaner, int64_t now)
{
	int64_t elapsed = now - cleaner->probed_at;
	double kept = exp2(-(double)elapsed / WORTH_HALF_LIFE);
	size_t first = cleaner->probe_count == MOST_PROBES ? MOST_PROBES / 4 : 0, count = 0;

	cleaner->probed_reads *= kept;
	cleaner->probed_byte_seconds *= kept;
	cleaner->probed_at = now;
	for (size_t i = 0; i < cleaner->probe_count; i++) {
		struct summary_line probe = cleaner->probes[i];
		unsigned reads = count_of(cleaner, &probe.extent);

		cleaner->probed_reads += (double)less_or_zero(reads, probe.count);
		cleaner->probed_byte_seconds +=
			(double)extent_record_size(probe.extent.length) * (double)elapsed / SECOND;
		probe.count = reads;
		if (i >= first && reads < EXTENT_HOTTEST)
			cleaner->probes[count++] = probe;
	}
	cleaner->probe_count = count;
	return cleaner->probed_byte_seconds > 0 ? cleaner->probed_reads / cleaner->probed_byte_seconds : 0;
}

void cleaner_halve(struct cleaner *cleaner)
{
	shared_index_halve(cleaner->segments->shared_index);
	census_halve(&cleaner->census);
	for (size_t i = 0; i < cleaner->probe_count; i++)
		cleaner->probes[i].count /= 2;
}
