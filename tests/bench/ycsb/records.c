#include "tests/bench/ycsb/records.h"

#include "tests/bench/ycsb/keys.h"

#include <err.h>
#include <keigo-async.h>
#include <string.h>
#include <sys/random.h>
#include <xxhash.h>

struct value {
	uint64_t checksum; /* of the rest, seeded by the key */
	uint64_t stamp;
	uint64_t filler[MAX_VALUE_SIZE / sizeof(uint64_t) - 2];
};

static uint64_t checksum(const char *key, const char *value, size_t size)
{
	size_t skipped = offsetof(struct value, stamp);

	return XXH3_64bits_withSeed(value + skipped, size - skipped, XXH3_64bits(key, KEY_SIZE));
}

static _Noreturn void reject(const struct expectation *expected, const char *problem)
{
	errx(1, "key %.*s: %s", KEY_SIZE, expected->key, problem);
}

static void verify(void *context, const char *key, size_t key_size, const char *value, size_t value_size)
{
	struct expectation *expected = context;
	struct value header;

	if (key_size != KEY_SIZE || value_size != expected->value_size)
		reject(expected, "the record has the wrong size");

	int order = memcmp(key, expected->key, KEY_SIZE);

	if (expected->seen == 0 && order != 0)
		reject(expected, "the record is missing");
	if (expected->seen > 0 && order <= 0)
		reject(expected, "the next key is out of order");
	memcpy(expected->key, key, KEY_SIZE);
	memcpy(&header, value, offsetof(struct value, filler));
	if (header.checksum != checksum(key, value, value_size))
		reject(expected, "the value is damaged, or is another key's");
	if (expected->seen == 0 && expected->stamp != 0 && header.stamp != expected->stamp)
		reject(expected, "the value is older than an acknowledged write");
	expected->seen++;
}

static struct expectation expect(const struct records *records, uint64_t record)
{
	bool is_ours = record >= records->loaded || records->updated[record];
	struct expectation expected = {.stamp = is_ours ? records->stamp : 0, .value_size = records->value_size};

	key_format(expected.key, record, records->ordered);
	return expected;
}

void records_open(struct records *records, const struct engine_settings *settings)
{
	if (getrandom(&records->stamp, sizeof(records->stamp), 0) < 0)
		err(1, "getrandom");
	records->updated = calloc(records->loaded, sizeof(*records->updated));
	if (!records->updated)
		err(1, "calloc");
	pthread_mutex_init(&records->insert_lock, NULL);
	records->count = records->loaded;
	records->compressible = settings->compress;
	records->store = records->engine->open(settings);
}

void records_close(struct records *records)
{
	records->engine->close(records->store);
	pthread_mutex_destroy(&records->insert_lock);
	free(records->updated);
}

void records_read(struct records *records, uint64_t record)
{
	struct expectation expected = expect(records, record);
	const struct expectation asked = expected;

	records->engine->get(records->store, asked.key, verify, &expected);
	if (expected.seen == 0)
		reject(&expected, "the record is missing");
}

void records_scan(struct records *records, uint64_t record, unsigned count)
{
	struct expectation expected = expect(records, record);
	const struct expectation asked = expected;

	records->engine->scan(records->store, asked.key, count, verify, &expected);
	if (expected.seen == 0)
		reject(&expected, "the record is missing");
}

static void value_fill(struct value *value, const struct records *records, const char *key, uint64_t *random)
{
	size_t size = records->value_size, random_size = records->compressible ? size / 2 : size;

	value->stamp = records->stamp;
	for (size_t i = 0; offsetof(struct value, filler) + i * sizeof(uint64_t) < random_size; i++)
		value->filler[i] = random_next(random);
	memset((char *)value + random_size, '-', size - random_size);
	value->checksum = checksum(key, (const char *)value, size);
}

void records_write(struct records *records, uint64_t record, uint64_t *random)
{
	char key[KEY_SIZE];
	struct value value;

	key_format(key, record, records->ordered);
	value_fill(&value, records, key, random);
	records->engine->put(records->store, key, (const char *)&value, records->value_size);
	if (record < records->loaded)
		records->updated[record] = true;
}

void records_insert(struct records *records, uint64_t *random)
{
	LOCKED(&records->insert_lock);

	records_write(records, records->count, random);
	records->count++;
}

static void finish_read(void *context, const struct keigo_result *result)
{
	struct request *request = context;

	if (result->error || !result->count)
		reject(&request->expected, result->error ? result->message : "the record is missing");
	for (const struct keigo_record *found = result->records; found < result->records + result->count; found++)
		verify(&request->expected, found->key, found->key_size, found->value, found->value_size);
	request->done(request);
}

void records_submit_read(struct request *request, uint64_t record, unsigned count)
{
	const char *key = request->expected.key;

	request->expected = expect(request->records, record);
	if ((count ? keigo_queue_scan(request->queue, NULL, key, KEY_SIZE, NULL, 0, count, finish_read, request)
		   : keigo_queue_get(request->queue, NULL, key, KEY_SIZE, finish_read, request)) < 0)
		err(1, "cannot submit a read");
}

/* Writes complete in order, so a new record is always the next one. */
static void finish_write(void *context, const struct keigo_result *result)
{
	struct request *request = context;
	struct records *records = request->records;

	if (result->error)
		errx(1, "put: %s", result->message);
	if (request->record < records->loaded)
		records->updated[request->record] = true;
	else if (request->record == records->count)
		records->count++;
	request->done(request);
}

void records_submit_write(struct request *request, uint64_t record, uint64_t *random)
{
	char key[KEY_SIZE];
	struct value value;

	request->record = record;
	key_format(key, record, request->records->ordered);
	value_fill(&value, request->records, key, random);
	if (keigo_queue_put(request->queue, NULL, key, KEY_SIZE, (const char *)&value, request->records->value_size,
			    finish_write, request) < 0)
		err(1, "cannot submit a write");
}
