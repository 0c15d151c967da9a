/* The operations of a workload, each of which checks what it reads and ends the program if that is wrong.
 *
 * A value carries a checksum over itself and its key, which exposes damaged and foreign bytes, and the stamp of the
 * run that wrote it, which exposes a value from before this run's acknowledged update. */
#pragma once

#include "tests/bench/ycsb/engine.h"

#include <stdatomic.h>

enum { MIN_VALUE_SIZE = 32, MAX_VALUE_SIZE = 16384 };

struct records {
	/* Fixed once the store is open. */
	const struct engine *engine;
	void *store;
	uint64_t loaded; /* the records that a load writes */
	size_t value_size;
	bool ordered;
	bool compressible; /* the second half of each value repeats one byte */
	uint64_t stamp;
	atomic_bool *updated; /* by this run, for each loaded record */

	pthread_mutex_t insert_lock;
	_Atomic uint64_t count; /* every record below it exists; rises under `insert_lock` */
};

/* What a read or a scan has to find. */
struct expectation {
	char key[KEY_SIZE]; /* the first key; then the last one seen */
	uint64_t stamp;	    /* of the first value; 0: any */
	size_t value_size;
	unsigned seen;
};

/* An operation in an asynchronous queue. The caller sets the first three members. */
struct request {
	struct records *records;
	struct keigo_queue *queue;
	void (*done)(struct request *request);

	uint64_t record;
	struct expectation expected;
};

/* The caller has set `engine`, `loaded`, `value_size` and `ordered`. */
void records_open(struct records *records, const struct engine_settings *settings);
void records_close(struct records *records);

void records_read(struct records *records, uint64_t record);
void records_scan(struct records *records, uint64_t record, unsigned count);
void records_write(struct records *records, uint64_t record, uint64_t *random);
void records_insert(struct records *records, uint64_t *random);

/* A `count` of 0 is a get, and any other a scan. New records must be written in their order. */
void records_submit_read(struct request *request, uint64_t record, unsigned count);
void records_submit_write(struct request *request, uint64_t record, uint64_t *random);
