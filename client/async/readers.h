/* The threads that run gets and scans. */
#pragma once

#include "client/async/completions.h"

namespace keigo::async
{

class Readers
{
public:
	Readers(DB *db, Completions &completions) : db_(db), completions_(completions)
	{
	}

	~Readers(); /* none may be waiting */

	/* Throws std::system_error. */
	void start(unsigned count);

	/* Takes over reads that have their views. */
	void submit(Requests &reads);

private:
	void wake_one();
	void run();

	DB *const db_;
	Completions &completions_;
	std::vector<std::thread> threads_;

	std::mutex lock_; /* no other lock is taken under it */
	std::condition_variable wakeup_;
	Requests waiting_;
	unsigned idle_ = 0;
	bool is_waking_ = false, is_stopping_ = false;
};

} // namespace keigo::async
