/* Uses the asynchronous queue from C++, on a database with transactions, where the engine itself can refuse a batch. */
#include <keigo-async.h>
#include <rocksdb/utilities/transaction_db.h>

#include <err.h>
#include <unistd.h>

using keigo::Queue;

static void check(const rocksdb::Status &status)
{
	if (!status.ok())
		errx(1, "%s", status.ToString().c_str());
}

static Queue::Callback printer(const char *name)
{
	return [name](Queue::Result &result) {
		printf("%s: %s", name, result.status.IsTimedOut() ? "locked" : result.status.ToString().c_str());
		for (const auto &[key, value] : result.records)
			printf(" %s=%s", key.c_str(), value.c_str());
		puts("");
	};
}

int main(int argc, char **argv)
{
	rocksdb::Options options;
	rocksdb::TransactionDBOptions locking;
	rocksdb::TransactionDB *opened;
	std::unique_ptr<Queue> queue;
	rocksdb::WriteBatch range;

	options.create_if_missing = true;
	locking.default_lock_timeout = 100;
	Queue::Prepare(options);
	check(rocksdb::TransactionDB::Open(options, locking, argv[argc - 1], &opened));
	std::unique_ptr<rocksdb::TransactionDB> db(opened);
	std::unique_ptr<rocksdb::Transaction> holder(db->BeginTransaction({}));
	check(holder->Put("b", "held"));
	check(Queue::Create(db.get(), {}, &queue));

	/* The others gather into one group while the first waits for its lock. */
	for (const char *key : {"b", "a", "b", "c"})
		check(queue->Put(nullptr, key, "1", printer(key)));
	check(queue->Drain());
	check(range.DeleteRange("a", "z"));
	check(queue->Put(nullptr, "b", "1", printer("b")));
	usleep(20000); /* so that the next two form a group without it */
	check(queue->Write(range, [](Queue::Result &result) { puts(result.status.ok() ? "deleted" : "refused"); }));
	check(queue->Put(nullptr, "d", "1", printer("d")));
	check(queue->Drain());
	check(holder->Commit());
	check(queue->Scan(nullptr, nullptr, nullptr, 9, printer("scan")));
	queue.reset();
	return 0;
}
