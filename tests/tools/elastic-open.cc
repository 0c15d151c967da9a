/* elastic-open DIRECTORY: opens a database with the elastic buffer built in, changes a limit of one column family, and
 * creates another. Prints each one's limits on memtables and on L0. */
#include <keigo-rocksdb.h>

#include <cstdio>
#include <cstdlib>

using namespace ROCKSDB_NAMESPACE;

static void check(const Status &status)
{
	if (status.ok())
		return;
	fprintf(stderr, "elastic-open: %s\n", status.ToString().c_str());
	_Exit(1);
}

int main(int argc, char **argv)
{
#if ROCKSDB_MAJOR * 100 + ROCKSDB_MINOR < 911
	DB *opened = nullptr;
#else
	std::unique_ptr<DB> opened;
#endif
	ColumnFamilyOptions family_options;
	DBOptions options;

	check(argc == 2 ? Status::OK() : Status::InvalidArgument("usage: elastic-open DIRECTORY"));
	options.create_if_missing = options.create_missing_column_families = true;
	family_options.write_buffer_size = size_t(256) * 1024;
	std::vector<ColumnFamilyDescriptor> families = {{"default", family_options}, {"second", family_options}};
	std::vector<ColumnFamilyHandle *> handles;

	keigo::AttachElasticBuffer(options, argv[1], families);
	check(DB::Open(options, argv[1], families, &handles, &opened));
	std::unique_ptr<DB> db(std::move(opened)); // NOLINT(performance-move-const-arg)

	check(db->SetOptions(handles[1],
			     {{"level0_slowdown_writes_trigger", "70"}, {"level0_stop_writes_trigger", "77"}}));
	check(db->CreateColumnFamily(ColumnFamilyOptions(db->GetOptions()), "third", &handles.emplace_back()));
	for (ColumnFamilyHandle *handle : handles) {
		Options now = db->GetOptions(handle);

		printf("%s %d %d%s", handle->GetName().c_str(), now.max_write_buffer_number,
		       now.level0_stop_writes_trigger, handle == handles.back() ? "\n" : ", ");
		check(db->DestroyColumnFamilyHandle(handle));
	}
	return 0;
}
