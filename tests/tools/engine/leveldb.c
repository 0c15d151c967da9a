#include "tests/tools/engine/kv.h"

#include <inttypes.h>
#include <leveldb/c.h>
#include <stdio.h>
#include <string.h>

enum { LEVELS = 7, L0_COMPACTION_TRIGGER = 4 };

static leveldb_t *db;
static leveldb_cache_t *cache;
static leveldb_readoptions_t *reading;
static leveldb_writeoptions_t *writing[2]; /* without and with sync */

static void db_open(void)
{
	leveldb_options_t *options = leveldb_options_create();
	char *error = NULL;

	cache = leveldb_cache_create_lru(64 * KIB);
	leveldb_options_set_cache(options, cache);
	leveldb_options_set_create_if_missing(options, !settings.must_exist);
	leveldb_options_set_compression(options, leveldb_no_compression);
	leveldb_options_set_write_buffer_size(options, settings.memtable_size);
	leveldb_options_set_max_file_size(options, settings.table_size);
	db = leveldb_open(options, settings.path, &error);
	check("open", error);
	leveldb_options_destroy(options);

	reading = leveldb_readoptions_create();
	leveldb_readoptions_set_verify_checksums(reading, true);
	for (int sync = 0; sync < 2; sync++) {
		writing[sync] = leveldb_writeoptions_create();
		leveldb_writeoptions_set_sync(writing[sync], sync);
	}
}

static void db_close(void)
{
	leveldb_close(db);
	leveldb_cache_destroy(cache);
	leveldb_readoptions_destroy(reading);
	leveldb_writeoptions_destroy(writing[0]);
	leveldb_writeoptions_destroy(writing[1]);
}

static void db_destroy(void)
{
	leveldb_options_t *options = leveldb_options_create();
	char *error = NULL;

	leveldb_destroy_db(options, settings.path, &error);
	check("destroy", error);
	leveldb_options_destroy(options);
}

static void db_put(UNUSED unsigned family, const char *key, const char *value, size_t size, bool sync)
{
	char *error = NULL;

	leveldb_put(db, writing[sync], key, KEY_SIZE, value, size, &error);
	check("put", error);
}

static char *db_get(UNUSED unsigned family, const char *key, size_t *size)
{
	char *error = NULL;
	char *value = leveldb_get(db, reading, key, KEY_SIZE, size, &error);

	check("get", error);
	return value;
}

static void db_scan(UNUSED unsigned family, const char *key, uint64_t limit, visitor *visit, void *context)
{
	leveldb_iterator_t *at = leveldb_create_iterator(db, reading);
	char *error = NULL;

	for (leveldb_iter_seek(at, key, KEY_SIZE); limit && leveldb_iter_valid(at); leveldb_iter_next(at), limit--) {
		size_t key_size, size;
		const char *value = leveldb_iter_value(at, &size);

		visit(leveldb_iter_key(at, &key_size), value, size, context);
	}
	leveldb_iter_get_error(at, &error);
	check("scan", error);
	leveldb_iter_destroy(at);
}

/* LevelDB has no flush, but compacting any range begins with one, and this range is empty. */
static void db_flush(void)
{
	leveldb_compact_range(db, "~", 1, "~", 1);
}

static void db_compact(void)
{
	leveldb_compact_range(db, NULL, 0, NULL, 0);
}

/* Reads the property whose lines are "--- level 1 ---" and " NUMBER:SIZE[...". Returns whether a compaction is due. */
static bool list_tables(FILE *out)
{
	static const char heading[] = "--- level ";
	AUTO_FREE char *text = leveldb_property_value(db, "leveldb.sstables");
	uint64_t level = 0, bytes = 0, limit = 0, count = 0;
	bool due = false;

	for (char *rest = text, *line; (line = strsep(&rest, "\n")) && *line;) {
		if (strncmp(line, heading, strlen(heading)) == 0) {
			level = strtoull(line + strlen(heading), NULL, 10);
			limit = level ? limit * 10 : MIB;
			bytes = count = 0;
			continue;
		}
		uint64_t number = strtoull(line, &line, 10), size = strtoull(line + 1, NULL, 10);
		bytes += size;
		due |= level ? level < LEVELS - 1 && bytes >= limit : ++count >= L0_COMPACTION_TRIGGER;
		if (out)
			fprintf(out, "%06" PRIu64 ".ldb %" PRIu64 " %" PRIu64 "\n", number, level, size);
	}
	return due;
}

static void db_settle(void)
{
	db_flush();
	while (list_tables(NULL))
		clock_sleep(10 * MILLISECOND);
}

static void db_print_files(void)
{
	list_tables(stdout);
}

const struct engine leveldb_engine = {
	.open = db_open,
	.close = db_close,
	.destroy = db_destroy,
	.put = db_put,
	.get = db_get,
	.scan = db_scan,
	.flush = db_flush,
	.compact = db_compact,
	.settle = db_settle,
	.print_files = db_print_files,
};
