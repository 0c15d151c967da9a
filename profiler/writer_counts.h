/* How many writers each level of an LSM tree keeps busy. */
#pragma once

#include "profiler/profile.h"
#include "profiler/session.h"

/* The bytes that writers_from_db_bench() may need for a run of `seconds`. */
uint64_t writers_scratch_size(unsigned seconds);

/* Runs a random fill in a scratch directory below `directory`, and removes that again. The tree has RocksDB's default
 * shape at 1/64 of its size, so that a short run reaches deep levels; the sizes reported are the default ones. */
MUST_CHECK int writers_from_db_bench(struct session *session, const char *directory, unsigned seconds,
				     unsigned background_threads, struct workload_profile *workload,
				     struct error *error);

/* Fills in the levels' numbers and writers from the events in a RocksDB LOG that covers `seconds`. */
void writers_from_log(FILE *log, double seconds, struct workload_profile *workload);

/* Gives a reference to what `keigoctl --json status` prints. */
typedef int status_source(void *context, json_t **status, struct error *error);

/* Watches a live mount. A level's size is the largest seen. Fails with -ENODATA if no table was written meanwhile. */
MUST_CHECK int writers_from_mount(struct session *session, status_source *source, void *context, unsigned seconds,
				  struct workload_profile *workload, struct error *error);
