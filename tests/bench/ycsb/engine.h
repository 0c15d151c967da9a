/* The few calls that a workload needs of a key-value store. An engine's error ends the program: a benchmark that
 * met one has no result. */
#pragma once

#include "common/util.h"

enum { KEY_SIZE = 16, MAX_DATA_PATHS = 4 };

struct sized_directory {
	const char *directory;
	uint64_t size;
};

struct engine_settings {
	const char *directory;
	bool create, sync, compress;
	uint64_t cache, write_buffer, file_size;

	/* RocksDB only. */
	bool direct_io, blobs, statistics, is_async;
	uint64_t level_base;
	const char *options; /* further options, "name=value;..." */
	const char *wal_directory;
	struct sized_directory persistent_cache; /* no directory: none */
	struct sized_directory paths[MAX_DATA_PATHS];
	unsigned path_count;
};

/* The bytes are good until the visitor returns. */
typedef void record_visitor(void *context, const char *key, size_t key_size, const char *value, size_t value_size);

struct keigo_queue;
struct keigo_queue_options;

struct engine {
	const char *name;
	void *(*open)(const struct engine_settings *settings);
	void (*close)(void *store);
	void (*put)(void *store, const char *key, const char *value, size_t value_size);
	/* Visits the record, if there is one. */
	void (*get)(void *store, const char *key, record_visitor *visit, void *context);
	/* Visits up to `count` records, from `key` on. */
	void (*scan)(void *store, const char *key, unsigned count, record_visitor *visit, void *context);
	/* Returns once no compaction is due. */
	void (*settle)(void *store);
	/* For how long writes have been stalled. NULL if the engine does not count that. */
	double (*stall_seconds)(void *store);
	/* NULL if the engine has no asynchronous interface. */
	struct keigo_queue *(*queue_create)(void *store, const struct keigo_queue_options *options);
};

extern const struct engine engine_rocksdb, engine_leveldb, engine_redis;
