#include "tiers/driver/guard.h"

#include <errno.h>
#include <setjmp.h>
#include <signal.h>
#include <stdatomic.h>

static _Thread_local sigjmp_buf *volatile way_out;
static struct sigaction previous;

static void on_bus_error(int number, siginfo_t *info, void *context)
{
	bool from_access = info->si_code > 0 && info->si_code != BUS_MCEERR_AO;

	if (way_out && from_access) {
		/* Restored here, so that a copy need not spend a system call on saving it. */
		pthread_sigmask(SIG_SETMASK, &((ucontext_t *)context)->uc_sigmask, NULL);
		siglongjmp(*way_out, 1);
	}
	sigaction(number, &previous, NULL);
	if (!from_access) /* a faulting access is retried on return, and faults again */
		raise(number);
}

int guard_install(void)
{
	struct sigaction ours = {.sa_sigaction = on_bus_error, .sa_flags = SA_SIGINFO};
	struct sigaction old;

	if (sigaction(SIGBUS, &ours, &old) < 0)
		return -errno;
	if (old.sa_sigaction != on_bus_error)
		previous = old;
	return 0;
}

bool guard_copy(void *(*copy)(void *, const void *, size_t), void *to, const void *from, size_t size)
{
	sigjmp_buf here;

	if (sigsetjmp(here, 0)) {
		way_out = NULL;
		return false;
	}
	way_out = &here;
	atomic_signal_fence(memory_order_seq_cst);
	copy(to, from, size);
	atomic_signal_fence(memory_order_seq_cst);
	way_out = NULL;
	return true;
}
