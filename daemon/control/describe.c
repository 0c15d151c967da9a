#include "daemon/control/describe.h"

#include <math.h>

/* An object or array under construction. It turns NULL at the first failure and stays so, and so does its parent. */
static void put(json_t **parent, const char *key, json_t *value)
{
	if ((key ? json_object_set_new(*parent, key, value) : json_array_append_new(*parent, value)) < 0) {
		json_decref(*parent);
		*parent = NULL;
	}
}

static void append(json_t **array, json_t *value)
{
	put(array, NULL, value);
}

static void put_count(json_t **object, const char *key, uint64_t count)
{
	put(object, key, json_integer((json_int_t)MIN(count, INT64_MAX)));
}

/* A negative value is an unknown one. */
static void put_real(json_t **object, const char *key, double value)
{
	put(object, key, isfinite(value) && value >= 0 ? json_real(value) : json_null());
}

static void put_flag(json_t **object, const char *key, bool flag)
{
	put(object, key, json_boolean(flag));
}

/* An empty text is an absent one. */
static void put_text(json_t **object, const char *key, const char *text)
{
	if (protocol_set_name(*object, key, text && *text ? text : NULL) < 0)
		put(object, key, NULL);
}

static void put_counters(json_t **object, const struct counter_info *infos, const uint64_t *values, size_t count)
{
	for (size_t i = 0; i < count; i++)
		put_count(object, infos[i].name, values[i]);
}

static json_t *describe_usage(const struct usage *usage, int level)
{
	json_t *object = json_object();

	if (level != NO_LEVEL)
		put_count(&object, "level", level);
	put_count(&object, "files", usage->files);
	put_count(&object, "bytes", usage->bytes);
	put_count(&object, "cached", usage->cached);
	put_real(&object, "heat", usage->heat);
	return object;
}

static void put_contents(json_t **object, const struct tier_report *tier)
{
	json_t *roles = json_object(), *levels = json_array();

	for (enum role role = 0; role < ROLE_COUNT; role++)
		put(&roles, role_name(role), describe_usage(&tier->roles[role], NO_LEVEL));
	for (int level = 0; level < MAX_LEVELS; level++)
		if (tier->levels[level].files || tier->levels[level].cached)
			append(&levels, describe_usage(&tier->levels[level], level));
	put(object, "roles", roles);
	put(object, "levels", levels);
}

static json_t *describe_histogram(const struct latency_report *latency)
{
	json_t *object = json_object(), *buckets = json_array();
	uint64_t count = 0;

	for (size_t i = 0; i < LATENCY_BUCKETS; i++) {
		append(&buckets, json_integer((json_int_t)latency->buckets[i]));
		count += latency->buckets[i];
	}
	put_count(&object, "count", count);
	put_real(&object, "seconds", (double)latency->nanoseconds / SECOND);
	put(&object, "buckets", buckets);
	return object;
}

static json_t *describe_latency(const struct tier_report *tier)
{
	json_t *object = json_object();

	put(&object, "read", describe_histogram(&tier->latency[LATENCY_READ]));
	put(&object, "write", describe_histogram(&tier->latency[LATENCY_WRITE]));
	put(&object, "sync", describe_histogram(&tier->latency[LATENCY_SYNC]));
	return object;
}

static json_t *describe_device(const struct device_report *device)
{
	json_t *object = json_object();

	put_text(&object, "path", device->path);
	put_text(&object, "driver", device->driver);
	put_flag(&object, "volatile", device->is_volatile);
	put_flag(&object, "dax", device->is_dax);
	put_flag(&object, "remote", device->is_remote);
	put_flag(&object, "direct_io", device->has_direct_io);
	put_count(&object, "used", device->used);
	put_count(&object, "cached", device->cached);
	put_text(&object, "trouble", device->trouble);
	return object;
}

static json_t *describe_devices(const struct volume_report *report, unsigned tier)
{
	json_t *array = json_array();

	for (unsigned i = 0; i < report->device_count; i++)
		if (report->devices[i].tier == tier)
			append(&array, describe_device(&report->devices[i]));
	return array;
}

static void put_space(json_t **object, const struct tier_report *tier)
{
	put_count(object, "size", tier->size);
	put_count(object, "used", tier->used);
	put_count(object, "cached", tier->cached);
	put_count(object, "free", tier->free);
	put_count(object, "cached_blocks", tier->cached_blocks);
	put_count(object, "cache_limit", tier->cache_limit);
	put_count(object, "wal_reserve", tier->wal_reserve);
	put_count(object, "spilled", tier->spilled);
	put_count(object, "held", tier->held);
	put_count(object, "stranded", tier->stranded);
}

static json_t *describe_loss(const struct loss_report *loss)
{
	json_t *object = json_object();

	put_flag(&object, "harmless", !loss->files && !loss->map);
	put_count(&object, "files", loss->files);
	put_count(&object, "bytes", loss->bytes);
	put_flag(&object, "map", loss->map);
	put_flag(&object, "labels", loss->labels);
	return object;
}

static json_t *describe_bucket(const struct tier_report *tier)
{
	static const char *const kinds[S3_KIND_COUNT] = {
		[S3_GET] = "get", [S3_HEAD] = "head", [S3_PUT] = "put", [S3_LIST] = "list", [S3_DELETE] = "delete"};
	const struct s3_counters *counters = &tier->bucket.counters;
	json_t *object = json_object(), *requests = json_object();

	for (unsigned kind = 0; kind < S3_KIND_COUNT; kind++)
		put_count(&requests, kinds[kind], counters->requests[kind]);
	put(&object, "requests", requests);
	put_count(&object, "retries", counters->retries);
	put_count(&object, "hedges", counters->hedges);
	put_count(&object, "sent_bytes", counters->bytes_sent);
	put_count(&object, "received_bytes", counters->bytes_received);
	put_count(&object, "backlog_bytes", tier->backlog);
	put_count(&object, "deleted_bytes", tier->bucket.deleted_bytes);
	put_count(&object, "local_bytes", tier->bucket.local_bytes);
	put_flag(&object, "owner", tier->bucket.standing == BUCKET_OWNER);
	return object;
}

static json_t *describe_tier(const struct volume_report *report, unsigned index)
{
	static const char *const evidence[] = {[EVIDENCE_LOOKUPS] = "lookups",
					       [EVIDENCE_SHARED_DISK] = "shared_disk",
					       [EVIDENCE_OWN_DISK] = "own_disk"};
	const struct tier_report *tier = &report->tiers[index];
	json_t *object = json_object();
	char holds[HOLDS_TEXT_SIZE];

	put_text(&object, "name", tier->name);
	put_text(&object, "holds", tier->holds.given ? holds_format(holds, sizeof(holds), &tier->holds) : NULL);
	put_flag(&object, "volatile", tier->is_volatile);
	put_flag(&object, "cache_only", tier->cache_only);
	put_flag(&object, "draining", tier->draining);
	put_flag(&object, "absent", tier->absent);
	put_count(&object, "absent_devices", tier->absent_devices);
	put(&object, "loss", describe_loss(&tier->loss));
	put_space(&object, tier);
	put_real(&object, "hit_ratio", tier->hit_ratio);
	put_text(&object, "reads_counted_by", evidence[tier->read_evidence]);
	put_real(&object, "busy", tier->busy);
	put_count(&object, "writers", tier->writers);
	put_count(&object, "writer_limit", tier->writer_limit);
	put_count(&object, "moves_pending", tier->moves_pending);
	put_count(&object, "moves_running", tier->moves_running);
	put_counters(&object, tier_counters, tier->counters, TIER_COUNTER_COUNT);
	put_contents(&object, tier);
	put(&object, "bucket", tier->is_bucket ? describe_bucket(tier) : json_null());
	put(&object, "devices", describe_devices(report, index));
	put(&object, "latency", describe_latency(tier));
	return object;
}

static json_t *describe_route(const char *why_off, const char *key, uint64_t count)
{
	json_t *object = json_object();

	put_flag(&object, "on", !why_off[0]);
	put_text(&object, "reason", why_off);
	put_count(&object, key, count);
	return object;
}

static json_t *describe_routes(const struct volume_report *report)
{
	json_t *object = json_object();
	json_t *passthrough = describe_route(report->no_passthrough, "open_files", report->passthrough_opens);

	put_count(&passthrough, "budget", report->passthrough_budget);
	put(&object, "served", describe_route("", "open_files", report->served_opens));
	put(&object, "passthrough", passthrough);
	put(&object, "direct", describe_route(report->no_direct, "clients", report->direct_clients));
	return object;
}

static json_t *describe_untried(const struct volume_report *report)
{
	json_t *object = json_object();

	put_flag(&object, "direct_reads", report->could_read_directly);
	put_flag(&object, "passthrough_first", report->could_serve_last);
	return object;
}

static json_t *describe_job(const struct volume_report *report, const struct job_report *job)
{
	json_t *object = json_object();

	put_text(&object, "name", job->name);
	put_text(&object, "kind", job->kind);
	put_text(&object, "reason", job->reason);
	put_text(&object, "from", job->from < report->tier_count ? report->tiers[job->from].name : NULL);
	put_text(&object, "to", job->to < report->tier_count ? report->tiers[job->to].name : NULL);
	put_count(&object, "done", job->done);
	put_count(&object, "size", job->size);
	return object;
}

static json_t *describe_moves(const struct volume_report *report)
{
	json_t *object = json_object(), *running = json_array();

	for (unsigned i = 0; i < report->job_count; i++)
		append(&running, describe_job(report, &report->jobs[i]));
	put_count(&object, "pending", report->moves_pending);
	put_count(&object, "pending_bytes", report->moves_pending_bytes);
	put(&object, "running", running);
	return object;
}

static json_t *describe_writer(const struct writer_report *writer, int level)
{
	json_t *object = json_object();

	if (level != NO_LEVEL)
		put_count(&object, "level", level);
	put_real(&object, "seconds", writer->seconds);
	put_count(&object, "bytes", writer->bytes);
	return object;
}

static json_t *describe_writers(const struct volume_report *report)
{
	json_t *object = json_object(), *levels = json_array();

	for (int level = 0; level < MAX_LEVELS; level++)
		if (report->level_writers[level].bytes || report->level_writers[level].seconds > 0)
			append(&levels, describe_writer(&report->level_writers[level], level));
	put(&object, "wal", describe_writer(&report->wal_writers, NO_LEVEL));
	put(&object, "levels", levels);
	return object;
}

static json_t *describe_forecast(const struct size_curve *forecast)
{
	json_t *object = json_object(), *points = json_array();

	for (unsigned i = 0; i < CURVE_POINTS; i++) {
		json_t *point = json_object();

		put_real(&point, "factor", forecast->points[i].factor);
		put_count(&point, "size", forecast->points[i].size);
		put_real(&point, "hit_ratio", forecast->points[i].hit_ratio);
		append(&points, point);
	}
	put_count(&object, "data", forecast->data);
	put_count(&object, "samples", forecast->samples);
	put_real(&object, "sampled_share", forecast->share);
	put(&object, "points", points);
	return object;
}

/* A notice is a standing fact that the operator chose or should know of. Unlike a problem, it calls for no action. */
static void append_notices(json_t **notices, const struct tier_report *tier)
{
	char name[4 * TIER_NAME_SIZE];

	text_escape(name, sizeof(name), tier->name);
	if (tier->is_volatile && tier->cache_only)
		append(notices, json_sprintf("tier \"%s\" is volatile, so it holds cached copies only", name));
	else if (tier->is_volatile)
		append(notices, json_sprintf("tier \"%s\" is volatile: the files on it are lost at a reboot or a power "
					     "cut (accept_loss)",
					     name));
	if (holds_none(&tier->holds) && !tier->cache_only)
		append(notices,
		       json_sprintf("tier \"%s\" keeps files in spite of \"holds = none\", as no other tier can",
				    name));
	if (tier->draining)
		append(notices, json_sprintf("tier \"%s\" is %s and takes no files; \"keigoctl tier undrain %s\" "
					     "puts it back to use",
					     name, tier->used ? "draining" : "drained", name));
}

static void put_health(json_t **object, const struct volume_report *report)
{
	json_t *problems = json_array(), *notices = json_array();

	for (unsigned i = 0; i < report->problem_count; i++)
		append(&problems, protocol_text(report->problems[i]));
	for (unsigned i = 0; i < report->tier_count; i++)
		append_notices(&notices, &report->tiers[i]);
	if (report->frozen_for)
		append(&notices,
		       json_sprintf("the volume is frozen, so changes wait for \"keigoctl thaw\" or for %lld s more",
				    (long long)report->frozen_for / SECOND + 1));
	put_flag(object, "frozen", report->frozen_for);
	for (unsigned i = 0; i < report->notice_count; i++)
		append(&notices, protocol_text(report->notices[i]));
	put_flag(object, "healthy", report->problem_count == 0);
	put(object, "problems", problems);
	put(object, "notices", notices);
}

static void put_identity(json_t **object, const struct volume_report *report)
{
	put_text(object, "version", KEIGOFS_VERSION);
	put_text(object, "volume_id", report->volume_id);
	put_text(object, "config", report->config_file);
	put_text(object, "state", report->state_path);
	put_count(object, "pid", report->pid);
	put_count(object, "supervisor", report->supervisor);
	put_count(object, "restarts", report->restarts);
	put_flag(object, "survives_crash", report->can_resend);
	put_real(object, "uptime", report->uptime);
	put_real(object, "writer_wait_seconds", report->writer_wait);
}

json_t *describe_volume(const struct volume_report *report)
{
	static const char *const stalls[] = {[STALL_NONE] = "none", [STALL_NEAR] = "near", [STALL_NOW] = "now"};
	json_t *object = json_object(), *tiers = json_array(), *counters = json_object();

	for (unsigned i = 0; i < report->tier_count; i++)
		append(&tiers, describe_tier(report, i));
	put_counters(&counters, volume_counters, report->counters, VOLUME_COUNTER_COUNT);

	put_text(&object, "mountpoint", report->mountpoint);
	put_health(&object, report);
	put_identity(&object, report);
	put_count(&object, "files", report->files);
	put_count(&object, "open_files", report->open_files);
	put_count(&object, "databases", report->databases);
	put_text(&object, "stall", stalls[report->stall]);
	put_count(&object, "block_index_bytes", report->block_index_bytes);
	put(&object, "routes", describe_routes(report));
	put_flag(&object, "mapped_readers", report->has_mapped_readers);
	put(&object, "untried", describe_untried(report));
	put(&object, "moves", describe_moves(report));
	put(&object, "writers", describe_writers(report));
	put(&object, "forecast", describe_forecast(&report->forecast));
	put(&object, "counters", counters);
	put(&object, "tiers", tiers);
	return object;
}

json_t *describe_file(const struct file_report *file)
{
	json_t *object = json_object(), *copies = json_array();

	for (unsigned i = 0; i < file->copy_count; i++)
		append(&copies, protocol_text(file->copies[i]));
	put_text(&object, "path", file->path);
	put_text(&object, "role", role_name(file->role));
	put(&object, "level", file->level == NO_LEVEL ? json_null() : json_integer(file->level));
	put_text(&object, "tier", file->tier);
	put(&object, "copies", copies);
	put_text(&object, "backing", file->backing);
	put_count(&object, "id", file->id);
	put_count(&object, "size", file->size);
	put_count(&object, "cached_blocks", file->cached_blocks);
	put_real(&object, "heat", file->heat);
	put_text(&object, "route", file->route);
	put_text(&object, "reads_from", file->reads_from);
	put_text(&object, "stranded", file->stranded);
	put_text(&object, "pin", file->pin);
	put_text(&object, "context", file->context);
	put_flag(&object, "missing", file->missing);
	return object;
}

json_t *describe_finding(const char *path, const char *tier, const char *what, bool repaired)
{
	json_t *object = json_object();

	put_text(&object, "path", path);
	put_text(&object, "tier", tier);
	put_text(&object, "problem", what);
	put_flag(&object, "repaired", repaired);
	return object;
}
