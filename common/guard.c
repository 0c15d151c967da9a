#include "common/guard.h"

#include <errno.h>
#include <pthread.h>
#include <setjmp.h>
#include <signal.h>
#include <sys/mman.h>

enum { SMALLEST_PAGE = 4096 };

static struct sigaction previous;

/* The copy that this thread is making. initial-exec, because other TLS models may allocate in a signal handler. */
static _Thread_local volatile struct {
	sigjmp_buf *recovery; /* NULL if there is none */
	uintptr_t start, end;
} guarded __attribute__((tls_model("initial-exec")));

_Thread_local struct wal_page *volatile guarded_page __attribute__((tls_model("initial-exec")));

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

/* Replaces a WAL's faulting page with private memory. That is filled in first and then moved into place with mremap(),
 * so that no other thread sees it blank. */
static bool replace_page(struct wal_page *page)
{
	int saved = errno;
	struct wal_page *stand_in =
		mmap(NULL, WAL_PAGE_SIZE, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
	bool replaced = stand_in != MAP_FAILED;

	if (replaced) {
		stand_in->position = UINT64_MAX;
		stand_in->daemon_at_work = PAGE_LOST;
		stand_in->sync_error = EIO;
		replaced = mremap(stand_in, WAL_PAGE_SIZE, WAL_PAGE_SIZE, MREMAP_MAYMOVE | MREMAP_FIXED, page) == page;
	}
	errno = saved;
	return replaced;
}

static void on_fault(int signal, siginfo_t *info, void *context)
{
	struct wal_page *page = guarded_page;

	if (page && info->si_code > 0 && (uintptr_t)info->si_addr - (uintptr_t)page < WAL_PAGE_SIZE &&
	    replace_page(page))
		return;
	if (guarded.recovery && info->si_code > 0 && (uintptr_t)info->si_addr >= guarded.start &&
	    (uintptr_t)info->si_addr < guarded.end)
		siglongjmp(*guarded.recovery, 1);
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

bool guard_copy(copy_function *copy, void *to, const void *from, size_t size, const void *mapped)
{
	sigjmp_buf recovery;

	if (sigsetjmp(recovery, 0)) {
		guarded.recovery = NULL;
		return false;
	}
	/* From the start of the page, since libpmem flushes whole cache lines. */
	guarded.start = round_down((uintptr_t)mapped, SMALLEST_PAGE);
	guarded.end = (uintptr_t)mapped + size;
	guarded.recovery = &recovery;
	atomic_signal_fence(memory_order_seq_cst);
	copy(to, from, size);
	atomic_signal_fence(memory_order_seq_cst);
	guarded.recovery = NULL;
	return true;
}

/* Faults pages in. The application may be writing the same bytes, so the write is an atomic "or 0". */
__attribute__((no_sanitize("thread"))) static void *touch_pages(void *to, const void *from, size_t size)
{
	for (size_t at = 0; at < size; at += SMALLEST_PAGE) {
		if (to)
			atomic_fetch_or_explicit((volatile atomic_char *)to + at, 0, memory_order_relaxed);
		else
			(void)((const volatile char *)from)[at];
	}
	return to;
}

/* madvise() fills the kernel's page tables in one call (Linux 5.14). The pages are touched as well, because a
 * hypervisor fills its own tables only on access, and its faults cost several times the kernel's. */
bool guard_populate(char *start, size_t size, bool for_writing)
{
	if (madvise(start, size, for_writing ? MADV_POPULATE_WRITE : MADV_POPULATE_READ) < 0 && errno != EINVAL)
		return false;
	return guard_copy(touch_pages, for_writing ? start : NULL, start, size, start);
}
