#include "tests/bench/ycsb/phase.h"

#include "tests/bench/ycsb/keys.h"
#include "tests/bench/ycsb/latency.h"
#include "tests/bench/ycsb/trace.h"

#include <err.h>
#include <fcntl.h>
#include <keigo-async.h>
#include <poll.h>
#include <string.h>
#include <unistd.h>

enum { MAX_SCAN = 100, MAX_THREADS = 256, MAX_IN_FLIGHT = 4096 };

static const struct workload workloads[] = {
	{"A", {[READ] = 50, [UPDATE] = 50}},
	{"B", {[READ] = 95, [UPDATE] = 5}},
	{"C", {[READ] = 100}},
	{"D", {[READ] = 95, [INSERT] = 5}, .latest = true},
	{"E", {[SCAN] = 95, [INSERT] = 5}},
	{"F", {[READ] = 50, [READ_MODIFY_WRITE] = 50}},
	{"mix", {[READ] = 40, [UPDATE] = 58, [SCAN] = 2}},
	{"write", {[UPDATE] = 100}},
	{"load", {[LOAD] = 100}},
	{"settle", .settles = true},
	{"idle"},
	{"run"},
};

/* What the clients of a phase share. */
struct run {
	const struct phase *phase;
	struct records *records;
	struct popularity popularity;
	uint64_t first_record;
	uint64_t operations; /* 0: until the deadline */
	int64_t start, deadline;
	_Atomic uint64_t started;
};

struct client {
	struct run *run;
	pthread_t thread;
	uint64_t random;
	struct latency latency;
	int64_t asleep; /* inside operations; counted only at a fixed rate */

	/* With requests in flight. */
	struct keigo_queue *queue;
	struct slot *idle;
	unsigned busy;
	uint64_t next_insert;
	struct keigo_queue_stats stats;
};

/* One of a client's requests. */
struct slot {
	struct request request;
	struct client *client;
	struct slot *next_idle;
	int64_t start;
	uint64_t record;
	bool writes_next; /* the read of a read-modify-write is in flight */
};

double number_parse(const char *name, const char *text, double low, double high)
{
	char *end;
	double value = strtod(text, &end);

	if (end == text || *end || !(value >= low && value <= high))
		errx(2, "%s: \"%s\" is not a number from %g to %g", name, text, low, high);
	return value;
}

static const struct workload *workload_find(const char *name)
{
	for (size_t i = 0; i < ARRAY_SIZE(workloads); i++)
		if (strcmp(workloads[i].name, name) == 0)
			return &workloads[i];
	errx(2, "there is no workload \"%s\"; see --help", name);
}

static void phase_set(struct phase *phase, const char *name, const char *value)
{
	if (strcmp(name, "threads") == 0)
		phase->threads = (unsigned)number_parse(name, value, 1, MAX_THREADS);
	else if (strcmp(name, "inflight") == 0)
		phase->in_flight = (unsigned)number_parse(name, value, 1, MAX_IN_FLIGHT);
	else if (strcmp(name, "groups") == 0)
		phase->max_groups = (unsigned)number_parse(name, value, 1, 8);
	else if (strcmp(name, "seconds") == 0)
		phase->seconds = number_parse(name, value, 0, 1e6);
	else if (strcmp(name, "operations") == 0)
		phase->operations = (uint64_t)number_parse(name, value, 1, 1e15);
	else if (strcmp(name, "rate") == 0)
		phase->rate = number_parse(name, value, 1, 1e9);
	else if (strcmp(name, "skew") == 0)
		phase->skew = number_parse(name, value, 0, 0.999);
	else if (strcmp(name, "from") == 0)
		phase->from = number_parse(name, value, 0, 1);
	else if (strcmp(name, "to") == 0)
		phase->to = number_parse(name, value, 0, 1);
	else if (strcmp(name, "shift") == 0)
		phase->shift = number_parse(name, value, 0, 1);
	else if (strcmp(name, "tick") == 0)
		phase->tick = number_parse(name, value, 0.001, 1e6);
	else if (strcmp(name, "label") == 0)
		phase->label = value;
	else
		errx(2, "a phase has no setting \"%s\"; see --help", name);
}

struct phase phase_parse(char *whole)
{
	char *command = whole, *text = strsep(&command, ":");
	struct phase phase = {workload_find(strsep(&text, ",")), .threads = 1, .seconds = 1, .skew = 0.99, .to = 1};

	while (text) {
		char *value = strsep(&text, ",");
		const char *name = strsep(&value, "=");

		phase_set(&phase, name, value ? value : "");
	}
	phase.command = command;
	if ((command != NULL) != (strcmp(phase.workload->name, "run") == 0))
		errx(2, "\"run\" takes \":COMMAND\", and no other phase does");
	if (phase.in_flight && phase.threads > 1)
		errx(2, "\"inflight\" takes one thread");
	if (phase.from >= phase.to)
		errx(2, "\"from\" must be below \"to\"");
	return phase;
}

static bool has_clients(const struct workload *workload)
{
	for (int i = 0; i < OPERATION_COUNT; i++)
		if (workload->percent[i] > 0)
			return true;
	return false;
}

static enum operation choose_operation(struct client *client)
{
	const unsigned *percent = client->run->phase->workload->percent;
	uint64_t roll = random_next(&client->random) % 100;
	enum operation operation = READ;

	while (roll >= percent[operation])
		roll -= percent[operation++];
	return operation;
}

static uint64_t choose_record(struct client *client)
{
	const struct run *run = client->run;
	uint64_t rank = popularity_draw(&run->popularity, &client->random);

	if (run->phase->workload->latest)
		return run->records->count - 1 - rank;

	uint64_t count = run->popularity.count, shift = (uint64_t)(run->phase->shift * (double)count);

	return run->first_record + rank_scatter((rank + shift) % count, count);
}

static void operate(struct client *client, uint64_t sequence)
{
	struct records *records = client->run->records;
	enum operation operation = choose_operation(client);
	uint64_t record = operation == LOAD ? sequence : choose_record(client);

	if (operation == READ || operation == READ_MODIFY_WRITE)
		records_read(records, record);
	if (operation == UPDATE || operation == READ_MODIFY_WRITE || operation == LOAD)
		records_write(records, record, &client->random);
	if (operation == INSERT)
		records_insert(records, &client->random);
	if (operation == SCAN)
		records_scan(records, record, 1 + random_next(&client->random) % MAX_SCAN);
}

static bool is_over(const struct run *run, uint64_t sequence, int64_t now)
{
	return run->operations ? sequence >= run->operations : now >= run->deadline;
}

static int64_t due_time(const struct run *run, uint64_t sequence)
{
	return run->start + (int64_t)((double)sequence * SECOND / run->phase->rate);
}

/* Returns when the operation was due. One that starts late has been waiting since then, as a request in a queue has. */
static int64_t await_turn(const struct run *run, uint64_t sequence, int64_t now)
{
	int64_t due = due_time(run, sequence);

	if (due > now)
		clock_sleep(due - now);
	return due;
}

/* A clock that runs only while the calling thread neither has a processor nor waits for one. */
static int64_t time_asleep(int schedstat)
{
	char text[64] = "";
	struct timespec running;

	if (read(schedstat, text, sizeof(text) - 1) <= 0 || lseek(schedstat, 0, SEEK_SET) < 0 || !strchr(text, ' '))
		errx(1, "cannot read /proc/thread-self/schedstat");
	clock_gettime(CLOCK_THREAD_CPUTIME_ID, &running);
	return clock_now() - running.tv_sec * SECOND - running.tv_nsec - strtoll(strchr(text, ' '), NULL, 10);
}

/* An engine's own count of stalls misses the time for which its file system keeps it waiting. This has both. */
static void operate_timing_sleep(struct client *client, uint64_t sequence, int schedstat)
{
	client->asleep -= time_asleep(schedstat);
	operate(client, sequence);
	client->asleep += time_asleep(schedstat);
}

static void *client_run(void *argument)
{
	struct client *client = argument;
	AUTO_CLOSE int schedstat = open("/proc/thread-self/schedstat", O_RDONLY | O_CLOEXEC);

	for (int64_t start = clock_now();;) {
		uint64_t sequence = client->run->started++;

		if (is_over(client->run, sequence, start))
			return NULL;
		if (client->run->phase->rate) {
			start = await_turn(client->run, sequence, start);
			operate_timing_sleep(client, sequence, schedstat);
		} else {
			operate(client, sequence);
		}

		int64_t end = clock_now();

		latency_add(&client->latency, end - start);
		start = end;
	}
}

static void submit(struct client *client, struct slot *slot, uint64_t sequence)
{
	enum operation operation = choose_operation(client);
	unsigned count = operation == SCAN ? 1 + random_next(&client->random) % MAX_SCAN : 0;

	slot->record = operation == LOAD     ? sequence
		       : operation == INSERT ? client->next_insert++
					     : choose_record(client);
	slot->writes_next = operation == READ_MODIFY_WRITE;
	if (operation == UPDATE || operation == INSERT || operation == LOAD)
		records_submit_write(&slot->request, slot->record, &client->random);
	else
		records_submit_read(&slot->request, slot->record, count);
}

/* Fills the idle slots. Returns how long it is until the next operation falls due, or -1 if only a completion can
 * start one. */
static int64_t submit_due(struct client *client)
{
	struct run *run = client->run;

	for (int64_t now = clock_now(); client->idle && !is_over(run, run->started, now);) {
		struct slot *slot = client->idle;

		slot->start = run->phase->rate ? due_time(run, run->started) : now;
		if (slot->start > now)
			return slot->start - now;
		client->idle = slot->next_idle;
		client->busy++;
		submit(client, slot, run->started++);
	}
	return -1;
}

static void finish(struct request *request)
{
	struct slot *slot = (struct slot *)request;
	struct client *client = slot->client;

	if (slot->writes_next) {
		slot->writes_next = false;
		records_submit_write(request, slot->record, &client->random);
		return;
	}
	latency_add(&client->latency, clock_now() - slot->start);
	slot->next_idle = client->idle;
	client->idle = slot;
	client->busy--;
	submit_due(client);
}

static void *client_run_queue(void *argument)
{
	struct client *client = argument;
	struct records *records = client->run->records;
	const struct phase *phase = client->run->phase;
	struct keigo_queue_options options = {
		.flags = KEIGO_QUEUE_POLLED,
		.readers = MIN(phase->in_flight, (unsigned)MAX_THREADS),
		.max_groups = phase->max_groups,
		.max_requests = 2 * MAX_IN_FLIGHT,
		.max_bytes = SIZE_MAX,
	};
	AUTO_FREE struct slot *slots = calloc(phase->in_flight, sizeof(*slots));

	if (!slots)
		err(1, "calloc");
	client->queue = records->engine->queue_create(records->store, &options);
	client->next_insert = records->count;
	for (struct slot *slot = slots; slot < slots + phase->in_flight; client->idle = slot++)
		*slot = (struct slot){{records, client->queue, finish}, client, client->idle};
	for (int64_t wait; (wait = submit_due(client)) >= 0 || client->busy;) {
		struct pollfd ready = {.fd = keigo_queue_fd(client->queue), .events = POLLIN};

		if (ppoll(&ready, 1, wait < 0 ? NULL : &(struct timespec){wait / SECOND, wait % SECOND}, NULL) > 0)
			keigo_queue_dispatch(client->queue);
	}
	client->stats = keigo_queue_get_stats(client->queue);
	keigo_queue_destroy(client->queue);
	return NULL;
}

/* The rate of each tick that lies wholly inside the phase. */
static json_t *watch_timeline(const struct run *run)
{
	json_t *timeline = json_array();
	uint64_t before = run->started;

	for (int64_t start = clock_now();;) {
		clock_sleep((int64_t)(run->phase->tick * SECOND));

		uint64_t after = run->started;
		int64_t end = clock_now();

		if (is_over(run, after, end))
			return timeline;
		json_array_append_new(timeline, json_real((double)(after - before) * SECOND / (double)(end - start)));
		before = after;
		start = end;
	}
}

static void run_clients(struct run *run, uint64_t seed, json_t *result)
{
	const struct phase *phase = run->phase;
	AUTO_FREE struct client *clients = calloc(phase->threads, sizeof(*clients));
	struct latency latency = {0};
	int64_t start = clock_now(), asleep = 0;

	if (!clients)
		err(1, "calloc");
	run->start = start;
	run->deadline = start + (int64_t)(phase->seconds * SECOND);
	for (unsigned i = 0; i < phase->threads; i++) {
		clients[i].run = run;
		clients[i].random = random_next(&seed);
		if (thread_start(&clients[i].thread, CLIENT_THREAD, phase->in_flight ? client_run_queue : client_run,
				 &clients[i]) < 0)
			errx(1, "cannot start %u threads", phase->threads);
	}
	if (phase->tick > 0)
		json_object_set_new(result, "timeline", watch_timeline(run));
	for (unsigned i = 0; i < phase->threads; i++) {
		pthread_join(clients[i].thread, NULL);
		latency_merge(&latency, &clients[i].latency);
		asleep += clients[i].asleep;
	}

	double seconds = (double)(clock_now() - start) / SECOND;

	json_object_set_new(result, "operations", json_integer((json_int_t)latency.count));
	json_object_set_new(result, "seconds", json_real(seconds));
	json_object_set_new(result, "rate", json_real((double)latency.count / seconds));
	if (phase->rate && !phase->in_flight)
		json_object_set_new(result, "asleep",
				    json_real((double)MAX(asleep, 0) / SECOND / seconds / phase->threads));
	latency_report(&latency, result);
	if (phase->in_flight) {
		json_object_set_new(result, "groups", json_integer((json_int_t)clients->stats.groups));
		json_object_set_new(result, "overlapped_groups", json_integer((json_int_t)clients->stats.overlapped));
	}
}

static void run_workload(const struct phase *phase, struct records *records, uint64_t seed, json_t *result)
{
	struct run run = {
		.phase = phase,
		.records = records,
		.first_record = (uint64_t)(phase->from * (double)records->loaded),
		.operations = phase->workload->percent[LOAD] ? records->loaded : phase->operations,
	};
	uint64_t end_record = (uint64_t)(phase->to * (double)records->loaded);

	popularity_init(&run.popularity, MAX(end_record - run.first_record, 1), phase->skew);
	run_clients(&run, seed, result);
}

static void run_command(const char *command)
{
	if (system(command) != 0) /* NOLINT(cert-env33-c): the phase is a shell command */
		errx(1, "\"%s\" failed", command);
}

json_t *phase_run(const struct phase *phase, struct records *records, uint64_t seed)
{
	json_t *result = json_pack("{ssss*}", "workload", phase->workload->name, "label", phase->label);

	if (has_clients(phase->workload))
		run_workload(phase, records, seed, result);
	else if (phase->command)
		run_command(phase->command);
	else if (phase->workload->settles)
		records->engine->settle(records->store);
	else
		clock_sleep((int64_t)(phase->seconds * SECOND));
	return result;
}
