/* Both ends of a request's life: its admission, within the queue's bound, and its callback. */
#pragma once

#include "client/async/request.h"

#include <condition_variable>
#include <mutex>
#include <thread>

namespace keigo::async
{

class Completions
{
public:
	/* `options` has no zeros left. `delivered` is told how many writes' callbacks have just run. */
	Completions(const keigo_queue_options &options, std::function<void(size_t)> delivered);
	~Completions();

	/* Makes the descriptor, or starts the thread that runs callbacks. Throws std::system_error. */
	void start();

	/* Refuses further requests, and returns once the admitted ones have had their callbacks. */
	void close();

	/* Takes a place for a request of `size` bytes, which must then be posted. */
	Status admit(size_t size);

	/* Takes over finished requests. Their callbacks run in this order. */
	void post(Requests &finished);

	int fd() const
	{
		return fd_;
	}

	size_t dispatch();
	Status drain();

private:
	using Held = std::unique_lock<std::mutex>;

	bool is_full() const;
	bool is_due() const;
	size_t run_callbacks(Held &held) noexcept;

	const keigo_queue_options options_;
	const std::function<void(size_t)> delivered_;
	int fd_ = -1; /* an eventfd, whose count is 1 while `finished_` is not empty */
	std::thread thread_;

	std::mutex lock_; /* not held across a callback; no other lock is taken under it */
	std::condition_variable posted_, released_;
	Requests finished_;
	size_t requests_ = 0, bytes_ = 0; /* admitted, until their callbacks have returned */
	std::thread::id dispatcher_;	  /* the thread that is running callbacks */
	bool may_replace_ = false;	  /* the running callback has not yet passed its request's place on */
	bool is_closed_ = false;
};

} // namespace keigo::async
