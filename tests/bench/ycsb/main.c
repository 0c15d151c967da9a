/* A YCSB driver on the C interfaces of RocksDB and LevelDB. */
#include "tests/bench/ycsb/keys.h"
#include "tests/bench/ycsb/meter.h"
#include "tests/bench/ycsb/phase.h"
#include "tests/bench/ycsb/trace.h"

#include <err.h>
#include <getopt.h>
#include <stdio.h>
#include <string.h>

static const char usage[] =
	"Usage: ycsb-driver [OPTION]... DIRECTORY PHASE...\n"
	"Runs the phases on one open database, checks every value that it reads, and prints\n"
	"a JSON array with the figures of each. Keys have 16 bytes.\n"
	"\n"
	"  --engine rocksdb|leveldb|redis\n"
	"                       for redis, DIRECTORY is a server's Unix socket\n"
	"  --records N          in the database (100000)\n"
	"  --value-size BYTES   (1024)\n"
	"  --compress           Snappy, and values that it halves\n"
	"  --ordered            keys in the order of insertion, not hashed\n"
	"  --sync               sync every write\n"
	"  --seed N\n"
	"  --cache BYTES, --write-buffer BYTES, --file-size BYTES\n"
	"  --probe COMMAND      record its JSON output before and after the last phase\n" METER_USAGE
	"  --log FILE           append each phase's figures as it ends\n"
	"  --trace FILE         record the reads of tables, for replay\n"
	"RocksDB only:\n"
	"  --direct-io          O_DIRECT for reads, flushes and compactions\n"
	"  --level-base BYTES, --wal-dir DIRECTORY, --options 'NAME=VALUE;...'\n"
	"  --path BYTES:DIRECTORY   one of db_paths\n"
	"  --persistent-cache BYTES:DIRECTORY\n"
	"  --blobs              values in blob files, which share the cache\n"
	"  --statistics         report the stall time up to the end of each phase\n"
	"\n"
	"A phase is WORKLOAD[,SETTING=VALUE]...\n"
	"  A to F               YCSB's core workloads\n"
	"  mix                  40% reads, 58% writes, 2% scans\n"
	"  write                updates only\n"
	"  load, settle, idle   write every record; wait for compactions; do nothing\n"
	"  run:COMMAND          a shell command, while the database stays open\n"
	"  threads=1  seconds=1  operations=N (in place of seconds)\n"
	"  rate=N               so many fall due a second, and their latency counts from then\n"
	"  skew=0.99            the zipfian constant; 0 is uniform\n"
	"  from=0  to=1         the share of the records to use\n"
	"  shift=0              move the hot set, by this share of the records\n"
	"  tick=SECONDS         report a timeline of rates\n"
	"  inflight=N           RocksDB only: one thread keeps N requests in keigo-async's queue,\n"
	"                       whose writes are always synced\n"
	"  groups=N             the most groups of those writes in flight (8)\n"
	"  label=TEXT           is repeated in the figures\n"
	"\n"
	"Example: ycsb-driver --direct-io db load settle A,threads=4,seconds=10\n";

struct invocation {
	struct engine_settings settings;
	struct records records;
	uint64_t seed;
	const char *probe, *trace;
	struct meter meter;
	FILE *log;
};

static uint64_t size_parse(const char *name, const char *text)
{
	return (uint64_t)number_parse(name, text, 1, 1e18);
}

static const struct engine *engine_find(const char *name)
{
	if (strcmp(name, engine_rocksdb.name) == 0)
		return &engine_rocksdb;
	if (strcmp(name, engine_leveldb.name) == 0)
		return &engine_leveldb;
	if (strcmp(name, engine_redis.name) == 0)
		return &engine_redis;
	errx(2, "there is no engine \"%s\"; see --help", name);
}

static struct sized_directory directory_parse(const char *name, char *text)
{
	const char *size = strsep(&text, ":");

	if (!text)
		errx(2, "%s takes BYTES:DIRECTORY", name);
	return (struct sized_directory){text, size_parse(name, size)};
}

static void path_add(struct engine_settings *settings, char *text)
{
	if (settings->path_count == MAX_DATA_PATHS)
		errx(2, "--path may be given at most %d times", MAX_DATA_PATHS);
	settings->paths[settings->path_count++] = directory_parse("--path", text);
}

static void option_apply(struct invocation *invocation, int option, char *value)
{
	struct engine_settings *settings = &invocation->settings;

	switch (option) {
	case 'e':
		invocation->records.engine = engine_find(value);
		break;
	case 'n':
		invocation->records.loaded = (uint64_t)number_parse("--records", value, 1, INT32_MAX);
		break;
	case 'o':
		invocation->records.ordered = true;
		break;
	case 'r':
		invocation->seed = (uint64_t)number_parse("--seed", value, 0, 1e15);
		break;
	case 'P':
		invocation->probe = value;
		break;
	case 's':
		settings->sync = true;
		break;
	case 'd':
		settings->direct_io = true;
		break;
	case 'B':
		settings->blobs = true;
		break;
	case 'S':
		settings->statistics = true;
		break;
	case 'c':
		settings->cache = size_parse("--cache", value);
		break;
	case 'b':
		settings->write_buffer = size_parse("--write-buffer", value);
		break;
	case 'f':
		settings->file_size = size_parse("--file-size", value);
		break;
	case 'l':
		settings->level_base = size_parse("--level-base", value);
		break;
	case 'w':
		settings->wal_directory = value;
		break;
	case 'O':
		settings->options = value;
		break;
	case 'p':
		path_add(settings, value);
		break;
	case 'C':
		settings->persistent_cache = directory_parse("--persistent-cache", value);
		break;
	case 'v':
		invocation->records.value_size =
			(size_t)number_parse("--value-size", value, MIN_VALUE_SIZE, MAX_VALUE_SIZE);
		break;
	case 'z':
		settings->compress = true;
		break;
	case 'T':
		invocation->trace = value;
		break;
	case 'L':
		invocation->log = fopen(value, "ae");
		if (!invocation->log)
			err(1, "%s", value);
		break;
	case 'h':
		fputs(usage, stdout);
		exit(0);
	default:
		if (!meter_option_apply(&invocation->meter, option, value))
			errx(2, "see --help");
	}
}

static void options_parse(struct invocation *invocation, int argc, char **argv)
{
	static const struct option options[] = {
		{"engine", required_argument, NULL, 'e'},
		{"records", required_argument, NULL, 'n'},
		{"ordered", no_argument, NULL, 'o'},
		{"seed", required_argument, NULL, 'r'},
		{"probe", required_argument, NULL, 'P'},
		{"sync", no_argument, NULL, 's'},
		{"direct-io", no_argument, NULL, 'd'},
		{"blobs", no_argument, NULL, 'B'},
		{"statistics", no_argument, NULL, 'S'},
		{"cache", required_argument, NULL, 'c'},
		{"write-buffer", required_argument, NULL, 'b'},
		{"file-size", required_argument, NULL, 'f'},
		{"level-base", required_argument, NULL, 'l'},
		{"wal-dir", required_argument, NULL, 'w'},
		{"options", required_argument, NULL, 'O'},
		{"path", required_argument, NULL, 'p'},
		{"persistent-cache", required_argument, NULL, 'C'},
		{"value-size", required_argument, NULL, 'v'},
		{"compress", no_argument, NULL, 'z'},
		METER_OPTIONS,
		{"trace", required_argument, NULL, 'T'},
		{"log", required_argument, NULL, 'L'},
		{"help", no_argument, NULL, 'h'},
		{0},
	};

	for (int option; (option = getopt_long(argc, argv, "h", options, NULL)) != -1;)
		option_apply(invocation, option, optarg);
	if (argc - optind < 2)
		errx(2, "a directory and a phase are needed; see --help");
	if (invocation->settings.statistics && !invocation->records.engine->stall_seconds)
		errx(2, "--statistics is for RocksDB only");
	invocation->settings.directory = argv[optind++];
}

static json_t *probe(const char *command)
{
	FILE *output = popen(command, "re"); /* NOLINT(cert-env33-c): the option is a shell command */

	if (!output)
		err(1, "%s", command);

	json_t *answer = json_loadf(output, 0, NULL);

	if (pclose(output) != 0 || !answer)
		errx(1, "\"%s\" failed, or printed no JSON", command);
	return answer;
}

static void print_line(const json_t *figures, FILE *stream, const char *name)
{
	if (json_dumpf(figures, stream, JSON_COMPACT | JSON_REAL_PRECISION(9)) < 0 || fputc('\n', stream) < 0 ||
	    fflush(stream))
		err(1, "%s", name);
}

static json_t *measure(struct invocation *invocation, const struct phase *phase, bool probed)
{
	struct records *records = &invocation->records;
	json_t *before = probed ? probe(invocation->probe) : NULL;
	json_t *result = phase_run(phase, records, random_next(&invocation->seed));

	meter_report(&invocation->meter, result);
	trace_mark(phase->label ? phase->label : phase->workload->name,
		   (uint64_t)json_integer_value(json_object_get(result, "operations")));
	if (probed) {
		json_object_set_new(result, "before", before);
		json_object_set_new(result, "after", probe(invocation->probe));
	}
	if (invocation->settings.statistics)
		json_object_set_new(result, "stall_seconds", json_real(records->engine->stall_seconds(records->store)));
	if (invocation->log)
		print_line(result, invocation->log, "--log");
	return result;
}

int main(int argc, char **argv)
{
	struct invocation invocation = {
		.settings = {.cache = 8 * MIB,
			     .write_buffer = 64 * MIB,
			     .file_size = 64 * MIB,
			     .level_base = 256 * MIB,
			     .options = ""},
		.records = {.engine = &engine_rocksdb, .loaded = 100000, .value_size = 1024},
	};

	options_parse(&invocation, argc, argv);

	size_t count = (size_t)(argc - optind);
	AUTO_FREE struct phase *phases = calloc(count, sizeof(*phases));
	json_auto_t *results = json_array();

	if (!phases)
		err(1, "calloc");
	for (size_t i = 0; i < count; i++) {
		phases[i] = phase_parse(argv[optind++]);
		invocation.settings.create |= phases[i].workload->percent[LOAD] > 0;
		invocation.settings.is_async |= phases[i].in_flight > 0;
	}
	if (invocation.settings.is_async && !invocation.records.engine->queue_create)
		errx(2, "\"inflight\" is for RocksDB only");

	records_open(&invocation.records, &invocation.settings);
	meter_start(&invocation.meter);
	if (invocation.trace)
		trace_start(invocation.trace);
	for (size_t i = 0; i < count; i++)
		json_array_append_new(results, measure(&invocation, &phases[i], invocation.probe && i == count - 1));
	meter_stop(&invocation.meter);
	records_close(&invocation.records);

	print_line(results, stdout, "standard output");
	return 0;
}
