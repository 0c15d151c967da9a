#pragma once

#include <csignal>
#include <pthread.h>
#include <thread>

namespace keigo::async
{

/* Starts a thread that takes none of the program's asynchronous signals. Throws std::system_error. */
template <typename Run>
std::thread start_thread(const char *name, Run run)
{
	struct Blocked {
		sigset_t before;

		Blocked()
		{
			sigset_t signals;

			sigfillset(&signals);
			for (int fault : {SIGBUS, SIGFPE, SIGILL, SIGSEGV})
				sigdelset(&signals, fault);
			pthread_sigmask(SIG_BLOCK, &signals, &before);
		}

		~Blocked()
		{
			pthread_sigmask(SIG_SETMASK, &before, nullptr);
		}
	} blocked;

	return std::thread([name, run] {
		pthread_setname_np(pthread_self(), name);
		run();
	});
}

} // namespace keigo::async
