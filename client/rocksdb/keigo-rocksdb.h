/* The RocksDB adapter of keigofs. */
#pragma once

#include <rocksdb/db.h>

namespace keigo
{

/* Call it on each database's options before opening it. Every table and blob file is then tagged before its first
 * byte, and write stalls are reported. A second call changes nothing, and neither does any other file system. */
void Attach(ROCKSDB_NAMESPACE::DBOptions &options);

/* The same, and lifts RocksDB's limits on waiting memtables, L0 tables and pending compactions, so that a burst of
 * writes does not stall while memory and the fast tier have room. As that runs out, writers are slowed evenly. OPTIONS
 * files keep the program's own limits. Off keigofs, no limit changes.
 *
 * Call it last, with the arguments of DB::Open(), and give each database its own copy of the options. */
void AttachElasticBuffer(ROCKSDB_NAMESPACE::Options &options, const std::string &directory);
void AttachElasticBuffer(ROCKSDB_NAMESPACE::DBOptions &options, const std::string &directory,
			 std::vector<ROCKSDB_NAMESPACE::ColumnFamilyDescriptor> &families);

/* Superseded by AttachElasticBuffer(), and now the same as Attach(). */
void AttachElasticL0(ROCKSDB_NAMESPACE::DBOptions &options);

} // namespace keigo
