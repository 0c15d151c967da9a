#include "tests/bench/ycsb/meter.h"

#include <err.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/statvfs.h>

#define SAMPLE_INTERVAL (100 * MILLISECOND)

enum { FIELDS = 8, SECTOR = 512 };
enum { DEVICE_READS = 0, DEVICE_READ_SECTORS = 2, DEVICE_WRITES = 4, DEVICE_WRITTEN_SECTORS = 6 };
enum { CPU_IDLE = 3, CPU_IOWAIT = 4 };

/* The first numbers of the file's first line. */
static void fields_read(const char *path, uint64_t fields[FIELDS])
{
	char line[512];
	FILE *file = fopen(path, "re");

	if (!file || !fgets(line, sizeof(line), file))
		err(1, "%s", path);
	fclose(file);

	char *next = line + strcspn(line, "0123456789");

	for (int i = 0; i < FIELDS; i++)
		fields[i] = strtoull(next, &next, 10);
}

/* The number on the line that starts with `name`. 0 if there is none, as when the file's process has ended. */
static uint64_t named_field_read(const char *path, const char *name)
{
	FILE *file = fopen(path, "re");
	uint64_t value = 0;
	char line[512];

	if (!file)
		return 0;
	while (fgets(line, sizeof(line), file))
		if (strncmp(line, name, strlen(name)) == 0)
			value = strtoull(line + strlen(name), NULL, 10);
	fclose(file);
	return value;
}

static struct reading reading_take(const struct meter *meter)
{
	struct reading reading = {.time = clock_now()};
	uint64_t fields[FIELDS];
	char path[PATH_MAX];

	fields_read("/proc/stat", fields);
	for (int i = 0; i < FIELDS; i++)
		reading.ticks += fields[i];
	reading.idle_ticks = fields[CPU_IDLE] + fields[CPU_IOWAIT];
	if (meter->oom_events)
		reading.oom_kills = named_field_read(meter->oom_events, "oom_kill ");
	if (!meter->device)
		return reading;
	snprintf(path, sizeof(path), "/sys/block/%s/stat", meter->device);
	fields_read(path, fields);
	reading.reads = fields[DEVICE_READS];
	reading.read_bytes = fields[DEVICE_READ_SECTORS] * SECTOR;
	reading.writes = fields[DEVICE_WRITES];
	reading.written_bytes = fields[DEVICE_WRITTEN_SECTORS] * SECTOR;
	return reading;
}

static void count_set(json_t *result, const char *name, uint64_t count)
{
	json_object_set_new(result, name, json_integer((json_int_t)count));
}

/* Shared anonymous memory counts too: without swap, the kernel can reclaim neither kind. */
static uint64_t anonymous_bytes(const char *pid)
{
	char path[PATH_MAX];

	snprintf(path, sizeof(path), "/proc/%s/status", pid);
	return (named_field_read(path, "RssAnon:") + named_field_read(path, "RssShmem:")) * KIB;
}

/* The children are looked up each time, because the supervisor replaces its worker. */
static uint64_t daemon_bytes(const char *supervisor)
{
	uint64_t bytes = anonymous_bytes(supervisor);
	char path[PATH_MAX], child[16];

	snprintf(path, sizeof(path), "/proc/%s/task/%s/children", supervisor, supervisor);

	FILE *children = fopen(path, "re");

	if (!children)
		err(1, "%s", path);
	while (fscanf(children, "%15s", child) == 1)
		bytes += anonymous_bytes(child);
	fclose(children);
	return bytes;
}

/* The caller holds the lock. */
static void sample_take(struct meter *meter)
{
	struct samples *samples = &meter->samples;
	struct statvfs space = {0};

	if (meter->space && statvfs(meter->space, &space) < 0)
		err(1, "%s", meter->space);
	samples->count++;
	samples->free_bytes_sum += space.f_bavail * space.f_frsize;
	samples->used_bytes_peak = MAX(samples->used_bytes_peak, (space.f_blocks - space.f_bfree) * space.f_frsize);
	if (meter->daemon)
		samples->daemon_bytes_peak = MAX(samples->daemon_bytes_peak, daemon_bytes(meter->daemon));
}

static void *sampler_run(void *argument)
{
	struct meter *meter = argument;

	LOCKED(&meter->lock);
	while (!meter->is_stopped) {
		sample_take(meter);
		cond_wait_until(&meter->stopping, &meter->lock, clock_now() + SAMPLE_INTERVAL);
	}
	return NULL;
}

/* Returns the samples since the last call, of which there is at least one. */
static struct samples samples_collect(struct meter *meter)
{
	LOCKED(&meter->lock);
	sample_take(meter);

	struct samples samples = meter->samples;

	meter->samples = (struct samples){0};
	return samples;
}

bool meter_option_apply(struct meter *meter, int option, const char *value)
{
	if (option == 'D')
		meter->device = value;
	else if (option == 'U')
		meter->space = value;
	else if (option == 'M')
		meter->daemon = value;
	else if (option == 'K')
		meter->oom_events = value;
	else
		return false;
	return true;
}

void meter_start(struct meter *meter)
{
	meter->last = reading_take(meter);
	pthread_mutex_init(&meter->lock, NULL);
	pthread_cond_init(&meter->stopping, NULL);
	if (thread_start(&meter->sampler, "meter", sampler_run, meter) < 0)
		errx(1, "cannot start a thread");
}

void meter_stop(struct meter *meter)
{
	pthread_mutex_lock(&meter->lock);
	meter->is_stopped = true;
	pthread_cond_signal(&meter->stopping);
	pthread_mutex_unlock(&meter->lock);
	pthread_join(meter->sampler, NULL);
}

void meter_report(struct meter *meter, json_t *result)
{
	struct reading last = meter->last, now = reading_take(meter);
	struct samples samples = samples_collect(meter);
	uint64_t ticks = less_or_zero(now.ticks, last.ticks), idle = less_or_zero(now.idle_ticks, last.idle_ticks);

	json_object_set_new(result, "elapsed", json_real((double)(now.time - last.time) / SECOND));
	json_object_set_new(result, "busy", json_real((double)less_or_zero(ticks, idle) / (double)MAX(ticks, 1)));
	if (meter->device) {
		count_set(result, "reads", now.reads - last.reads);
		count_set(result, "read_bytes", now.read_bytes - last.read_bytes);
		count_set(result, "writes", now.writes - last.writes);
		count_set(result, "written_bytes", now.written_bytes - last.written_bytes);
	}
	if (meter->space) {
		count_set(result, "used_bytes", samples.used_bytes_peak);
		count_set(result, "free_bytes", samples.free_bytes_sum / samples.count);
	}
	if (meter->daemon)
		count_set(result, "daemon_bytes", samples.daemon_bytes_peak);
	if (meter->oom_events)
		count_set(result, "oom_kills", now.oom_kills - last.oom_kills);
	meter->last = now;
}
