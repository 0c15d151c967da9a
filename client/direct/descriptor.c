#include "client/direct/descriptor.h"

#include "common/util.h"

#include <fcntl.h>
#include <sys/resource.h>
#include <sys/syscall.h>
#include <unistd.h>

struct file *_Atomic descriptor_files[DESCRIPTOR_LIMIT];

static atomic_bool own[DESCRIPTOR_LIMIT];
static atomic_uint own_count, followed_count;
static atomic_int end;

static void raise_end(int fd)
{
	int seen = end;

	while (seen <= fd && !atomic_compare_exchange_weak(&end, &seen, fd + 1))
		continue;
}

int descriptor_end(void)
{
	return end;
}

bool descriptor_replace(int fd, struct file *from, struct file *to)
{
	if ((unsigned)fd >= DESCRIPTOR_LIMIT)
		return false;
	raise_end(fd);
	if (!atomic_compare_exchange_strong(&descriptor_files[fd], &from, to))
		return false;
	followed_count += !!to - !!from;
	return true;
}

static unsigned process_limit(void)
{
	struct rlimit limit;

	return getrlimit(RLIMIT_NOFILE, &limit) == 0 ? MIN(limit.rlim_cur, DESCRIPTOR_LIMIT) : 0;
}

/* An eighth is left for the descriptors that the library knows nothing of. */
static int spare_of(unsigned limit)
{
	return (int)(limit - limit / 8) - (int)(own_count + followed_count);
}

bool descriptor_can_keep(enum descriptor_need need)
{
	unsigned limit = process_limit();

	return own_count < limit / need && spare_of(limit) > 0;
}

bool descriptors_are_scarce(void)
{
	return spare_of(process_limit()) < 0;
}

int descriptor_keep(int fd)
{
	if (fd < 0)
		return -1;
	/* Programs and shells pick low numbers for dup2, and select() needs those below 1024. */
	int kept = (int)syscall(SYS_fcntl, fd, F_DUPFD_CLOEXEC, MIN(process_limit() / 2, 1024));
	descriptor_close(fd);
	if (kept < 0 || kept >= DESCRIPTOR_LIMIT || descriptor_peek(kept)) {
		descriptor_close(kept);
		return -1;
	}
	raise_end(kept);
	own[kept] = true;
	own_count++;
	return kept;
}

bool descriptor_is_own(int fd)
{
	return (unsigned)fd < DESCRIPTOR_LIMIT && own[fd];
}

void descriptor_close(int fd)
{
	if (descriptor_is_own(fd)) {
		own[fd] = false;
		own_count--;
	}
	if (fd >= 0)
		syscall(SYS_close, fd);
}

void descriptors_reset(void)
{
	for (int fd = 0; fd < end; fd++) {
		if (descriptor_files[fd])
			descriptor_files[fd] = NULL;
		if (own[fd])
			descriptor_close(fd);
	}
	own_count = followed_count = 0;
}
