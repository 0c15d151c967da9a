#include "tests/bench/ycsb/engine.h"
#include "tests/bench/ycsb/persistent.h"

#include <err.h>
#include <keigo-async.h>
#include <rocksdb/c.h>
#include <string.h>

struct store {
	rocksdb_t *db;
	rocksdb_options_t *options;
	rocksdb_readoptions_t *read;
	rocksdb_writeoptions_t *write;
};

static void check(const char *call, const char *error)
{
	if (error)
		errx(1, "RocksDB: %s: %s", call, error);
}

static void set_table_options(rocksdb_options_t *options, const struct engine_settings *settings)
{
	rocksdb_block_based_table_options_t *table = rocksdb_block_based_options_create();
	rocksdb_cache_t *cache = rocksdb_cache_create_lru(settings->cache);

	rocksdb_block_based_options_set_block_cache(table, cache);
	rocksdb_block_based_options_set_filter_policy(table, rocksdb_filterpolicy_create_bloom_full(10));
	if (settings->persistent_cache.directory)
		persistent_cache_attach(table, settings->persistent_cache.directory, settings->persistent_cache.size);
	rocksdb_options_set_block_based_table_factory(options, table);
	if (settings->blobs)
		rocksdb_options_set_blob_cache(options, cache);
	rocksdb_block_based_options_destroy(table);
	rocksdb_cache_destroy(cache);
}

static void set_paths(rocksdb_options_t *options, const struct engine_settings *settings)
{
	rocksdb_dbpath_t *paths[MAX_DATA_PATHS];

	for (unsigned i = 0; i < settings->path_count; i++)
		paths[i] = rocksdb_dbpath_create(settings->paths[i].directory, settings->paths[i].size);
	rocksdb_options_set_db_paths(options, (const rocksdb_dbpath_t **)paths, settings->path_count);
	for (unsigned i = 0; i < settings->path_count; i++)
		rocksdb_dbpath_destroy(paths[i]);
	if (settings->wal_directory)
		rocksdb_options_set_wal_dir(options, settings->wal_directory);
}

static rocksdb_options_t *options_create(const struct engine_settings *settings)
{
	rocksdb_options_t *base = rocksdb_options_create(), *options = rocksdb_options_create();
	char *error = NULL;

	rocksdb_options_set_create_if_missing(base, settings->create);
	rocksdb_options_set_compression(base, settings->compress ? rocksdb_snappy_compression : rocksdb_no_compression);
	rocksdb_options_set_max_background_jobs(base, 4);
	rocksdb_options_set_write_buffer_size(base, settings->write_buffer);
	rocksdb_options_set_target_file_size_base(base, settings->file_size);
	rocksdb_options_set_max_bytes_for_level_base(base, settings->level_base);
	/* db_paths cannot be combined with dynamic level sizing, and every contender gets the same tree. */
	rocksdb_options_set_level_compaction_dynamic_level_bytes(base, false);
	rocksdb_options_set_use_direct_reads(base, settings->direct_io);
	rocksdb_options_set_use_direct_io_for_flush_and_compaction(base, settings->direct_io);
	rocksdb_options_compaction_readahead_size(base, 2 * MIB);
	rocksdb_options_set_enable_blob_files(base, settings->blobs);
	rocksdb_options_set_enable_blob_gc(base, settings->blobs);
	rocksdb_options_set_blob_file_size(base, settings->file_size);
	rocksdb_options_set_blob_compaction_readahead_size(base, 2 * MIB);
	rocksdb_get_options_from_string(base, settings->options, options, &error);
	check("--options", error);
	rocksdb_options_destroy(base);

	set_table_options(options, settings);
	set_paths(options, settings);
	if (settings->statistics)
		rocksdb_options_enable_statistics(options);
	if (settings->is_async)
		keigo_queue_prepare(options);
	return options;
}

static void *store_open(const struct engine_settings *settings)
{
	struct store *store = malloc(sizeof(*store));
	char *error = NULL;

	if (!store)
		err(1, "malloc");
	store->options = options_create(settings);
	store->read = rocksdb_readoptions_create();
	store->write = rocksdb_writeoptions_create();
	rocksdb_writeoptions_set_sync(store->write, settings->sync);
	store->db = rocksdb_open(store->options, settings->directory, &error);
	check("open", error);
	return store;
}

static void store_close(void *handle)
{
	struct store *store = handle;

	rocksdb_close(store->db);
	rocksdb_writeoptions_destroy(store->write);
	rocksdb_readoptions_destroy(store->read);
	rocksdb_options_destroy(store->options);
	free(store);
}

static void store_put(void *handle, const char *key, const char *value, size_t value_size)
{
	struct store *store = handle;
	char *error = NULL;

	rocksdb_put(store->db, store->write, key, KEY_SIZE, value, value_size, &error);
	check("put", error);
}

static void store_get(void *handle, const char *key, record_visitor *visit, void *context)
{
	struct store *store = handle;
	char *error = NULL;
	rocksdb_pinnableslice_t *slice = rocksdb_get_pinned(store->db, store->read, key, KEY_SIZE, &error);

	check("get", error);
	if (!slice)
		return;

	size_t size;
	const char *value = rocksdb_pinnableslice_value(slice, &size);

	visit(context, key, KEY_SIZE, value, size);
	rocksdb_pinnableslice_destroy(slice);
}

static void store_scan(void *handle, const char *from, unsigned count, record_visitor *visit, void *context)
{
	struct store *store = handle;
	rocksdb_iterator_t *iterator = rocksdb_create_iterator(store->db, store->read);
	char *error = NULL;

	for (rocksdb_iter_seek(iterator, from, KEY_SIZE); rocksdb_iter_valid(iterator); rocksdb_iter_next(iterator)) {
		size_t key_size, value_size;
		const char *key = rocksdb_iter_key(iterator, &key_size);
		const char *value = rocksdb_iter_value(iterator, &value_size);

		visit(context, key, key_size, value, value_size);
		if (--count == 0)
			break;
	}
	rocksdb_iter_get_error(iterator, &error);
	check("scan", error);
	rocksdb_iter_destroy(iterator);
}

static uint64_t property(struct store *store, const char *name)
{
	uint64_t value;

	if (rocksdb_property_int(store->db, name, &value) != 0)
		errx(1, "RocksDB has no property %s", name);
	return value;
}

static void store_settle(void *handle)
{
	struct store *store = handle;
	rocksdb_flushoptions_t *flush = rocksdb_flushoptions_create();
	char *error = NULL;

	rocksdb_flush(store->db, flush, &error);
	check("flush", error);
	rocksdb_flushoptions_destroy(flush);
	while (property(store, "rocksdb.compaction-pending") || property(store, "rocksdb.num-running-compactions")) {
		if (property(store, "rocksdb.background-errors"))
			errx(1, "RocksDB: a compaction failed; see its LOG");
		clock_sleep(10 * MILLISECOND);
	}
}

static double store_stall_seconds(void *handle)
{
	static const char ticker[] = "rocksdb.stall.micros COUNT : ";
	struct store *store = handle;
	AUTO_FREE char *text = rocksdb_options_statistics_get_string(store->options);
	const char *line = text ? strstr(text, ticker) : NULL;

	if (!line)
		errx(1, "RocksDB's statistics have no stall time");
	return strtod(line + strlen(ticker), NULL) / 1e6;
}

static struct keigo_queue *store_queue_create(void *handle, const struct keigo_queue_options *options)
{
	struct store *store = handle;
	char *error = NULL;
	struct keigo_queue *queue = keigo_queue_create(store->db, options, &error);

	check("queue", error);
	return queue;
}

const struct engine engine_rocksdb = {
	.name = "rocksdb",
	.open = store_open,
	.close = store_close,
	.put = store_put,
	.get = store_get,
	.scan = store_scan,
	.settle = store_settle,
	.stall_seconds = store_stall_seconds,
	.queue_create = store_queue_create,
};
