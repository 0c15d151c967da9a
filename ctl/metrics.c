/* keigoctl metrics: a status reply in Prometheus's text format. */
#include "common/counters.h"
#include "ctl/command.h"
#include "ctl/remote.h"
#include "ctl/terminal.h"

#include <errno.h>
#include <math.h>
#include <string.h>
#include <sys/stat.h>
#include <unistd.h>

/* The things that a metric has one sample for. */
enum scope { OF_VOLUME, OF_ROUTE, OF_TIER, OF_DEVICE, OF_REQUEST, OF_ROLE, OF_LEVEL, OF_LATENCY, SCOPE_COUNT };

struct metric {
	enum scope scope;
	const char *name;   /* behind "keigofs_"; a counter's ends in "_total" */
	const char *member; /* of the scope's object; "a.b" looks inside "a" */
	const char *help;
};

/* The daemon's counters need no line here: they come from the tables of counters.h. */
static const struct metric metrics[] = {
	{OF_VOLUME, "healthy", "healthy", "1 unless keigoctl status reports a problem"},
	{OF_VOLUME, "uptime_seconds", "uptime", "Time since the worker started"},
	{OF_VOLUME, "worker_restarts_total", "restarts", "Workers that served this mount before the present one"},
	{OF_VOLUME, "writer_wait_seconds_total", "writer_wait_seconds", "Time that calls on WALs waited for keigofs"},
	{OF_VOLUME, "files", "files", "Files in the volume"},
	{OF_VOLUME, "open_files", "open_files", "Files that are open"},
	{OF_VOLUME, "databases", "databases", "Engine directories recognised"},
	{OF_VOLUME, "moves_pending", "moves.pending", "Moves and copies queued or running"},
	{OF_VOLUME, "moves_pending_bytes", "moves.pending_bytes", "Their size"},
	{OF_VOLUME, "direct_clients", "routes.direct.clients", "Processes on the direct route"},
	{OF_VOLUME, "passthrough_budget_bytes", "routes.passthrough.budget", "Table bytes that passthrough may hold"},
	{OF_VOLUME, "block_index_bytes", "block_index_bytes", "Memory that the extent cache's index takes"},
	{OF_ROUTE, "route_on", "on", "1 if the route can be used"},
	{OF_TIER, "tier_size_bytes", "size", "The tier's size"},
	{OF_TIER, "tier_used_bytes", "used", "Bytes of files whose home is the tier"},
	{OF_TIER, "tier_free_bytes", "free", "Bytes that can be written without evicting from the cache"},
	{OF_TIER, "tier_cached_bytes", "cached", "Bytes in the cache"},
	{OF_TIER, "tier_cached_block_bytes", "cached_blocks", "Bytes of cached extents"},
	{OF_TIER, "tier_spilled_bytes", "spilled", "Bytes here that belong on a faster tier"},
	{OF_TIER, "tier_held_bytes", "held", "Bytes that passthrough descriptors hold in place"},
	{OF_TIER, "tier_hit_ratio", "hit_ratio", "Recent foreground reads served here, of those that got this far"},
	{OF_TIER, "tier_busy_ratio", "busy", "The recent share of time with I/O in flight"},
	{OF_TIER, "tier_writers", "writers", "WALs, flushes, compactions and moves that are writing"},
	{OF_TIER, "tier_writer_limit", "writer_limit", "Writers that the tier takes well; 0 for any number"},
	{OF_TIER, "tier_moves_pending", "moves_pending", "Moves and copies toward the tier"},
	{OF_TIER, "tier_volatile", "volatile", "1 if a reboot empties the tier"},
	{OF_TIER, "tier_cache_only", "cache_only", "1 if the tier has only copies, and keeps no file"},
	{OF_TIER, "tier_absent_devices", "absent_devices", "Devices that the tier runs without"},
	{OF_TIER, "tier_draining", "draining", "1 if the tier takes no more files"},
	{OF_REQUEST, "bucket_requests_total", "count", "Requests to an object store, by kind"},
	{OF_TIER, "bucket_retries_total", "bucket.retries", "Requests that were sent again after a failure"},
	{OF_TIER, "bucket_hedges_total", "bucket.hedges", "Requests that were sent again beside a late one"},
	{OF_TIER, "bucket_sent_bytes_total", "bucket.sent_bytes", "Bytes sent to an object store"},
	{OF_TIER, "bucket_received_bytes_total", "bucket.received_bytes", "Bytes received from an object store"},
	{OF_TIER, "bucket_backlog_bytes", "bucket.backlog_bytes", "Bytes that are due to be uploaded"},
	{OF_TIER, "bucket_deleted_bytes", "bucket.deleted_bytes", "Bytes of deleted files that the store still holds"},
	{OF_TIER, "bucket_local_bytes", "bucket.local_bytes", "Bytes that the store's catalog takes on a local tier"},
	{OF_TIER, "bucket_owner", "bucket.owner", "1 if this copy of the volume may delete objects"},
	{OF_DEVICE, "device_failing", "trouble", "1 while the device is failing or unreachable"},
	{OF_DEVICE, "device_used_bytes", "used", "Bytes of files whose home is the device"},
	{OF_ROLE, "role_bytes", "bytes", "Bytes of files, by tier and role"},
	{OF_ROLE, "role_files", "files", "Files, by tier and role"},
	{OF_LEVEL, "level_bytes", "bytes", "Bytes of tables, by tier and level"},
	{OF_LEVEL, "level_files", "files", "Tables, by tier and level"},
	{OF_LEVEL, "level_cached_bytes", "cached", "Bytes in the cache, by tier and level"},
};

struct exposition {
	FILE *out;
	json_t *subjects[SCOPE_COUNT]; /* each maps a set of labels to the object that they describe */
};

/* `labels` and one more, to be freed. */
static char *with_label(const char *labels, const char *name, const char *value)
{
	char safe[4 * PATH_MAX], *text = NULL;
	size_t size;
	FILE *out = or_die(open_memstream(&text, &size));

	fprintf(out, "%s%s%s=\"", labels, *labels ? "," : "", name);
	for (const char *next = text_escape(safe, sizeof(safe), value); *next; next++)
		fprintf(out, "%s%c", *next == '"' || *next == '\\' ? "\\" : "", *next);
	fputc('"', out);
	return or_die(fclose(out) == 0 ? text : NULL);
}

static void add_subject(json_t *subjects, const char *labels, const char *name, const char *value, json_t *object)
{
	AUTO_FREE char *all = with_label(labels, name, value);

	if (json_object_set(subjects, all, object) < 0)
		or_die(NULL);
}

static void add_members(json_t *subjects, const char *labels, const char *name, json_t *object)
{
	const char *key;
	json_t *member;

	json_object_foreach (object, key, member)
		add_subject(subjects, labels, name, key, member);
}

static void add_requests(json_t *subjects, const char *labels, json_t *requests)
{
	const char *kind;
	json_t *count;

	json_object_foreach (requests, kind, count) {
		AUTO_JSON json_t *subject = or_die(json_pack("{s:O}", "count", count));

		add_subject(subjects, labels, "kind", kind, subject);
	}
}

static void add_tier(json_t **subjects, const char *volume_labels, json_t *tier)
{
	AUTO_FREE char *labels = with_label(volume_labels, "tier", member_text(tier, "name"));
	json_t *element;

	add_subject(subjects[OF_TIER], volume_labels, "tier", member_text(tier, "name"), tier);
	add_requests(subjects[OF_REQUEST], labels, json_object_get(json_object_get(tier, "bucket"), "requests"));
	add_members(subjects[OF_ROLE], labels, "role", json_object_get(tier, "roles"));
	add_members(subjects[OF_LATENCY], labels, "operation", json_object_get(tier, "latency"));
	FOR_EACH_MEMBER (element, tier, "levels")
		add_subject(subjects[OF_LEVEL], labels, "level", show_count(member_number(element, "level")).text,
			    element);
	FOR_EACH_MEMBER (element, tier, "devices") {
		AUTO_FREE char *path = protocol_get_name(element, "path");

		add_subject(subjects[OF_DEVICE], labels, "path", path ? path : "", element);
	}
}

static const json_t *look_up(const json_t *object, const char *member)
{
	for (const char *dot; (dot = strchr(member, '.')); member = dot + 1)
		object = json_object_getn(object, member, dot - member);
	return json_object_get(object, member);
}

static void print_family(FILE *out, const char *name, const char *type, const char *help)
{
	fprintf(out, "# HELP keigofs_%s %s.\n# TYPE keigofs_%s %s\n", name, help, name, type);
}

static void print_metric(const struct exposition *exposition, const struct metric *metric)
{
	bool counts = strcmp(metric->name + less_or_zero(strlen(metric->name), strlen("_total")), "_total") == 0;
	bool is_ratio = strstr(metric->name, "_ratio");
	const char *labels;
	json_t *object;

	print_family(exposition->out, metric->name, counts ? "counter" : "gauge", metric->help);
	json_object_foreach (exposition->subjects[metric->scope], labels, object) {
		const json_t *value = look_up(object, metric->member);
		bool is_set = json_is_true(value) || json_is_string(value);

		/* A ratio with no samples is left out, not reported as 0. */
		if (value && !(is_ratio && json_is_null(value)))
			fprintf(exposition->out, "keigofs_%s{%s} %.15g\n", metric->name, labels,
				json_is_number(value) ? json_number_value(value) : is_set);
	}
}

static void print_counter(const struct exposition *exposition, enum scope scope, const struct counter_info *counter)
{
	char name[128], member[128];

	snprintf(name, sizeof(name), "%s%s_total", scope == OF_TIER ? "tier_" : "", counter->name);
	snprintf(member, sizeof(member), "%s%s", scope == OF_TIER ? "" : "counters.", counter->name);
	print_metric(exposition, &(struct metric){scope, name, member, counter->help});
}

static void print_histogram(FILE *out, const char *labels, const json_t *histogram)
{
	static const char name[] = "keigofs_tier_latency_seconds";
	const json_t *buckets = json_object_get(histogram, "buckets");
	double count = 0;

	for (size_t i = 0; i < json_array_size(buckets); i++) {
		count += json_number_value(json_array_get(buckets, i));
		if (i + 1 < json_array_size(buckets))
			fprintf(out, "%s_bucket{%s,le=\"%.9g\"} %.0f\n", name, labels, ldexp(1e-6, (int)i), count);
	}
	fprintf(out, "%s_bucket{%s,le=\"+Inf\"} %.0f\n", name, labels, count);
	fprintf(out, "%s_sum{%s} %.9f\n", name, labels, member_number(histogram, "seconds"));
	fprintf(out, "%s_count{%s} %.0f\n", name, labels, count);
}

static void print_volume(const struct exposition *exposition)
{
	const char *labels;
	json_t *histogram;

	for (size_t i = 0; i < ARRAY_SIZE(metrics); i++)
		print_metric(exposition, &metrics[i]);
	for (size_t i = 0; i < VOLUME_COUNTER_COUNT; i++)
		print_counter(exposition, OF_VOLUME, &volume_counters[i]);
	for (size_t i = 0; i < TIER_COUNTER_COUNT; i++)
		print_counter(exposition, OF_TIER, &tier_counters[i]);
	print_family(exposition->out, "tier_latency_seconds", "histogram",
		     "Time that the daemon's reads, writes and syncs took on the tier");
	json_object_foreach (exposition->subjects[OF_LATENCY], labels, histogram)
		print_histogram(exposition->out, labels, histogram);
}

/* `status` is NULL if the daemon did not answer. */
static void print_metrics(FILE *out, const char *mountpoint, json_t *status)
{
	AUTO_FREE char *labels = with_label("", "mount", mountpoint);
	struct exposition exposition = {out};
	json_t *tier;

	print_family(out, "up", "gauge", "1 if the mount's daemon answered");
	fprintf(out, "keigofs_up{%s} %d\n", labels, status != NULL);
	if (!status)
		return;
	for (size_t i = 0; i < SCOPE_COUNT; i++)
		exposition.subjects[i] = or_die(json_object());
	add_subject(exposition.subjects[OF_VOLUME], "", "mount", mountpoint, status);
	add_members(exposition.subjects[OF_ROUTE], labels, "route", json_object_get(status, "routes"));
	FOR_EACH_MEMBER (tier, status, "tiers")
		add_tier(exposition.subjects, labels, tier);
	print_volume(&exposition);
	for (size_t i = 0; i < SCOPE_COUNT; i++)
		json_decref(exposition.subjects[i]);
}

/* Takes the descriptor. */
static int fill_file(int fd, const char *mountpoint, json_t *status)
{
	FILE *out = or_die(fdopen(fd, "w"));

	print_metrics(out, mountpoint, status);
	int result = fflush(out) == 0 && !ferror(out) && fchmod(fd, 0644) == 0 ? 0 : -errno;
	return fclose(out) == 0 ? result : -errno;
}

/* The temporary name does not end in .prom, so a collector never reads it. */
static int replace_file(const char *file, const char *mountpoint, json_t *status)
{
	char temporary[PATH_MAX];
	struct stat old;

	if (lstat(file, &old) == 0 && !S_ISREG(old.st_mode))
		return command_fail("cannot replace %s: it is not a regular file", file);
	snprintf(temporary, sizeof(temporary), "%s.XXXXXX", file);
	int fd = mkstemp(temporary);
	int result = fd < 0 ? -errno : fill_file(fd, mountpoint, status);
	if (result == 0 && rename(temporary, file) < 0)
		result = -errno;
	if (result < 0 && fd >= 0)
		unlink(temporary);
	return result < 0 ? command_fail("cannot write %s: %s", file, strerror(-result)) : EXIT_DONE;
}

static int run_metrics(struct invocation *invocation)
{
	static const struct option options[] = {{"output", required_argument, NULL, 'o'}, {0}};
	AUTO_JSON json_t *status = NULL;
	const char *file = NULL;
	struct mount mount;
	struct error error;

	while (command_option(invocation, "o:", options) != -1)
		file = optarg;
	if (optind < invocation->argc)
		return command_misuse(invocation, "unexpected argument \"%s\"", invocation->argv[optind]);
	if (invocation->json)
		return command_misuse(invocation, "metrics has no JSON form; status has the same figures");

	if (remote_find(invocation->mountpoint, NULL, &mount, &error) < 0)
		snprintf(mount.point, sizeof(mount.point), "%s", invocation->mountpoint ? invocation->mountpoint : "");
	else if (remote_status(&mount, &status, &error) < 0)
		status = NULL;
	/* Write output even without an answer, or a collector would keep serving the last good figures. */
	int exit_status = status ? EXIT_DONE : command_fail("%s", error.text);
	if (!file)
		print_metrics(stdout, mount.point, status);
	else if (replace_file(file, mount.point, status) != EXIT_DONE)
		return EXIT_FAILED;
	return exit_status;
}

const struct command metrics_command = {
	.name = "metrics",
	.arguments = "[-o FILE]",
	.summary = "Print metrics for Prometheus",
	.help = "If the daemon does not answer, reports keigofs_up 0 and exits with 1.\n\n"
		"Options:\n"
		"  -o, --output FILE   replace FILE in one step, for a textfile collector\n\n"
		"Example:\n"
		"  keigoctl -m /mnt/db metrics -o /var/lib/prometheus/node-exporter/db.prom\n",
	.run = run_metrics,
};
