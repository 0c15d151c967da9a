#include "client/async/readers.h"

#include "client/async/threads.h"

namespace keigo::async
{

namespace
{

Status get(DB *db, const ReadOptions &options, Request &request)
{
	std::string value;
	Status status = db->Get(options, request.family, *request.key, &value);

	if (status.ok())
		request.result.records.emplace_back(std::move(*request.key), std::move(value));
	return status;
}

Status scan(DB *db, ReadOptions options, Request &request)
{
	auto &records = request.result.records;
	Slice end = request.end ? Slice(*request.end) : Slice();

	options.iterate_upper_bound = request.end ? &end : nullptr;
	options.total_order_seek = true; /* else a prefix extractor lets it skip keys */
	std::unique_ptr<Iterator> iterator(db->NewIterator(options, request.family));
	if (request.key)
		iterator->Seek(*request.key);
	else
		iterator->SeekToFirst();
	while (iterator->Valid() && records.size() < request.limit) {
		records.emplace_back(iterator->key().ToString(), iterator->value().ToString());
		if (records.size() < request.limit)
			iterator->Next();
	}
	return iterator->status();
}

void perform(DB *db, Request &request)
{
	ReadOptions options;
	Queue::Result &result = request.result;

	options.snapshot = request.view.get();
	try {
		result.status = request.kind == Request::GET ? get(db, options, request) : scan(db, options, request);
	} catch (const std::bad_alloc &) {
		result.status = Status::MemoryLimit();
	}
	if (!result.status.ok())
		result.records.clear();
	request.view.reset();
}

} // namespace

Readers::~Readers()
{
	{
		std::lock_guard<std::mutex> held(lock_);

		is_stopping_ = true;
	}
	wakeup_.notify_all();
	for (std::thread &thread : threads_)
		thread.join();
}

void Readers::start(unsigned count)
{
	threads_.reserve(count);
	while (threads_.size() < count)
		threads_.push_back(start_thread("keigo:read", [this] { run(); }));
}

/* One thread is woken at a time, and wakes the next if reads are left. So reads that hit in memory wake few. */
void Readers::wake_one()
{
	if (waiting_.empty() || !idle_ || is_waking_)
		return;
	is_waking_ = true;
	wakeup_.notify_one();
}

void Readers::submit(Requests &reads)
{
	std::lock_guard<std::mutex> held(lock_);

	waiting_.splice(waiting_.end(), reads);
	wake_one();
}

void Readers::run()
{
	std::unique_lock<std::mutex> held(lock_);

	while (!is_stopping_) {
		if (waiting_.empty()) {
			idle_++;
			wakeup_.wait(held);
			idle_--;
			is_waking_ = false;
			continue;
		}
		Requests read;
		read.splice(read.end(), waiting_, waiting_.begin());
		wake_one();
		held.unlock();
		perform(db_, read.front());
		completions_.post(read);
		held.lock();
	}
}

} // namespace keigo::async
