/* Runs the LevelDB example of docs/client.md, and has it write a table. */
#include <leveldb/db.h>

#include "example-leveldb.inc"

int main(int argc, char **argv)
{
	leveldb::DB *db = nullptr;

	if (!open_database(argv[argc - 1], &db).ok())
		return 1;
	bool stored = db->Put(leveldb::WriteOptions(), "key", "value").ok();
	db->CompactRange(nullptr, nullptr);
	delete db;
	return stored ? 0 : 1;
}
