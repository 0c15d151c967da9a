/* The C++ interface: makes requests, and passes them to the queue's parts. */
#include "client/async/families.h"
#include "client/async/log.h"

#include <system_error>

namespace keigo::async
{

namespace
{

keigo_queue_options with_defaults(keigo_queue_options options)
{
	options.readers = options.readers ? options.readers : 32;
	options.max_groups = options.max_groups ? std::min(options.max_groups, Depth::MOST) : Depth::MOST;
	options.max_requests = options.max_requests ? options.max_requests : 1024;
	options.max_bytes = options.max_bytes ? options.max_bytes : size_t{64} << 20;
	return options;
}

class DatabaseQueue final : public Queue
{
public:
	DatabaseQueue(DB *db, const keigo_queue_options &options)
	    : db_(db), options_(options), completions_(options, [this](size_t writes) { log_.note_delivered(writes); }),
	      readers_(db, completions_), log_(db, options.max_groups, readers_, completions_)
	{
	}

	~DatabaseQueue() override
	{
		completions_.close();
	}

	Status start()
	{
		Status status = AddFamily(nullptr);

		if (!status.ok())
			return status;
		try {
			completions_.start();
			readers_.start(options_.readers);
			return log_.start();
		} catch (const std::system_error &error) {
			return Status::TryAgain("the process has no thread or descriptor left for a queue",
						error.what());
		}
	}

	Status AddFamily(Family *family) override
	{
		return families_.add(db_, or_default(family));
	}

	void RemoveFamily(Family *family) override
	{
		families_.remove(or_default(family));
	}

	Status Put(Family *family, const Slice &key, const Slice &value, Callback done) override
	{
		Requests one(1);

		one.front().result.status = one.front().batch.Put(or_default(family), key, value);
		return submit_write(one, std::move(done));
	}

	Status Delete(Family *family, const Slice &key, Callback done) override
	{
		Requests one(1);

		one.front().result.status = one.front().batch.Delete(or_default(family), key);
		return submit_write(one, std::move(done));
	}

	Status Write(const WriteBatch &batch, Callback done) override
	{
		Requests one(1);

		one.front().batch = WriteBatch(batch.Data());
		return submit_write(one, std::move(done));
	}

	Status Get(Family *family, const Slice &key, Callback done) override
	{
		return submit_read(Request::GET, family, &key, nullptr, 1, std::move(done));
	}

	Status Scan(Family *family, const Slice *from, const Slice *to, size_t limit, Callback done) override
	{
		return submit_read(Request::SCAN, family, from, to, limit, std::move(done));
	}

	int Fd() override
	{
		return completions_.fd();
	}

	size_t Dispatch() override
	{
		return completions_.dispatch();
	}

	Status Drain() override
	{
		return completions_.drain();
	}

	keigo_queue_stats GetStats() override
	{
		return log_.stats();
	}

private:
	Family *or_default(Family *family)
	{
		return family ? family : db_->DefaultColumnFamily();
	}

	Status admit(Request &request, Callback done)
	{
		if (!done)
			return Status::InvalidArgument("a request needs a callback");
		request.done = std::move(done);
		return completions_.admit(request.size);
	}

	Status submit_write(Requests &one, Callback done)
	{
		Request &write = one.front();

		if (write.result.status.ok())
			write.result.status = families_.check(write.batch);
		write.size = write.batch.GetDataSize();
		Status status = admit(write, std::move(done));
		if (status.ok())
			log_.submit_write(one);
		return status;
	}

	Status submit_read(Request::Kind kind, Family *family, const Slice *key, const Slice *end, size_t limit,
			   Callback done)
	{
		Requests one(1);
		Request &read = one.front();

		read.kind = kind;
		read.family = or_default(family);
		if (key)
			read.key = key->ToString();
		if (end)
			read.end = end->ToString();
		read.limit = limit;
		read.size = (key ? key->size() : 0) + (end ? end->size() : 0);
		Status status = admit(read, std::move(done));
		if (status.ok())
			log_.submit_read(one);
		return status;
	}

	DB *const db_;
	const keigo_queue_options options_;
	Families families_;

	/* Each part's threads use the parts above it, which therefore end later. */
	Completions completions_;
	Readers readers_;
	Log log_;
};

} // namespace

} // namespace keigo::async

keigo::Queue::Status keigo::Queue::Create(ROCKSDB_NAMESPACE::DB *db, const keigo_queue_options &options,
					  std::unique_ptr<Queue> *queue)
{
	if (options.flags & ~(KEIGO_QUEUE_NONBLOCK | KEIGO_QUEUE_POLLED))
		return Status::InvalidArgument("the queue's options have an unknown flag");
	auto created = std::make_unique<async::DatabaseQueue>(db, async::with_defaults(options));
	Status status = created->start();
	if (status.ok())
		*queue = std::move(created);
	return status;
}
