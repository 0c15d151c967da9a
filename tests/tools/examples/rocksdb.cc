/* Runs the RocksDB example of docs/tags.md, and has it write a table. */
#include <rocksdb/db.h>

#include "example-rocksdb.inc"

int main(int argc, char **argv)
{
	rocksdb::DB *db = nullptr;

	if (!open_database(argv[argc - 1], &db).ok())
		return 1;
	bool stored = db->Put(rocksdb::WriteOptions(), "key", "value").ok();
	db->CompactRange(rocksdb::CompactRangeOptions(), nullptr, nullptr);
	delete db;
	return stored ? 0 : 1;
}
