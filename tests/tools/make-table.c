/* Has an engine write one small table, for tests/fixtures/tables.
 *
 *   make-table rocksdb FILE OPTIONS      OPTIONS in RocksDB's own syntax
 *   make-table leveldb DIR snappy|none   a database whose one table is DIR/000005.ldb
 *
 * The keys are "key-in-a-fixture-" and four digits, from 0 to before 400. */
#include <err.h>
#include <leveldb/c.h>
#include <rocksdb/c.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

static const char value[] = "value value value value";
enum { KEYS = 400 };

static void check(const char *error)
{
	if (error)
		errx(1, "%s", error);
}

static const char *key_of(long number)
{
	static char key[48];

	snprintf(key, sizeof(key), "key-in-a-fixture-%04ld", number);
	return key;
}

static void write_rocksdb(const char *path, const char *text)
{
	rocksdb_options_t *base = rocksdb_options_create(), *options = rocksdb_options_create();
	rocksdb_envoptions_t *environment = rocksdb_envoptions_create();
	char *error = NULL;

	rocksdb_get_options_from_string(base, text, options, &error);
	check(error);
	rocksdb_sstfilewriter_t *writer = rocksdb_sstfilewriter_create(environment, options);
	rocksdb_sstfilewriter_open(writer, path, &error);
	for (long i = 0; i < KEYS && !error; i++)
		rocksdb_sstfilewriter_put(writer, key_of(i), strlen(key_of(i)), value, strlen(value), &error);
	check(error);
	rocksdb_sstfilewriter_finish(writer, &error);
	check(error);
	rocksdb_sstfilewriter_destroy(writer);
	rocksdb_envoptions_destroy(environment);
	rocksdb_options_destroy(options);
	rocksdb_options_destroy(base);
}

static void write_leveldb(const char *path, bool snappy)
{
	leveldb_options_t *options = leveldb_options_create();
	leveldb_writeoptions_t *writing = leveldb_writeoptions_create();
	leveldb_filterpolicy_t *filter = leveldb_filterpolicy_create_bloom(10);
	char *error = NULL;

	leveldb_options_set_create_if_missing(options, true);
	leveldb_options_set_block_size(options, 1024);
	leveldb_options_set_compression(options, snappy ? leveldb_snappy_compression : leveldb_no_compression);
	leveldb_options_set_filter_policy(options, snappy ? filter : NULL);
	leveldb_t *db = leveldb_open(options, path, &error);
	for (long i = 0; i < KEYS && !error; i++)
		leveldb_put(db, writing, key_of(i), strlen(key_of(i)), value, strlen(value), &error);
	check(error);
	leveldb_compact_range(db, NULL, 0, NULL, 0);
	leveldb_close(db);
	leveldb_filterpolicy_destroy(filter);
	leveldb_writeoptions_destroy(writing);
	leveldb_options_destroy(options);
}

int main(int argc, char **argv)
{
	if (argc == 4 && strcmp(argv[1], "rocksdb") == 0)
		write_rocksdb(argv[2], argv[3]);
	else if (argc == 4 && strcmp(argv[1], "leveldb") == 0)
		write_leveldb(argv[2], strcmp(argv[3], "snappy") == 0);
	else
		errx(2, "usage: make-table rocksdb FILE OPTIONS | leveldb DIR snappy|none");
	return 0;
}
