#include "daemon/control/report.h"

#include "daemon/cache/extents.h"
#include "daemon/clients/client_table.h"
#include "daemon/control/notices.h"
#include "daemon/core/heat.h"
#include "daemon/core/space.h"
#include "daemon/io/table_route.h"
#include "daemon/move/mover.h"
#include "daemon/move/plan.h"
#include "daemon/move/snapshot.h"
#include "daemon/move/tick.h"
#include "daemon/names/engine.h"
#include "daemon/names/paths.h"
#include "daemon/watch/watch.h"
#include "policy/placement.h"

#include <inttypes.h>
#include <stdarg.h>
#include <string.h>
#include <unistd.h>

PRINTF(2, 3) static void add_problem(struct volume_report *report, const char *format, ...)
{
	va_list arguments;

	if (report->problem_count == MAX_PROBLEMS)
		return;
	va_start(arguments, format);
	vsnprintf(report->problems[report->problem_count++], REASON_SIZE, format, arguments);
	va_end(arguments);
}

static void report_device(const struct volume *volume, const struct drive *drive, unsigned tier,
			  struct volume_report *report)
{
	const struct device *device = drive->device;
	const char *trouble = drive_trouble(drive, clock_now());
	struct device_report *out = &report->devices[report->device_count++];
	struct extents_usage extents = extents_usage(volume, drive);

	*out = (struct device_report){
		.path = device->path,
		.driver = device_driver_name(device),
		.tier = tier,
		.is_volatile = device->is_volatile,
		.is_dax = device->is_dax,
		.is_remote = device->is_remote,
		.has_direct_io = device->has_direct_io,
		.used = drive->used,
		.cached = drive->cached,
	};
	report->tiers[tier].is_volatile |= device->is_volatile;
	report->tiers[tier].cached_blocks += extents.live;
	report->block_index_bytes += extents.index_bytes;
	report->tiers[tier].stranded += drive->stranded;
	report->tiers[tier].held += drive->stranded;
	report->tiers[tier].is_bucket = device->bucket;
	if (device->bucket)
		bucket_usage(device->bucket, &report->tiers[tier].bucket);
	if (report->tiers[tier].bucket.cannot_delete && !trouble)
		add_problem(report, "tier \"%s\" cannot delete objects: %s", drive->tier->name,
			    bucket_last_failure(device->bucket));
	if (trouble) {
		snprintf(out->trouble, sizeof(out->trouble), "%s", trouble);
		add_problem(report, "tier \"%s\" takes no new files or moves (%s): %s", drive->tier->name, device->path,
			    trouble);
	}
}

static void report_tier(struct volume *volume, const struct snapshot *snapshot, unsigned index,
			struct volume_report *report)
{
	const struct tier *tier = snapshot->layout->tiers[index];
	const struct tier_view *view = &snapshot->view.tiers[index];
	struct tier_report *out = &report->tiers[index];

	snprintf(out->name, sizeof(out->name), "%s", tier->name);
	out->holds = view->holds;
	out->cache_only = !view->keeps_files;
	out->draining = view->draining;
	out->absent = !tier->devices;
	out->size = space_of_tier(volume, snapshot->layout, index).configured;
	out->free = view->free;
	out->used = view->used;
	out->cached = view->cached;
	out->cache_limit = view->cache_limit;
	out->wal_reserve = view->wal_reserve;
	out->hit_ratio = tier->hit_ratio;
	out->read_evidence = disk_reads_evidence(volume, tier);
	out->busy = view->busy;
	out->writers = view->writers;
	out->writer_limit = view->writer_limit;
	for (unsigned i = 0; i < TIER_COUNTER_COUNT; i++)
		out->counters[i] = tier->counters[i];
	for (unsigned kind = 0; kind < LATENCY_KINDS; kind++) {
		out->latency[kind].nanoseconds = tier->latency[kind].nanoseconds;
		for (unsigned i = 0; i < LATENCY_BUCKETS; i++)
			out->latency[kind].buckets[i] = tier->latency[kind].buckets[i];
	}
	for (uint32_t rest = tier->devices; rest; rest &= rest - 1)
		report_device(volume, volume_first_drive(volume, rest), index, report);
	out->backlog = out->is_bucket ? plan_backlog(volume, snapshot, index) : 0;
}

static void add_usage(struct tier_report *tier, const struct file_view *file, struct usage usage)
{
	struct usage *sums[] = {&tier->roles[file->role], file->level == NO_LEVEL ? NULL : &tier->levels[file->level]};

	for (size_t i = 0; i < ARRAY_SIZE(sums) && sums[i]; i++) {
		sums[i]->files += usage.files;
		sums[i]->bytes += usage.bytes;
		sums[i]->cached += usage.cached;
		sums[i]->heat += usage.heat;
	}
}

static void report_usage(const struct snapshot *snapshot, size_t index, struct volume_report *report)
{
	const struct file_view *file = &snapshot->files[index];
	struct node *node = snapshot->nodes.nodes[index];
	struct tier_report *home = &report->tiers[file->home];

	add_usage(home, file, (struct usage){.files = 1, .bytes = file->size});
	add_usage(&report->tiers[__builtin_ctz(file->copies | 1U << file->home)], file,
		  (struct usage){.heat = file->heat});
	for (int tier = 0; tier < file->home; tier++) {
		LOCKED(&node->lock);
		add_usage(&report->tiers[tier], file,
			  (struct usage){.cached = extents_share(node, snapshot->layout->tiers[tier]).bytes});
	}
	home->held += file->held && role_is_immutable(file->role) ? file->size : 0;
	home->spilled += placement_is_spilled(&snapshot->view, file) ? file->size : 0;
}

/* Not from the snapshot, which lacks the files of a device that was given up. */
static void report_damage(struct volume *volume, struct volume_report *report)
{
	static const char *const kinds[] = {"lost its bytes", "failed a sync", "failed its checksum"};
	struct node *examples[ARRAY_SIZE(kinds)] = {0};
	size_t counts[ARRAY_SIZE(kinds)] = {0};
	AUTO_NODES struct node_list all = {0};
	char path[PATH_MAX];

	if (node_list_all(volume, &all) < 0)
		add_problem(report, "out of memory: cannot look for damaged files");
	for (size_t i = 0; i < all.count; i++) {
		struct node *node = all.nodes[i];

		LOCKED(&node->lock);
		if (!node->record.links && !node->home)
			continue;
		bool damaged[] = {node->missing || node->place.move_error == -ENOENT, node->durability.error,
				  node->place.move_error == -EBADMSG};
		for (size_t kind = 0; kind < ARRAY_SIZE(kinds); kind++) {
			counts[kind] += damaged[kind];
			examples[kind] = damaged[kind] ? node : examples[kind];
		}
	}
	for (size_t kind = 0; kind < ARRAY_SIZE(kinds); kind++)
		if (counts[kind])
			add_problem(report, "%.150s has %s (%zu such in all); see \"keigoctl scrub\" and the log",
				    paths_of(volume, examples[kind], path), kinds[kind], counts[kind]);
}

/* The last tier that keeps files has nowhere to send them. */
static void report_fullness(const struct snapshot *snapshot, struct volume_report *report)
{
	for (unsigned i = snapshot->view.tier_count; i-- > 0;) {
		const struct tier_view *tier = &snapshot->view.tiers[i];

		if (!tier->keeps_files || tier->draining)
			continue;
		if (tier->free + tier->cached < MAX(report->tiers[i].size / 50, MIB))
			add_problem(
				report,
				"tier \"%s\" is full, so no file can move down to it; free some space or add a tier",
				report->tiers[i].name);
		return;
	}
}

static struct loss_report loss_of(const struct store *store, uint32_t devices, const struct tier_report *tier)
{
	struct loss_report loss = {.map = store->map_devices & devices, .labels = devices >> store->anchor->index & 1};

	for (enum role role = 0; role < ROLE_COUNT; role++) {
		loss.files += tier->roles[role].files;
		loss.bytes += tier->roles[role].bytes;
	}
	return loss;
}

static void report_exposure(const struct tier_report *tier, struct volume_report *report)
{
	const struct loss_report *loss = &tier->loss;

	if (loss->files)
		add_problem(report,
			    "tier \"%s\" is a cache but still has the only copy of %" PRIu64
			    " file%s; each moves off once another tier has room and no WAL is being written to it",
			    tier->name, loss->files, loss->files == 1 ? "" : "s");
	if (loss->map || loss->labels)
		add_problem(report,
			    "tier \"%s\" is a cache but still has the %s; mend the cause that is in the log, then "
			    "reload or mount again",
			    tier->name, loss->map ? "map" : "labels");
}

static void report_absences(struct store *store, const struct layout *layout, struct volume_report *report)
{
	LOCKED(&store->absences_lock);
	for (const struct absence *absence = store->absences; absence < store->absences + store->absence_count;
	     absence++) {
		int tier = layout_find(layout, absence->tier);

		if (tier < 0)
			continue;
		report->tiers[tier].absent_devices++;
		add_problem(report, "%s", absence->text);
	}
}

/* A cache tier's disk may vanish, so it is a problem if it has the only copy of anything. */
static void report_losses(struct volume *volume, const struct layout *layout, struct volume_report *report)
{
	for (unsigned i = 0; i < layout->count; i++) {
		struct tier_report *tier = &report->tiers[i];

		tier->loss = loss_of(volume->store, layout->tiers[i]->devices, tier);
		if (tier->cache_only)
			report_exposure(tier, report);
	}
	report_absences(volume->store, layout, report);
}

static void report_problems(struct volume *volume, const struct snapshot *snapshot, struct volume_report *report)
{
	int failure = map_failure(volume->store->map);
	char trouble[REASON_SIZE];

	if (failure)
		add_problem(report,
			    "the map in %s has failed (%s), so no name can change; mount again once its device works",
			    volume->store->state_path, strerror(-failure));
	if (volume->map_has_hung)
		add_problem(report, "the disk of the map in %s does not answer, so no name can change",
			    volume->store->state_path);
	report_losses(volume, snapshot->layout, report);
	report_damage(volume, report);
	report_fullness(snapshot, report);
	report->databases = watch_report(volume, trouble, sizeof(trouble));
	if (trouble[0])
		add_problem(report, "%s", trouble);
}

static void add_notice(void *context, const char *text)
{
	struct volume_report *report = context;

	if (report->notice_count < MAX_NOTICES)
		snprintf(report->notices[report->notice_count++], REASON_SIZE, "%s", text);
}

static void report_routes(struct volume *volume, const struct config *config, struct volume_report *report)
{
	const char *no_passthrough =
		config->passthrough == PASSTHROUGH_OFF ? "passthrough = off" : volume->connection.no_passthrough;

	snprintf(report->no_passthrough, REASON_SIZE, "%s", no_passthrough ? no_passthrough : "");
	snprintf(report->no_direct, REASON_SIZE, "%s", config->direct ? "" : "direct = no");
	report->passthrough_budget = table_route_budget(volume);
	report->served_opens = volume->io.served_opens;
	report->passthrough_opens = volume->io.passed_opens;
	report->open_files = report->served_opens + report->passthrough_opens;
	report->direct_clients = client_table_client_count(volume->client_table);
	report->has_mapped_readers = notices_any_maps_tables(volume);
	report->could_read_directly = notices_could_read_directly(volume);
	report->could_serve_last = !no_passthrough && config->passthrough != PASSTHROUGH_WAL &&
				   (config->passthrough == PASSTHROUGH_ALL || table_route_found_last_quick(volume));
}

static struct writer_report report_writers(const struct writer_load *load)
{
	return (struct writer_report){(double)load->nanoseconds / (double)SECOND, load->bytes};
}

static void report_activity(struct volume *volume, const struct layout *layout, struct volume_report *report)
{
	struct mover_load load;

	mover_load(volume->move.mover, layout, &load);
	report->moves_pending = load.pending;
	report->moves_pending_bytes = load.pending_bytes;
	report->job_count = load.job_count;
	memcpy(report->jobs, load.jobs, sizeof(load.jobs));
	for (unsigned i = 0; i < layout->count; i++) {
		report->tiers[i].moves_pending = load.pending_to[i];
		report->tiers[i].moves_running = load.running_to[i];
	}
	report->stall = volume->place.stall;
	sampler_forecast(client_table_sampler(volume->client_table), &report->forecast);
	report->wal_writers = report_writers(&volume->wal_load);
	for (unsigned level = 0; level < MAX_LEVELS; level++)
		report->level_writers[level] = report_writers(&volume->level_load[level]);
	for (unsigned i = 0; i < VOLUME_COUNTER_COUNT; i++)
		report->counters[i] = volume->counters[i];
}

static void report_identity(struct volume *volume, const struct config *config, struct volume_report *report)
{
	snprintf(report->volume_id, sizeof(report->volume_id), "%s", volume->store->volume_id);
	snprintf(report->config_file, sizeof(report->config_file), "%s", config->file ? config->file : "");
	report->mountpoint = volume->options.mountpoint;
	report->state_path = volume->store->state_path;
	report->pid = getpid();
	report->supervisor = volume->connection.supervisor;
	report->restarts = volume->connection.restarts;
	report->can_resend = volume->connection.can_resend;
	report->uptime = (double)(clock_now() - volume->started) / (double)SECOND;
	report->writer_wait = (double)volume->io.writer_wait / SECOND;
}

/* As fsck counts them: whatever has a name and is no directory. */
static int count_files(struct volume *volume, uint64_t *count)
{
	AUTO_NODES struct node_list all = {0};
	int result = node_list_all(volume, &all);

	for (size_t i = 0; i < all.count; i++)
		*count += !S_ISDIR(all.nodes[i]->type) && node_record(all.nodes[i]).links;
	return result;
}

int report_volume(struct volume *volume, struct volume_report *report)
{
	__attribute__((cleanup(snapshot_release))) struct snapshot snapshot;

	tick_observe(volume);
	engines_catch_up(volume);
	int result = snapshot_take(volume, &snapshot);
	if (result)
		return result;
	memset(report, 0, sizeof(*report));
	report->frozen_for = freeze_time_left(&volume->freeze);
	report->tier_count = snapshot.layout->count;
	for (unsigned i = 0; i < report->tier_count; i++)
		report_tier(volume, &snapshot, i, report);
	for (size_t i = 0; i < snapshot.nodes.count; i++)
		report_usage(&snapshot, i, report);
	report_identity(volume, snapshot.layout->config, report);
	report_routes(volume, snapshot.layout->config, report);
	sampler_set_files(client_table_sampler(volume->client_table), snapshot.files, snapshot.nodes.count);
	report_activity(volume, snapshot.layout, report);
	report_problems(volume, &snapshot, report);
	notices_each(volume, add_notice, report);
	return count_files(volume, &report->files);
}

struct listing {
	struct volume *volume;
	int (*visit)(void *context, const struct file_report *file);
	void *context;
	char backing[PATH_MAX + OBJECT_NAME_SIZE + 16], tag[32];
};

static const char *route_of(const struct node *node)
{
	if (!node->open.count)
		return NULL;
	if (node->cache.granted || node->open.wal_page)
		return "direct";
	return node->open.passed ? "passthrough" : "served";
}

static void describe_place(struct listing *listing, struct node *node, struct file_report *file)
{
	const struct layout *layout = listing->volume->layout;
	struct object_name name = record_object(&node->record, OBJECT_HOME);
	char text[OBJECT_NAME_SIZE];

	file->tier = node->home->tier->name;
	file->stranded = node->space.stranded ? node->space.stranded->tier->name : NULL;
	snprintf(listing->backing, sizeof(listing->backing), "%s/objects/%s", node->home->device->path,
		 object_name_format(text, &name));
	file->backing = listing->backing;
	for (unsigned i = 0; i < layout->count; i++) {
		struct extents_share share = extents_share(node, layout->tiers[i]);

		if (share.is_whole)
			file->copies[file->copy_count++] = layout->tiers[i]->name;
		file->cached_blocks += share.bytes - (share.is_whole ? MIN(share.piece_bytes, share.bytes) : 0);
	}
	file->reads_from = file->copy_count ? file->copies[0] : file->tier;
}

static int list_file(void *context, struct node *node, const char *path)
{
	struct listing *listing = context;

	pthread_mutex_lock(&node->lock);
	struct file_report file = {
		.path = path,
		.id = node->id,
		.size = node->record.size,
		.role = node->record.role,
		.level = node->record.level,
		.pin = node->names.pin ? node->names.pin->name : NULL,
		.context = context_format(listing->tag, sizeof(listing->tag), node->names.tag),
		.route = route_of(node),
		.heat = heat_of(listing->volume, node, clock_now()),
		.missing = node->missing,
	};
	struct device *device = node->home ? node->home->device : NULL;
	struct object_name name = record_object(&node->record, OBJECT_HOME);
	if (node->home)
		describe_place(listing, node, &file);
	pthread_mutex_unlock(&node->lock);
	if (device && device->bucket && bucket_locate(device, &name, listing->backing, sizeof(listing->backing)) < 0)
		file.backing = NULL;
	return listing->visit(listing->context, &file);
}

int report_files(struct volume *volume, const char *path, int (*visit)(void *context, const struct file_report *file),
		 void *context)
{
	struct listing listing = {volume, visit, context};

	tick_observe(volume);
	engines_catch_up(volume);
	return paths_walk(volume, path, list_file, &listing);
}

gid_t report_control_group(struct volume *volume)
{
	return volume_config(volume)->control_group;
}

const char *report_mountpoint(struct volume *volume)
{
	return volume->options.mountpoint;
}
