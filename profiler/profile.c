#include "profiler/profile.h"

#include <errno.h>
#include <string.h>

enum { FORMAT_VERSION = 1 };

static const char *const driver_names[] = {[DRIVER_AUTO] = "auto", [DRIVER_POSIX] = "posix", [DRIVER_PMEM] = "pmem"};

bool workload_writes_tables(const struct workload_profile *workload)
{
	for (unsigned i = 0; i < workload->level_count; i++)
		if (workload->levels[i].writers > 0)
			return true;
	return false;
}

void profile_clear(struct profile *profile)
{
	for (unsigned t = 0; t < profile->tier_count; t++)
		for (unsigned i = 0; i < profile->tiers[t].path_count; i++)
			free(profile->tiers[t].paths[i]);
	free(profile->other_sections);
	memset(profile, 0, sizeof(*profile));
}

const char *profile_driver_name(enum driver_choice driver)
{
	return driver_names[driver];
}

/* Takes both references, and returns `array` or, after any failure, NULL. */
static json_t *append(json_t *array, json_t *item)
{
	if (json_array_append_new(array, item) == 0)
		return array;
	json_decref(array);
	return NULL;
}

static json_t *curve_to_json(const struct curve *curve)
{
	json_t *points = json_array();

	for (const struct curve_point *point = curve->points; point < curve->points + curve->count; point++)
		points = append(points, json_pack("{si sf sf sf sf}", "threads", (int)point->threads, "bandwidth",
						  point->bandwidth, "low", point->low, "high", point->high, "latency",
						  point->latency));
	return points;
}

static json_t *tier_to_json(const struct tier_profile *tier)
{
	json_t *paths = json_array();

	for (unsigned i = 0; i < tier->path_count; i++)
		paths = append(paths, json_string(tier->paths[i]));
	return json_pack("{ss so ss sI sb sb sb sb ss ss so so sf}", "name", tier->name, "paths", paths, "driver",
			 driver_names[tier->driver], "size", (json_int_t)tier->size, "size_given", tier->size_given,
			 "volatile", tier->is_volatile, "accept_loss", tier->accept_loss, "cache_only", tier->is_cache,
			 "same_disk_as", tier->same_disk_as, "method", tier->method, "reads",
			 curve_to_json(&tier->reads), "writes", curve_to_json(&tier->writes), "sync_latency",
			 tier->sync_latency);
}

static json_t *workload_to_json(const struct workload_profile *workload)
{
	json_t *levels = json_array();

	for (unsigned i = 0; i < workload->level_count; i++) {
		const struct level_profile *level = &workload->levels[i];

		levels = append(levels, json_pack("{si sf sI}", "level", (int)level->level, "writers", level->writers,
						  "bytes", (json_int_t)level->bytes));
	}
	return json_pack("{ss sf sI so}", "source", workload->source, "wal_writers", workload->wal_writers, "wal_bytes",
			 (json_int_t)workload->wal_bytes, "levels", levels);
}

json_t *profile_to_json(const struct profile *profile)
{
	json_t *tiers = json_array();

	for (unsigned i = 0; i < profile->tier_count; i++)
		tiers = append(tiers, tier_to_json(&profile->tiers[i]));
	return json_pack("{si so so ss}", "version", FORMAT_VERSION, "tiers", tiers, "workload",
			 workload_to_json(&profile->workload), "other_sections",
			 profile->other_sections ? profile->other_sections : "");
}

static bool has_items(const json_t *array, size_t most)
{
	return json_array_size(array) >= 1 && json_array_size(array) <= most;
}

/* Rejects control characters, since text from a saved profile is printed and put into a configuration. */
static bool is_plain(const char *text, size_t size)
{
	for (const char *c = text; *c; c++)
		if ((unsigned char)*c < ' ' || *c == '\x7f')
			return false;
	return strlen(text) < size;
}

static bool text_from_json(char *out, size_t size, const char *text)
{
	snprintf(out, size, "%s", text);
	return is_plain(text, size);
}

static bool is_amount(double value)
{
	return value >= 0 && value < 0x1p56; /* so that a sum over all levels fits 64 bits */
}

static bool curve_from_json(struct curve *curve, json_t *points)
{
	if (!has_items(points, MAX_CURVE_POINTS))
		return false;
	for (int previous = 0; curve->count < json_array_size(points); curve->count++) {
		struct curve_point *point = &curve->points[curve->count];
		int threads;

		if (json_unpack(json_array_get(points, curve->count), "{si sF sF sF sF}", "threads", &threads,
				"bandwidth", &point->bandwidth, "low", &point->low, "high", &point->high, "latency",
				&point->latency) < 0)
			return false;
		if (threads <= previous || threads > MAX_PROFILED_THREADS || !is_amount(point->low) ||
		    point->bandwidth < point->low || point->high < point->bandwidth || !is_amount(point->high) ||
		    !is_amount(point->latency))
			return false;
		point->threads = (unsigned)threads;
		previous = threads;
	}
	return true;
}

static bool paths_from_json(struct tier_profile *tier, json_t *paths)
{
	if (!has_items(paths, MAX_DEVICES))
		return false;
	for (size_t i = 0; i < json_array_size(paths); i++) {
		const char *path = json_string_value(json_array_get(paths, i));

		if (!path || !is_plain(path, PATH_MAX))
			return false;
		tier->paths[i] = strdup(path);
		if (!tier->paths[i])
			return false;
		tier->path_count++;
	}
	return true;
}

static bool driver_from_json(struct tier_profile *tier, const char *name)
{
	for (tier->driver = 0; tier->driver < ARRAY_SIZE(driver_names); tier->driver++)
		if (strcmp(name, driver_names[tier->driver]) == 0)
			return true;
	return false;
}

static bool tier_from_json(struct tier_profile *tier, json_t *json)
{
	const char *name, *driver = "auto", *method = "", *twin = "";
	int size_given = true, is_volatile = false, accept_loss = false, is_cache = false;
	json_t *paths, *reads, *writes;
	json_int_t size;

	if (json_unpack(json, "{ss so s?s sI s?b s?b s?b s?b s?s s?s so so sF}", "name", &name, "paths", &paths,
			"driver", &driver, "size", &size, "size_given", &size_given, "volatile", &is_volatile,
			"accept_loss", &accept_loss, "cache_only", &is_cache, "same_disk_as", &twin, "method", &method,
			"reads", &reads, "writes", &writes, "sync_latency", &tier->sync_latency) < 0)
		return false;
	tier->size = (uint64_t)size;
	tier->size_given = size_given;
	tier->is_volatile = is_volatile;
	tier->accept_loss = accept_loss;
	tier->is_cache = is_cache;
	return size > 0 && is_amount(tier->sync_latency) && text_from_json(tier->name, sizeof(tier->name), name) &&
	       text_from_json(tier->same_disk_as, sizeof(tier->same_disk_as), twin) &&
	       text_from_json(tier->method, sizeof(tier->method), method) && driver_from_json(tier, driver) &&
	       paths_from_json(tier, paths) && curve_from_json(&tier->reads, reads) &&
	       curve_from_json(&tier->writes, writes);
}

static bool levels_from_json(struct workload_profile *workload, json_t *levels)
{
	if (!has_items(levels, MAX_LEVELS))
		return false;
	for (int previous = -1; workload->level_count < json_array_size(levels); workload->level_count++) {
		double writers, bytes;
		int level;

		if (json_unpack(json_array_get(levels, workload->level_count), "{si sF sF}", "level", &level, "writers",
				&writers, "bytes", &bytes) < 0)
			return false;
		if (level <= previous || level >= MAX_LEVELS || !is_amount(writers) || !is_amount(bytes))
			return false;
		workload->levels[workload->level_count] = (struct level_profile){level, writers, (uint64_t)bytes};
		previous = level;
	}
	return workload->levels[0].level == 0;
}

static bool workload_from_json(struct workload_profile *workload, json_t *json)
{
	const char *source;
	double wal_bytes;
	json_t *levels;

	if (json_unpack(json, "{ss sF sF so}", "source", &source, "wal_writers", &workload->wal_writers, "wal_bytes",
			&wal_bytes, "levels", &levels) < 0 ||
	    !is_amount(workload->wal_writers) || !is_amount(wal_bytes))
		return false;
	workload->wal_bytes = (uint64_t)wal_bytes;
	return text_from_json(workload->source, sizeof(workload->source), source) && levels_from_json(workload, levels);
}

int profile_from_json(struct profile *profile, json_t *json, struct error *error)
{
	const char *other_sections = "";
	json_t *tiers, *workload;
	int version;

	if (json_unpack(json, "{si so so s?s}", "version", &version, "tiers", &tiers, "workload", &workload,
			"other_sections", &other_sections) < 0)
		return error_set(error, -EINVAL, "this is not a profile; \"keigoctl profile --save\" writes one");
	if (version != FORMAT_VERSION)
		return error_set(error, -EINVAL, "the profile has format %d, and this keigoctl reads %d; measure again",
				 version, FORMAT_VERSION);
	if (!has_items(tiers, MAX_TIERS))
		return error_set(error, -EINVAL, "a profile has 1 to %d tiers", MAX_TIERS);
	for (unsigned i = 0; i < json_array_size(tiers); i++) {
		profile->tier_count++;
		if (!tier_from_json(&profile->tiers[i], json_array_get(tiers, i)))
			return error_set(error, -EINVAL, "tier %u has a missing or impossible value", i + 1);
	}
	if (!workload_from_json(&profile->workload, workload))
		return error_set(error, -EINVAL, "the workload has a missing or impossible value");
	profile->other_sections = strdup(other_sections);
	return profile->other_sections ? 0 : error_set(error, -ENOMEM, "out of memory");
}
