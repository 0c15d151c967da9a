#include "client/direct/guard.h"

#include <pthread.h>
#include <signal.h>

static struct sigaction previous;

static void pass_on(int signal, siginfo_t *info, void *context)
{
	bool was_sent = info->si_code <= 0;

	if (previous.sa_handler == SIG_IGN && was_sent)
		return;
	if (previous.sa_handler == SIG_DFL || previous.sa_handler == SIG_IGN) {
		sigaction(signal, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
		raise(signal);
		return;
	}
	if (previous.sa_flags & SA_RESETHAND)
		sigaction(signal, &(struct sigaction){.sa_handler = SIG_DFL}, NULL);
	if (previous.sa_flags & SA_SIGINFO)
		previous.sa_sigaction(signal, info, context);
	else
		previous.sa_handler(signal);
}

static void on_fault(int signal, siginfo_t *info, void *context)
{
	struct thread *thread = thread_current;

	if (thread && thread->recovery && info->si_code > 0 &&
	    (uintptr_t)info->si_addr - (uintptr_t)thread->guarded < thread->guarded_size)
		siglongjmp(*thread->recovery, 1);
	pass_on(signal, info, context);
}

static void install(void)
{
	/* SA_NODEFER leaves the signal mask as it was, so that a copy need not save it with a system call. */
	struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_NODEFER | SA_ONSTACK};

	sigaction(SIGBUS, &action, &previous);
}

void guard_install(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, install);
}

bool guard_copy(struct thread *thread, copy_function *copy, void *to, const void *from, size_t size, const void *mapped)
{
	sigjmp_buf recovery;

	if (sigsetjmp(recovery, 0)) {
		thread->recovery = NULL;
		return false;
	}
	thread->guarded = mapped;
	thread->guarded_size = size;
	thread->recovery = &recovery;
	copy(to, from, size);
	thread->recovery = NULL;
	return true;
}
