/* What the volume can say of itself, as plain data. No call here touches a tier, so a hung one delays none. */
#pragma once

#include "common/config.h"
#include "common/counters.h"
#include "daemon/clients/sampler.h"
#include "daemon/core/disk_reads.h"
#include "daemon/move/job_report.h"
#include "policy/view.h"
#include "tiers/bucket/bucket.h"

struct volume;

enum { REASON_SIZE = 256, MAX_PROBLEMS = 16, MAX_NOTICES = 4 };

struct usage {
	uint64_t files, bytes;
	uint64_t cached; /* bytes of such files that this tier caches */
	double heat;	 /* of the files that this tier serves */
};

struct latency_report {
	uint64_t buckets[LATENCY_BUCKETS];
	uint64_t nanoseconds;
};

struct device_report {
	const char *path, *driver; /* good while the volume is */
	unsigned tier;
	bool is_volatile, is_dax, is_remote, has_direct_io;
	uint64_t used, cached;
	char trouble[REASON_SIZE]; /* "" if there is none */
};

/* What would be gone with every device of a tier. */
struct loss_report {
	uint64_t files, bytes;
	bool map, labels;
};

struct tier_report {
	char name[TIER_NAME_SIZE];
	struct holds holds;
	bool cache_only, is_volatile, draining, absent;
	unsigned absent_devices;
	struct loss_report loss;

	uint64_t size, free;
	uint64_t used;		/* files, and `held`; not `cached` */
	uint64_t cached;	/* all that the cache takes */
	uint64_t cached_blocks; /* the bytes of `cached` that are live extents */
	uint64_t cache_limit, wal_reserve;
	uint64_t spilled;  /* bytes here that belong on a faster tier */
	uint64_t held;	   /* tables open by passthrough, and `stranded` */
	uint64_t stranded; /* old copies of moved files that passthrough descriptors still pin */
	struct usage roles[ROLE_COUNT];
	struct usage levels[MAX_LEVELS]; /* tables of a known level */

	double hit_ratio; /* of recent foreground reads; negative if there has been none */
	enum read_evidence read_evidence;
	double busy;
	unsigned writers, writer_limit;
	unsigned moves_pending, moves_running; /* toward this tier; pending includes running */

	bool is_bucket;
	struct bucket_usage bucket;
	uint64_t backlog; /* of a bucket: the bytes that are due to be uploaded */

	uint64_t counters[TIER_COUNTER_COUNT];
	struct latency_report latency[LATENCY_KINDS];
};

/* What the engines' writers have done for one level, or for the WAL. */
struct writer_report {
	double seconds; /* summed over writers: its rate is the mean number of writers */
	uint64_t bytes;
};

struct volume_report {
	char volume_id[37];
	const char *mountpoint, *state_path;
	char config_file[4096]; /* "" with flags */
	pid_t pid, supervisor;
	unsigned restarts;
	bool can_resend;
	double uptime, writer_wait; /* seconds, of this worker */
	uint64_t files, open_files;
	unsigned databases;

	char no_passthrough[REASON_SIZE], no_direct[REASON_SIZE]; /* why the route is off; "" if it is on */
	uint64_t passthrough_budget;
	uint64_t served_opens, passthrough_opens;
	unsigned direct_clients;
	bool has_mapped_readers; /* some engine maps its tables */

	/* Remedies that are not in use, and would work. */
	bool could_read_directly; /* under "keigoctl run" */
	bool could_serve_last;	  /* the last tier's tables, under "passthrough = first" */

	struct tier_report tiers[MAX_TIERS];
	unsigned tier_count;
	struct device_report devices[MAX_DEVICES];
	unsigned device_count;

	unsigned moves_pending; /* includes those running */
	uint64_t moves_pending_bytes;
	struct job_report jobs[MAX_REPORTED_JOBS]; /* running */
	unsigned job_count;

	enum stall stall;
	uint64_t block_index_bytes;
	struct size_curve forecast;
	struct writer_report wal_writers, level_writers[MAX_LEVELS];
	uint64_t counters[VOLUME_COUNTER_COUNT];

	/* What needs attention, each a sentence with the cause. Accepted volatility is not among them. */
	char problems[MAX_PROBLEMS][REASON_SIZE];
	unsigned problem_count;

	char notices[MAX_NOTICES][REASON_SIZE]; /* see notices.h */
	unsigned notice_count;
	int64_t frozen_for; /* at most; 0 if it is not frozen */
};

/* The report is large: allocate it. */
MUST_CHECK int report_volume(struct volume *volume, struct volume_report *report);

/* Strings are good until the visitor returns. */
struct file_report {
	const char *path; /* inside the volume, from "/" */
	uint64_t id, size;
	enum role role;
	int level;
	const char *tier; /* of its home; NULL while it has no bytes */
	const char *copies[MAX_TIERS];
	unsigned copy_count;
	uint64_t cached_blocks; /* bytes */
	const char *reads_from; /* the tier that a new open would read; NULL likewise */
	const char *stranded;	/* the tier whose old copy passthrough descriptors still read, or NULL */
	const char *pin;	/* or NULL */
	const char *context;	/* the tag it was given, or "" */
	const char *route;	/* "served", "passthrough" or "direct"; NULL if it is not open */
	const char *backing;	/* the home object's path, or NULL */
	double heat;
	bool missing; /* its object is gone */
};

/* Visits the regular file at `path`, or each one below that directory, in name order and with no lock held.
 * Levels are as the MANIFESTs have them now. Stops at a non-zero result and returns it. */
MUST_CHECK int report_files(struct volume *volume, const char *path,
			    int (*visit)(void *context, const struct file_report *file), void *context);

/* The group whose members may control the mount, or (gid_t)-1. */
gid_t report_control_group(struct volume *volume);

/* Fixed for the worker's life. */
const char *report_mountpoint(struct volume *volume);
