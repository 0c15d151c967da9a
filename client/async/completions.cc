#include "client/async/completions.h"

#include "client/async/threads.h"

#include <sys/eventfd.h>
#include <system_error>
#include <unistd.h>

namespace keigo::async
{

Completions::Completions(const keigo_queue_options &options, std::function<void(size_t)> delivered)
    : options_(options), delivered_(std::move(delivered))
{
}

Completions::~Completions()
{
	if (fd_ >= 0)
		::close(fd_);
}

void Completions::start()
{
	if (options_.flags & KEIGO_QUEUE_POLLED) {
		fd_ = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
		if (fd_ < 0)
			throw std::system_error(errno, std::generic_category(), "eventfd");
		return;
	}
	thread_ = start_thread("keigo:callback", [this] {
		Held held(lock_);

		while (!is_closed_ || requests_) {
			if (is_due())
				run_callbacks(held);
			else
				posted_.wait(held);
		}
	});
}

void Completions::close()
{
	{
		Held held(lock_);

		is_closed_ = true;
		posted_.notify_all();
	}
	if (thread_.joinable())
		thread_.join();
	else
		drain().PermitUncheckedError();
}

/* The last request may overshoot the bytes, so that a large one never waits for ever behind small ones. */
bool Completions::is_full() const
{
	return requests_ >= options_.max_requests || bytes_ >= options_.max_bytes;
}

bool Completions::is_due() const
{
	return !finished_.empty() && dispatcher_ == std::thread::id();
}

Status Completions::admit(size_t size)
{
	Held held(lock_);
	bool is_in_callback = dispatcher_ == std::this_thread::get_id();
	bool has_place = is_in_callback && std::exchange(may_replace_, false);

	/* Only callbacks make room, so a callback must not wait for it. */
	if (!is_in_callback && !(options_.flags & (KEIGO_QUEUE_NONBLOCK | KEIGO_QUEUE_POLLED)))
		released_.wait(held, [this] { return !is_full(); });
	if (is_closed_)
		return Status::ShutdownInProgress("the queue is being destroyed");
	if (is_full() && !has_place)
		return Status::TryAgain("the queue is full");
	requests_++;
	bytes_ += size;
	return Status::OK();
}

void Completions::post(Requests &finished)
{
	if (finished.empty())
		return;
	Held held(lock_);
	bool was_empty = finished_.empty();

	finished_.splice(finished_.end(), finished);
	if (was_empty && fd_ >= 0)
		eventfd_write(fd_, 1);
	held.unlock();
	if (was_empty)
		posted_.notify_all();
}

size_t Completions::run_callbacks(Held &held) noexcept
{
	Requests due;
	eventfd_t ignored;

	due.swap(finished_);
	if (fd_ >= 0)
		eventfd_read(fd_, &ignored);
	dispatcher_ = std::this_thread::get_id();
	size_t count = due.size(), writes = 0;
	while (!due.empty()) {
		Request &request = due.front();
		size_t size = request.size;

		may_replace_ = true;
		held.unlock();
		writes += request.kind == Request::WRITE;
		request.done(request.result);
		due.pop_front();
		if (due.empty() && writes)
			delivered_(writes);
		held.lock();
		requests_--;
		bytes_ -= size;
	}
	dispatcher_ = std::thread::id();
	released_.notify_all();
	posted_.notify_all();
	return count;
}

size_t Completions::dispatch()
{
	Held held(lock_);

	return fd_ >= 0 && is_due() ? run_callbacks(held) : 0;
}

Status Completions::drain()
{
	Held held(lock_);

	if (dispatcher_ == std::this_thread::get_id())
		return Status::InvalidArgument("a callback cannot wait for its own queue");
	while (requests_) {
		if (fd_ < 0)
			released_.wait(held);
		else if (is_due())
			run_callbacks(held);
		else
			posted_.wait(held);
	}
	return Status::OK();
}

} // namespace keigo::async
