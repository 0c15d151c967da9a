/* keigoctl profile: measures the devices and the workload, and prints a configuration. */
#include "common/units.h"
#include "ctl/command.h"
#include "ctl/curves.h"
#include "ctl/remote.h"
#include "ctl/terminal.h"
#include "profiler/advice.h"
#include "profiler/survey.h"
#include "profiler/sweep.h"
#include "profiler/writer_counts.h"

#include <errno.h>
#include <libgen.h>
#include <string.h>
#include <sys/statvfs.h>
#include <unistd.h>

struct request {
	/* The tiers come from one of these three, or else from the mount. */
	const char *config_file, *saved_profile;
	char *tier_flags[MAX_DEVICES];
	unsigned tier_flag_count;
	uint32_t cache_flags; /* which of them are --cache */
	bool accept_loss;

	const char *db_bench_directory, *save_file, *svg_file;
	int64_t duration;
	unsigned background_threads;
	struct sweep_settings sweep;

	bool uses_mount;
	struct mount mount;
};

static int option_apply(struct request *request, int option, struct error *error)
{
	switch (option) {
	case 'c':
		request->config_file = optarg;
		return 0;
	case 't':
	case 'C':
		if (request->tier_flag_count == MAX_DEVICES)
			return error_set(error, -EINVAL, "more than %d devices", MAX_DEVICES);
		request->cache_flags |= (uint32_t)(option == 'C') << request->tier_flag_count;
		request->tier_flags[request->tier_flag_count++] = optarg;
		return 0;
	case 'a':
		request->accept_loss = true;
		return 0;
	case 'f':
		request->saved_profile = optarg;
		return 0;
	case 'b':
		request->db_bench_directory = optarg;
		return 0;
	case 's':
		request->save_file = optarg;
		return 0;
	case 'g':
		request->svg_file = optarg;
		return 0;
	case 'd':
		return duration_parse(optarg, &request->duration, error);
	case 'j':
		return count_parse(optarg, 1, 256, &request->background_threads, error);
	case 'n':
		return count_parse(optarg, 1, MAX_PROFILED_THREADS, &request->sweep.max_threads, error);
	case 'p':
		return count_parse(optarg, 1, MAX_PASSES, &request->sweep.passes, error);
	default:
		return size_parse(optarg, &request->sweep.scratch, error);
	}
}

static int request_parse(struct request *request, struct invocation *invocation)
{
	static const struct option options[] = {
		{"config", required_argument, NULL, 'c'},
		{"tier", required_argument, NULL, 't'},
		{"cache", required_argument, NULL, 'C'},
		{"accept-loss", no_argument, NULL, 'a'},
		{"from", required_argument, NULL, 'f'},
		{"db-bench", required_argument, NULL, 'b'},
		{"background-threads", required_argument, NULL, 'j'},
		{"save", required_argument, NULL, 's'},
		{"svg", required_argument, NULL, 'g'},
		{"duration", required_argument, NULL, 'd'},
		{"max-threads", required_argument, NULL, 'n'},
		{"passes", required_argument, NULL, 'p'},
		{"scratch", required_argument, NULL, 'z'},
		{0},
	};
	struct error error;

	for (int option; (option = command_option(invocation, "c:", options)) != -1;)
		if (option_apply(request, option, &error) < 0)
			return command_misuse(invocation, "%s", error.text);

	int sources = !!request->config_file + !!request->saved_profile + !!request->tier_flag_count;

	if (optind < invocation->argc)
		return command_misuse(invocation, "unexpected \"%s\"", invocation->argv[optind]);
	if (sources > 1)
		return command_misuse(invocation, "give only one of -c, --tier and --from");
	if (request->accept_loss && !request->tier_flag_count)
		return command_misuse(invocation, "--accept-loss goes with --tier");
	if (request->duration < SECOND || request->duration > SECOND * 24 * 3600)
		return command_misuse(invocation, "--duration must be from 1s to 24h");
	request->uses_mount = sources == 0 || invocation->mountpoint;
	return EXIT_DONE;
}

static int fetch_status(void *mount, json_t **status, struct error *error)
{
	return remote_status(mount, status, error);
}

/* For a mount that was started with flags: the same flags again. */
static int config_from_status(json_t *status, struct config **config, struct error *error)
{
	char *flags[MAX_DEVICES];
	unsigned count = 0;
	uint32_t caches = 0;
	json_t *tier, *device;

	FOR_EACH_MEMBER (tier, status, "tiers") {
		FOR_EACH_MEMBER (device, tier, "devices") {
			if (count < MAX_DEVICES && asprintf(&flags[count], "%s=%s", member_text(tier, "name"),
							    member_text(device, "path")) >= 0)
				caches |= (uint32_t)(member_flag(tier, "cache_only") &&
						     !strcmp(member_text(tier, "holds"), "none"))
					  << count++;
		}
	}

	int result = config_from_flags(flags, count, caches, config, error);

	while (count > 0)
		free(flags[--count]);
	if (result < 0)
		return result;
	for (struct tier_config *own = (*config)->tiers; own < (*config)->tiers + (*config)->tier_count; own++)
		own->size =
			(struct amount){AMOUNT_BYTES, (uint64_t)member_number(status_tier(status, own->name), "size")};
	(*config)->state = or_die(protocol_get_name(status, "state"));
	return 0;
}

/* Copies the effect of the mount's --accept-loss, which its file does not show. Without it, the printed configuration
 * would be refused for a volatile tier that has files. */
static void keep_accepted_loss(const json_t *status, struct config *config)
{
	for (struct tier_config *own = config->tiers; own < config->tiers + config->tier_count; own++) {
		const json_t *tier = status_tier(status, own->name);

		own->accept_loss |= member_flag(tier, "volatile") && !member_flag(tier, "cache_only");
	}
}

/* Refuses if a device is absent, since the sweep would write to and measure the disk under its mount point. */
static int check_present(const json_t *status, struct error *error)
{
	const json_t *tier;

	FOR_EACH_MEMBER (tier, status, "tiers")
		if (member_number(tier, "absent_devices") > 0)
			return error_set(error, -ENODEV,
					 "tier \"%s\" is running without a device, so it cannot be measured",
					 member_text(tier, "name"));
	return 0;
}

static int config_find(struct request *request, struct config **config, struct error *error)
{
	AUTO_JSON json_t *status = NULL;

	if (request->config_file)
		return config_load(request->config_file, config, error);
	if (request->tier_flag_count)
		return config_from_flags(request->tier_flags, request->tier_flag_count, request->cache_flags, config,
					 error);

	int result = remote_status(&request->mount, &status, error);

	if (result == 0)
		result = check_present(status, error);
	if (result < 0)
		return result;
	if (*member_text(status, "config"))
		result = config_load(member_text(status, "config"), config, error);
	else
		result = config_from_status(status, config, error);
	if (result == 0)
		keep_accepted_loss(status, *config);
	return result;
}

static int profile_load(struct profile *profile, const char *file, struct error *error)
{
	json_error_t syntax;
	AUTO_JSON json_t *json = json_load_file(file, 0, &syntax);
	struct error cause;

	if (!json && syntax.line < 0)
		return error_set(error, -EINVAL, "%s", syntax.text);
	if (!json)
		return error_set(error, -EINVAL, "%s:%d: %s", file, syntax.line, syntax.text);

	int result = profile_from_json(profile, json, &cause);

	return result < 0 ? error_set(error, result, "%s: %s", file, cause.text) : 0;
}

static int profile_start(struct profile *profile, struct request *request, struct error *error)
{
	struct config *config;

	if (request->saved_profile)
		return profile_load(profile, request->saved_profile, error);

	int result = config_find(request, &config, error);

	if (result < 0)
		return result;
	for (unsigned i = 0; i < config->tier_count; i++)
		config->tiers[i].accept_loss |= request->accept_loss;
	result = survey_tiers(profile, config, error);
	config_destroy(config);
	return result;
}

/* Where to run db_bench: the fastest tier with room, since that is where the measured levels might live. */
static const char *find_room(const struct profile *profile, uint64_t size)
{
	for (unsigned i = 0; i < profile->tier_count; i++) {
		struct statvfs space;

		if (statvfs(profile->tiers[i].site, &space) == 0 && space.f_bavail * space.f_frsize / 2 >= size)
			return profile->tiers[i].site;
	}
	return NULL;
}

static int measure_workload(struct session *session, struct profile *profile, struct request *request, unsigned seconds,
			    struct error *error)
{
	const char *directory = request->db_bench_directory;

	if (!directory && request->uses_mount)
		return writers_from_mount(session, fetch_status, &request->mount, seconds, &profile->workload, error);
	if (!directory)
		directory = find_room(profile, writers_scratch_size(seconds));
	if (!directory)
		return error_set(error, -ENOSPC, "no tier has %s free for db_bench; give --db-bench DIR",
				 SIZE_TEXT(2 * writers_scratch_size(seconds)));
	return writers_from_db_bench(session, directory, seconds, request->background_threads, &profile->workload,
				     error);
}

static void show_progress(void *context, const char *activity, double done, double total)
{
	char label[64];
	struct progress *progress = context;

	snprintf(label, sizeof(label), "%-24s", activity);
	progress->label = label;
	progress_update(progress, (uint64_t)done, (uint64_t)total);
	progress->label = NULL;
}

/* The workload goes first, before the sweep disturbs it. It gets a quarter of the time, or all if nothing is swept. */
static int measure(struct profile *profile, struct request *request, struct error *error)
{
	unsigned tiers = request->saved_profile ? 0 : profile->tier_count;
	unsigned seconds = (unsigned)(request->duration / SECOND), workload_seconds = MAX(seconds / (tiers ? 4 : 1), 1);
	struct progress progress = {.counts_items = true};
	struct session session = {.progress = show_progress, .context = &progress, .seconds = seconds};

	if (!tiers && !request->uses_mount && !request->db_bench_directory)
		return 0;
	request->sweep.seconds = (double)(seconds - workload_seconds) / MAX(tiers, 1);
	session_begin(&session);

	int result = measure_workload(&session, profile, request, workload_seconds, error);

	for (unsigned i = 0; result == 0 && i < tiers; i++)
		result = sweep_tier(&session, &request->sweep, &profile->tiers[i], error);
	progress_clear(&progress);
	session_end(&session);
	return result;
}

/* Checks an output file up front, so that a mistyped path does not waste minutes of measuring. */
static int check_writable(const char *file, struct error *error)
{
	AUTO_FREE char *copy = file ? or_die(strdup(file)) : NULL;

	if (!file || access(file, W_OK) == 0 || (errno == ENOENT && access(dirname(copy), W_OK) == 0))
		return 0;
	return error_set(error, -errno, "cannot write %s: %m", file);
}

static int save_json(const char *file, const json_t *json, struct error *error)
{
	if (file && json_dump_file(json, file, JSON_INDENT(1) | JSON_REAL_PRECISION(12)) < 0)
		return error_set(error, -EIO, "cannot write %s: %m", file);
	return 0;
}

static int save_svg(const char *file, const struct profile *profile, const struct plan *plan, struct error *error)
{
	if (!file)
		return 0;

	FILE *out = fopen(file, "we");
	bool written = out && advice_write_svg(out, profile, plan) == 0 && !ferror(out);

	if (!out || fclose(out) != 0 || !written)
		return error_set(error, -EIO, "cannot write %s: %m", file);
	return 0;
}

static int present(const struct profile *profile, const struct request *request, bool as_json, struct error *error)
{
	struct plan plan = plan_make(profile);
	AUTO_JSON json_t *json = profile_to_json(profile);
	AUTO_FREE char *configuration = NULL;
	struct error warnings[MAX_WARNINGS];
	int result = advice_configuration(profile, &plan, &configuration, error);

	if (result < 0)
		return result;
	if (!json)
		return error_set(error, -EILSEQ, "a configuration cannot name a path that is not UTF-8");
	json_object_set_new(json, "plan", advice_to_json(profile, &plan));
	json_object_set_new(json, "configuration", json_string(configuration));
	if (as_json) {
		print_json(json);
	} else {
		curves_print(profile, &plan);
		fputs(configuration, stdout);
	}
	fflush(stdout);
	for (unsigned i = 0; i < profile->tier_count; i++)
		for (unsigned j = 0, count = advice_warnings(profile, &plan, i, warnings); j < count; j++)
			command_warn("%s", warnings[j].text);
	result = save_json(request->save_file, json, error);
	return result < 0 ? result : save_svg(request->svg_file, profile, &plan, error);
}

static int run_profile(struct invocation *invocation)
{
	struct request request = {
		.duration = 120 * SECOND,
		.background_threads = 4,
		.sweep = {.max_threads = 16, .passes = 3, .scratch = GIB},
	};
	struct profile profile = {0};
	struct error error;
	int result = request_parse(&request, invocation);

	if (result != EXIT_DONE)
		return result;
	if (request.uses_mount && remote_find(invocation->mountpoint, NULL, &request.mount, &error) < 0)
		return command_fail("%s%s", error.text,
				    invocation->mountpoint ? ""
							   : "; or name the tiers with -c FILE or --tier NAME=DIR");
	result = check_writable(request.save_file, &error);
	if (result == 0)
		result = check_writable(request.svg_file, &error);
	if (result == 0)
		result = profile_start(&profile, &request, &error);
	if (result == 0)
		result = measure(&profile, &request, &error);
	if (result == 0)
		result = present(&profile, &request, invocation->json, &error);
	profile_clear(&profile);
	return result < 0 ? command_fail("%s", error.text) : EXIT_DONE;
}

const struct command profile_command = {
	.name = "profile",
	.arguments = "[-c FILE | --tier SPEC... | --from FILE] [OPTION]...",
	.summary = "Measure devices and workload, and print a configuration",
	.help = "Sweeps each tier with fio, on scratch files. Counts the writers of each LSM\n"
		"level on the mount, under your own workload, or else in a run of db_bench.\n"
		"The tiers are the mount's unless -c, --tier or --from names them.\n\n"
		"Options:\n"
		"  -c, --config FILE        take the tiers and other settings from FILE\n"
		"  --tier NAME=DIR[:SIZE]   a tier; fastest first\n"
		"  --cache NAME=DIR[:SIZE]  a tier that holds only copies, and stays so\n"
		"  --accept-loss            let a volatile --tier keep files\n"
		"  --from FILE              plan from saved measurements\n"
		"  --db-bench DIR           count writers with db_bench, run below DIR\n"
		"  --background-threads N   for db_bench (4)\n"
		"  --duration TIME          of all measuring (2min)\n"
		"  --max-threads N          the end of the sweep (16)\n"
		"  --passes N               over the sweep; the median counts (3)\n"
		"  --scratch SIZE           of the sweep's files on each tier (1G)\n"
		"  --save FILE              write the measurements as JSON\n"
		"  --svg FILE               draw the curves\n\n"
		"Examples:\n"
		"  keigoctl profile --tier fast=/mnt/pmem --tier slow=/mnt/ssd >db.conf\n"
		"  keigoctl -m /mnt/db profile --save db.json --svg db.svg\n"
		"  keigoctl profile --from db.json --db-bench /tmp --background-threads 8\n",
	.run = run_profile,
};
