#include "daemon/io/latency_probe.h"

#include "common/log.h"
#include "common/task.h"
#include "daemon/core/tuning.h"
#include "daemon/host/caller.h"
#include "policy/route.h"

#include <sys/eventfd.h>
#include <unistd.h>

/* Fewer bytes would be read again and again, from the device's own cache. */
#define LEAST_SAMPLE ((uint64_t)ROUTE_TRIAL_READS * OBJECT_ALIGN)

#define SHORTEST_PAUSE SECOND
#define FIRST_PAUSE_IF_SLOW (5 * SECOND)
#define LONGEST_PAUSE (3600 * SECOND)

enum { TRIPS = 64, MOST_TABLES = 64, STRIDE = 1000003 /* a prime */ };

struct echo {
	int there, back;
};

static void answer(void *argument)
{
	const struct echo *echo = argument;
	eventfd_t word = 0;

	while (eventfd_read(echo->there, &word) == 0 && word == 1)
		eventfd_write(echo->back, 1);
}

static int by_duration(const void *a, const void *b)
{
	int64_t left = *(const int64_t *)a, right = *(const int64_t *)b;

	return (left > right) - (left < right);
}

/* The daemon must not call its own mount, so this times what dominates a request: a sleep and a wake-up each way. */
static int64_t time_round_trip(void)
{
	AUTO_CLOSE int there = eventfd(0, EFD_CLOEXEC), back = eventfd(0, EFD_CLOEXEC);
	struct echo echo = {there, back};
	int64_t trips[TRIPS];
	eventfd_t word;
	struct task *task = NULL;

	if (there < 0 || back < 0 || task_start(&task, answer, &echo) < 0)
		return 0;
	for (unsigned i = 0; i < TRIPS; i++) {
		int64_t start = clock_now();

		eventfd_write(there, 1);
		eventfd_read(back, &word);
		trips[i] = clock_now() - start;
	}
	eventfd_write(there, 2);
	task_destroy(task);
	qsort(trips, TRIPS, sizeof(*trips), by_duration);
	return trips[TRIPS / 4];
}

struct sample {
	struct object *tables[MOST_TABLES];
	uint64_t ends[MOST_TABLES]; /* in blocks, as if they were one file */
	unsigned count;
	uint64_t blocks;
};

static void sample_release(struct sample *sample)
{
	for (unsigned i = 0; i < sample->count; i++)
		object_unref(sample->tables[i]);
}

static uint64_t blocks_to_offer(struct node *node, const struct drive *drive)
{
	LOCKED(&node->lock);
	bool fits = node->home == drive && role_is_immutable(node->record.role) && !node->open.writers;

	return fits ? node->record.size / OBJECT_ALIGN : 0;
}

static void sample_take(struct volume *volume, struct drive *drive, struct sample *sample)
{
	AUTO_NODES struct node_list all = {0};

	if (node_list_all(volume, &all) < 0)
		return;
	for (size_t i = 0; i < all.count && sample->count < MOST_TABLES; i++) {
		uint64_t blocks = blocks_to_offer(all.nodes[i], drive);
		struct object_name name = node_object(all.nodes[i], OBJECT_HOME);

		if (!blocks || object_open(drive->device, &name, OBJECT_UNCACHED, &sample->tables[sample->count]) < 0)
			continue;
		sample->blocks += blocks;
		sample->ends[sample->count++] = sample->blocks;
	}
}

static bool read_block(const struct sample *sample, uint64_t block, void *buffer)
{
	unsigned table = 0;

	while (sample->ends[table] <= block)
		table++;
	uint64_t offset = (block - (table ? sample->ends[table - 1] : 0)) * OBJECT_ALIGN;
	return object_read(sample->tables[table], buffer, OBJECT_ALIGN, offset) == OBJECT_ALIGN;
}

/* Stops as soon as the drive has fallen behind, so that a slow one is spared most of the reads. */
static bool run_trial(const struct drive *drive, const struct sample *sample)
{
	AUTO_FREE void *buffer = allocate_aligned(OBJECT_ALIGN, OBJECT_ALIGN);
	int64_t round_trip = time_round_trip(), elapsed = 0;
	unsigned reads = 0;
	bool is_quick = buffer;

	/* The first read of a table may wait for its write-back or its extents, which lookups seldom do. */
	for (unsigned i = 0; i < sample->count && is_quick; i++)
		is_quick = read_block(sample, sample->ends[i] - 1, buffer);
	for (int64_t start = clock_now(); is_quick && reads < ROUTE_TRIAL_READS;) {
		is_quick = read_block(sample, (uint64_t)++reads * STRIDE % sample->blocks, buffer);
		elapsed = clock_now() - start;
		is_quick &= !route_cache_repays(reads, elapsed, round_trip);
	}
	log_info("tier \"%s\": %u reads of %s took %lld us each, and a round trip %lld us; its tables %s",
		 drive->tier->name, reads, drive->device->path, (long long)(elapsed / MAX(reads, 1U) / MICROSECOND),
		 (long long)(round_trip / MICROSECOND), is_quick ? "take passthrough" : "are served and cached");
	return is_quick;
}

static void measure(void *argument)
{
	__attribute__((cleanup(sample_release))) struct sample sample = {0};
	struct latency_probe *probe = argument;

	sample_take(probe->volume, probe->drive, &sample);
	bool has_sample = sample.blocks * OBJECT_ALIGN >= LEAST_SAMPLE;
	bool is_quick = has_sample ? run_trial(probe->drive, &sample) : probe->is_quick;

	LOCKED(&probe->lock);
	if (has_sample && probe->pause && is_quick == probe->is_quick)
		probe->pause = MIN(4 * probe->pause, LONGEST_PAUSE);
	else if (has_sample)
		probe->pause = is_quick ? SHORTEST_PAUSE : FIRST_PAUSE_IF_SLOW;
	probe->is_quick = is_quick;
	probe->ended_at = clock_now();
	probe->is_running = false;
	pthread_cond_broadcast(&probe->ended);
}

/* A drive that was quick is measured again only for another process. The process that is using it keeps it busy, which
 * would make it look slow. */
static bool is_due(const struct latency_probe *probe, struct probe_reader reader)
{
	int64_t since = clock_now() - probe->ended_at;

	if (probe->is_running || since < SHORTEST_PAUSE)
		return false;
	if (!probe->is_quick)
		return since >= probe->pause;
	return (reader.is_starting || since >= probe->pause) && callers_process(reader.thread) != probe->process;
}

void latency_probe_refresh(struct volume *volume, struct drive *drive, struct probe_reader reader)
{
	struct latency_probe *probe = &volume->io.latency_probes[drive->device->index];

	LOCKED(&probe->lock);
	if (drive->used >= LEAST_SAMPLE && is_due(probe, reader)) {
		probe->volume = volume;
		probe->drive = drive;
		probe->process = callers_process(reader.thread);
		probe->awaited_until = clock_now() + OPTIONAL_WORK_WAIT;
		probe->is_running = task_start(&probe->task, measure, probe) == 0;
	}
	while (probe->is_running && cond_wait_until(&probe->ended, &probe->lock, probe->awaited_until))
		continue;
	if (probe->is_running)
		probe->is_quick = false;
}

bool latency_probe_is_quick(const struct volume *volume, const struct drive *drive)
{
	return volume->io.latency_probes[drive->device->index].is_quick;
}

void latency_probes_stop(struct volume *volume)
{
	for (unsigned i = 0; i < MAX_DEVICES; i++)
		task_destroy(volume->io.latency_probes[i].task);
}
