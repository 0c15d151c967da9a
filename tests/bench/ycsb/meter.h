/* What a phase cost the machine, by the kernel's counts. Each report starts where the last ended, so that no background
 * work falls between two phases. */
#pragma once

#include "common/util.h"

#include <getopt.h>
#include <jansson.h>

/* For getopt_long(), and for the usage of a program that takes them. */
// clang-format off
#define METER_OPTIONS \
	{"device", required_argument, NULL, 'D'}, \
	{"space", required_argument, NULL, 'U'}, \
	{"daemon", required_argument, NULL, 'M'}, \
	{"oom-events", required_argument, NULL, 'K'}
// clang-format on
#define METER_USAGE                                                                                                    \
	"  --device NAME        count each phase's requests to /dev/NAME\n"                                            \
	"  --space DIRECTORY    report its file system's peak use and mean free space\n"                               \
	"  --daemon PID         report the peak anonymous memory of it and its children\n"                             \
	"  --oom-events FILE    count the kills in this file of a memory cgroup\n"

struct reading {
	uint64_t reads, read_bytes, writes, written_bytes;
	uint64_t ticks, idle_ticks; /* of all processors */
	uint64_t oom_kills;
	int64_t time;
};

/* Of what is sampled ten times a second. */
struct samples {
	uint64_t count, free_bytes_sum, used_bytes_peak, daemon_bytes_peak;
};

struct meter {
	/* The options' values; NULL: not given. */
	const char *device, *space, *daemon, *oom_events;

	struct reading last;
	pthread_t sampler;

	/* Guarded by `lock`. */
	pthread_mutex_t lock;
	pthread_cond_t stopping;
	bool is_stopped;
	struct samples samples;
};

/* Returns false if `option` is none of METER_OPTIONS. */
bool meter_option_apply(struct meter *meter, int option, const char *value);

void meter_start(struct meter *meter);
void meter_stop(struct meter *meter);

/* Sets elapsed and busy in `result`. --device adds reads, read_bytes, writes and written_bytes; --space used_bytes and
 * free_bytes; --daemon daemon_bytes; --oom-events oom_kills. */
void meter_report(struct meter *meter, json_t *result);
