#include "profiler/sweep.h"

#include <errno.h>
#include <fcntl.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

enum { CHUNK = 1 << 20, FIXED_ARGUMENTS = 16, ARGUMENT_SIZE = 48 };

static const double FIO_START_SECONDS = 0.25;
static const double SHORTEST_RUN_SECONDS = 0.05;

/* Reads are an engine's point lookups, writes its flushes and compactions, and syncs its WAL. */
enum pattern { READS, WRITES, SYNCS };

static const struct {
	const char *name, *direction, *access, *block;
} patterns[] = {
	[READS] = {"reads", "read", "--rw=randread", "--bs=4k"},
	[WRITES] = {"writes", "write", "--rw=write", "--bs=256k"},
	[SYNCS] = {"synced writes", "write", "--rw=write", "--bs=4k"},
};

struct sample {
	double bandwidth, latency;
};

struct sweep {
	struct session *session;
	const struct tier_profile *tier;
	int files[MAX_PROFILED_THREADS]; /* one for each thread: writers of one file would queue on its lock */
	unsigned file_count;
	uint64_t file_size;
	bool use_pmem, use_direct_io;
	double point_seconds;
	struct sample samples[ARRAY_SIZE(patterns)][MAX_CURVE_POINTS][MAX_PASSES];
};

static int scratch_error(const struct sweep *sweep, int code, struct error *error)
{
	return error_set(error, -code, "cannot write a scratch file in %s: %s", sweep->tier->site, strerror(code));
}

/* Fills the file with random bytes: reads of a hole would never reach the device, and zeros might be compressed. */
static int scratch_fill(struct sweep *sweep, int fd, struct error *error)
{
	AUTO_FREE char *chunk = malloc(CHUNK);

	if (!chunk)
		return scratch_error(sweep, ENOMEM, error);
	arc4random_buf(chunk, CHUNK);
	for (uint64_t done = 0; done < sweep->file_size;) {
		ssize_t written = write(fd, chunk, MIN(CHUNK, sweep->file_size - done));
		int result = written < 0 ? scratch_error(sweep, errno, error) : session_wait(sweep->session, 0, error);

		if (result < 0)
			return result;
		done += (uint64_t)written;
	}
	return fdatasync(fd) < 0 ? scratch_error(sweep, errno, error) : 0;
}

static int scratch_add(struct sweep *sweep, struct error *error)
{
	char path[PATH_MAX + 32];

	snprintf(path, sizeof(path), "%s/.keigo-profile.XXXXXX", sweep->tier->site);

	int fd = mkstemp(path);

	if (fd < 0)
		return scratch_error(sweep, errno, error);
	sweep->files[sweep->file_count++] = fd;
	return unlink(path) < 0 ? scratch_error(sweep, errno, error) : scratch_fill(sweep, fd, error);
}

static int scratch_create(struct sweep *sweep, unsigned count, uint64_t wanted, struct error *error)
{
	struct statvfs space;
	int result = 0;

	if (statvfs(sweep->tier->site, &space) < 0)
		return scratch_error(sweep, errno, error);

	uint64_t most = (uint64_t)space.f_bavail * space.f_frsize / 4 / count;

	if (most < CHUNK)
		return error_set(error, -ENOSPC, "%s needs %u MiB free; make room, or lower --max-threads",
				 sweep->tier->site, 4 * count);
	sweep->file_size = round_down(MIN(MAX(wanted / count, CHUNK), most), CHUNK);
	while (result == 0 && sweep->file_count < count)
		result = scratch_add(sweep, error);
	return result;
}

static bool is_dax(int fd)
{
	struct statx status;

	return statx(fd, "", AT_EMPTY_PATH, 0, &status) == 0 && (status.stx_attributes & STATX_ATTR_DAX);
}

static int sample_parse(const char *output, enum pattern pattern, struct sample *sample, struct error *error)
{
	const char *start = strchr(output, '{'); /* notes may come first */
	json_auto_t *report = start ? json_loads(start, JSON_DISABLE_EOF_CHECK, NULL) : NULL;
	double rate, nanoseconds;

	if (json_unpack(report, "{s[{s{sF sF s{sF}}}]}", "jobs", patterns[pattern].direction, "bw_bytes",
			&sample->bandwidth, "iops", &rate, "lat_ns", "mean", &nanoseconds) < 0 ||
	    rate <= 0)
		return error_set(error, -EPROTO, "fio reported no %s; version 3.5 or later is needed",
				 patterns[pattern].name);
	/* fio's latency excludes the sync, so for syncs use the inverse of the single thread's rate. */
	sample->latency = pattern == SYNCS ? 1 / rate : nanoseconds / SECOND;
	return 0;
}

static int run_fio(struct sweep *sweep, enum pattern pattern, unsigned threads, double seconds, struct sample *sample,
		   struct error *error)
{
	char runtime[ARGUMENT_SIZE], size[ARGUMENT_SIZE], files[MAX_PROFILED_THREADS][ARGUMENT_SIZE];
	const char *sync = sweep->use_pmem			      ? "--sync=1"
			   : pattern == SYNCS			      ? "--fdatasync=1"
			   : sweep->use_direct_io || pattern == READS ? "--end_fsync=0"
								      : "--fdatasync=16";
	const char *argv[FIXED_ARGUMENTS + 2 * MAX_PROFILED_THREADS + 1] = {
		"fio",
		"--output-format=json",
		"--thread",
		"--group_reporting",
		"--time_based",
		"--allow_file_create=0",
		sweep->use_pmem ? "--ioengine=libpmem" : "--ioengine=psync",
		sweep->use_direct_io ? "--direct=1" : "--direct=0",
		patterns[pattern].access,
		patterns[pattern].block,
		sync,
		runtime,
		size,
	};
	AUTO_FREE char *output = NULL;
	size_t count = 0;

	snprintf(runtime, sizeof(runtime), "--runtime=%.0fms", seconds * 1000);
	snprintf(size, sizeof(size), "--size=%ju", (uintmax_t)sweep->file_size);
	while (argv[count])
		count++;
	for (unsigned i = 0; i < threads; i++) {
		snprintf(files[i], sizeof(files[i]), "--filename=/proc/self/fd/%d", sweep->files[i]);
		argv[count++] = "--name=sweep";
		argv[count++] = files[i];
	}

	int result = session_run(sweep->session, argv, &output, error);

	return result < 0 ? result : sample_parse(output, pattern, sample, error);
}

/* Finds the most direct way to the device that its file system and this build of fio allow. */
static int choose_method(struct sweep *sweep, struct error *error)
{
	enum driver_choice driver = sweep->tier->driver;
	struct sample sample;

	sweep->use_direct_io = fcntl(sweep->files[0], F_SETFL, O_DIRECT) == 0;
	sweep->use_pmem = driver == DRIVER_PMEM || (driver == DRIVER_AUTO && is_dax(sweep->files[0]));
	if (!sweep->use_pmem)
		return 0;

	int result = run_fio(sweep, WRITES, 1, SHORTEST_RUN_SECONDS, &sample, error);

	sweep->use_pmem = result == 0;
	return result == -EINTR ? result : 0;
}

static int measure(struct sweep *sweep, enum pattern pattern, unsigned point, unsigned pass, struct error *error)
{
	session_step(sweep->session, sweep->point_seconds, "%s: %s x%u", sweep->tier->name, patterns[pattern].name,
		     1U << point);
	return run_fio(sweep, pattern, 1U << point, MAX(sweep->point_seconds - FIO_START_SECONDS, SHORTEST_RUN_SECONDS),
		       &sweep->samples[pattern][point][pass], error);
}

static int measure_pass(struct sweep *sweep, unsigned points, unsigned pass, struct error *error)
{
	int result = measure(sweep, SYNCS, 0, pass, error);

	for (unsigned point = 0; result == 0 && point < points; point++)
		result = measure(sweep, READS, point, pass, error);
	for (unsigned point = 0; result == 0 && point < points; point++)
		result = measure(sweep, WRITES, point, pass, error);
	return result;
}

static int by_bandwidth(const void *a, const void *b)
{
	const struct sample *left = a, *right = b;

	return (left->bandwidth > right->bandwidth) - (left->bandwidth < right->bandwidth);
}

static struct curve summarise(struct sweep *sweep, enum pattern pattern, unsigned points, unsigned passes)
{
	struct curve curve = {.count = points};

	for (unsigned i = 0; i < points; i++) {
		struct sample *samples = sweep->samples[pattern][i];

		qsort(samples, passes, sizeof(*samples), by_bandwidth);
		curve.points[i] = (struct curve_point){
			.threads = 1U << i,
			.bandwidth = samples[(passes - 1) / 2].bandwidth,
			.low = samples[0].bandwidth,
			.high = samples[passes - 1].bandwidth,
			.latency = samples[(passes - 1) / 2].latency,
		};
	}
	return curve;
}

int sweep_tier(struct session *session, const struct sweep_settings *settings, struct tier_profile *tier,
	       struct error *error)
{
	unsigned points = 32 - (unsigned)__builtin_clz(settings->max_threads);
	struct sweep sweep = {
		.session = session,
		.tier = tier,
		.point_seconds = settings->seconds / settings->passes / (2 * points + 1),
	};

	session_step(session, 0, "%s: scratch files", tier->name);

	int result = scratch_create(&sweep, 1U << (points - 1), settings->scratch, error);

	if (result == 0)
		result = choose_method(&sweep, error);
	for (unsigned pass = 0; result == 0 && pass < settings->passes; pass++)
		result = measure_pass(&sweep, points, pass, error);
	for (unsigned i = 0; i < sweep.file_count; i++)
		close(sweep.files[i]);
	if (result < 0)
		return result;

	snprintf(tier->method, sizeof(tier->method), "%s",
		 sweep.use_pmem	       ? "libpmem"
		 : sweep.use_direct_io ? "O_DIRECT"
				       : "the page cache");
	tier->reads = summarise(&sweep, READS, points, settings->passes);
	tier->writes = summarise(&sweep, WRITES, points, settings->passes);
	tier->sync_latency = summarise(&sweep, SYNCS, 1, settings->passes).points[0].latency;
	return 0;
}
