/* Runs the RocksDB example of docs/client.md, and has it write a table. */
#include <rocksdb/db.h>

#include "example-rocksdb.inc"

int main(int argc, char **argv)
{
#if ROCKSDB_MAJOR * 100 + ROCKSDB_MINOR < 911
	rocksdb::DB *opened = nullptr;
#else
	std::unique_ptr<rocksdb::DB> opened;
#endif

	if (!rocksdb::DB::Open(options_for_open(), argv[argc - 1], &opened).ok())
		return 1;
	std::unique_ptr<rocksdb::DB> db(std::move(opened)); // NOLINT(performance-move-const-arg)
	bool stored = db->Put(rocksdb::WriteOptions(), "key", "value").ok();
	db->CompactRange(rocksdb::CompactRangeOptions(), nullptr, nullptr);
	return stored ? 0 : 1;
}
