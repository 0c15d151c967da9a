/* The kernel frees an address space when the last process that shares it exits. So a reaper process shares the worker's
 * memory, holds none of its descriptors, and exits just after it. The slow teardown then falls on the reaper, when the
 * supervisor has seen the worker exit and the volume's lock is free. */
#include "common/bulk.h"

#include "common/log.h"
#include "common/task.h"
#include "common/util.h"

#include <linux/close_range.h>
#include <poll.h>
#include <sched.h>
#include <stdalign.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/syscall.h>
#include <unistd.h>

#define SMALLEST_BULK (128 * MIB)
#define UNMAP_STEP (4 * MIB) /* small, since munmap() blocks other threads' mmap() calls and exit */

/* This process has no thread-local storage of its own, so it makes raw system calls only. */
static int outlive(void *argument)
{
	long worker = (long)argument;

	if (syscall(SYS_close_range, 0, ~0U, CLOSE_RANGE_UNSHARE) < 0)
		return 1;
	syscall(SYS_prctl, PR_SET_NAME, "keigo-unmap");
	struct pollfd death = {(int)syscall(SYS_pidfd_open, worker, 0), POLLIN};
	if (death.fd >= 0 && syscall(SYS_getppid) == worker)
		syscall(SYS_ppoll, &death, 1, NULL, NULL, 0);
	return 0;
}

void bulk_note(size_t size)
{
	static alignas(64) char stack[64 * KIB];
	static atomic_flag is_engaged = ATOMIC_FLAG_INIT;

	if (size < SMALLEST_BULK || atomic_flag_test_and_set(&is_engaged))
		return;
	if (clone(outlive, stack + sizeof(stack), CLONE_VM | CLONE_FILES, (void *)(long)getpid()) < 0)
		log_warning("cannot start a process, so replacing this worker will take longer: %m");
}

struct mapping {
	char *start;
	size_t size;
};

static void unmap_in_steps(void *argument)
{
	AUTO_FREE struct mapping *mapping = argument;

	for (size_t done = 0; done < mapping->size; done += UNMAP_STEP)
		munmap(mapping->start + done, MIN(mapping->size - done, UNMAP_STEP));
}

void bulk_unmap(void *memory, size_t size)
{
	struct mapping *mapping = size < SMALLEST_BULK ? NULL : malloc(sizeof(*mapping));
	struct task *task = NULL;

	if (mapping)
		*mapping = (struct mapping){memory, size};
	if (mapping && task_start(&task, unmap_in_steps, mapping) == 0) {
		task_abandon(task, NULL);
		return;
	}
	free(mapping);
	munmap(memory, size);
}
