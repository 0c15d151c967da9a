/* The part of `keigoctl advise` that tells a RocksDB without the adapter how to get the elastic buffer. */
#pragma once

#include "ctl/remote.h"

#include <stdio.h>

/* An array with an object for each RocksDB database in or near `directory` whose write limits can be lifted: its
 * `path`, the `memory` that its memtables may then take, and an options string for each of its `column_families`. If
 * the database as a whole needs a setting too, that is in `db_options`. It is empty if a tier hangs. */
json_t *write_limits_advise(const char *directory);

void write_limits_print(FILE *out, const json_t *databases);
