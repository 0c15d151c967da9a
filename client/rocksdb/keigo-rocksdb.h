/* The RocksDB adapter of keigofs. */
#pragma once

#include <rocksdb/options.h>

namespace keigo
{

/* Call it on each database's options before opening it. Every table and blob file is then tagged before its first
 * byte, and write stalls are reported. A second call changes nothing, and neither does any other file system. */
void Attach(ROCKSDB_NAMESPACE::DBOptions &options);

} // namespace keigo
