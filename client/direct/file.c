#include "client/direct/file.h"

#include "client/direct/descriptor.h"

#include <errno.h>
#include <fcntl.h>

enum { ASKS = 3 };

#define SHORTEST_BACKOFF (200 * MICROSECOND)
#define LONGEST_BACKOFF SECOND

void file_track(int fd, const struct file_kind *kind, const struct identity *identity, int open_flags)
{
	struct file *file = allocate_aligned(alignof(struct file), sizeof(*file));

	if (!file)
		return;
	*file = (struct file){
		.kind = kind,
		.identity = *identity,
		.open_flags = open_flags,
		.advice = POSIX_FADV_NORMAL,
		.references = 1,
		.lock = PTHREAD_MUTEX_INITIALIZER,
		.append_lock = PTHREAD_MUTEX_INITIALIZER,
		.fd = fd,
		.descriptors = 1,
	};
	if (!descriptor_replace(fd, NULL, file))
		free(file);
}

struct file *file_get(struct thread *thread, int fd)
{
	struct file *file = descriptor_watch(thread, fd);

	if (file)
		file->references++;
	thread_unwatch(thread);
	return file;
}

void file_unref(struct file *file)
{
	if (atomic_fetch_sub(&file->references, 1) == 1)
		free(file);
}

static bool is_behind(const struct file *file, int fd)
{
	struct identity now;

	return mount_identify(fd, "", &now) && now.mount == file->identity.mount && now.inode == file->identity.inode;
}

bool file_is_same(const struct file *file)
{
	return is_behind(file, file->fd);
}

/* False if one of the file's descriptors was closed without the library seeing it. Points `file->fd` at one that is
 * still good, if there is any. */
static bool check_descriptors(struct file *file)
{
	bool all = true;

	if (file->descriptors < 2)
		return file_is_same(file);
	for (int fd = 0; fd < descriptor_end(); fd++) {
		if (descriptor_peek(fd) != file)
			continue;
		if (is_behind(file, fd))
			file->fd = fd;
		else
			all = false;
	}
	return all;
}

void file_retire(struct file *file)
{
	struct lease *lease = atomic_exchange(&file->lease, NULL);

	if (!lease)
		return;
	threads_wait_for(file);
	struct grant_ref ref = lease->ref;
	file->kind->destroy(lease);
	grant_ref_release(&ref);
}

/* Sets `retry_at` last, so that a writer that finds no lease waits for the lock, and does not write through the mount
 * before the WAL is detached. */
static void abandon(struct file *file)
{
	file_retire(file);
	if (file->kind->detach)
		file->kind->detach(file);
	file->retry_at = NEVER;
}

void file_abandon(struct file *file)
{
	LOCKED(&file->lock);
	abandon(file);
}

void file_unpark(struct file *file)
{
	LOCKED(&file->lock);
	if (file->parked)
		abandon(file);
}

static void lapse(struct file *file)
{
	struct lease *lease = file->lease;

	if (lease && !grant_ref_is_valid(&lease->ref))
		file_retire(file);
}

void file_lapse(struct file *file)
{
	LOCKED(&file->lock);
	lapse(file);
}

static void back_off(struct file *file)
{
	file->backoff = MIN(MAX(2 * file->backoff, SHORTEST_BACKOFF), LONGEST_BACKOFF);
	file->retry_at = clock_now() + file->backoff;
}

static int acquire(struct file *file, uint64_t needed)
{
	int result = -EAGAIN;

	for (unsigned asks = 0; result == -EAGAIN && asks < ASKS; asks++) {
		lapse(file);
		result = file->lease || check_descriptors(file) ? file->kind->acquire(file, needed) : -EBADF;
		/* A revocation may have come before the lease was published, in which case the helper missed it. */
		if (result == 0 && !grant_ref_is_valid(&file->lease->ref))
			result = -EAGAIN;
	}
	lapse(file);
	return result;
}

bool file_renew(struct file *file, uint64_t needed)
{
	LOCKED(&file->lock);
	if (file->retry_at > clock_now())
		return false;
	int result = acquire(file, needed);
	if (result == 0)
		file->backoff = 0;
	else if (file->kind->detach)
		abandon(file);
	else
		back_off(file);
	return result == 0;
}

bool file_prepare(struct file *file)
{
	LOCKED(&file->lock);
	struct lease *lease = file->lease;

	return lease && grant_ref_is_valid(&lease->ref) && file->kind->prepare(file, lease);
}

void file_add_descriptor(struct file *file, int fd)
{
	LOCKED(&file->lock);
	if (file->descriptors && descriptor_replace(fd, NULL, file)) {
		file->descriptors++;
		file->references++;
	} else {
		abandon(file); /* calls on the new descriptor would bypass the library */
	}
}

static int another_descriptor(const struct file *file)
{
	for (int fd = 0; fd < descriptor_end(); fd++)
		if (descriptor_peek(fd) == file)
			return fd;
	return -1;
}

void file_drop_descriptor(struct file *file, int fd)
{
	LOCKED(&file->lock);
	if (descriptor_peek(fd) != file)
		return;
	if (--file->descriptors == 0)
		abandon(file);
	descriptor_replace(fd, file, NULL);
	if (file->fd == fd)
		file->fd = file->descriptors ? another_descriptor(file) : -1;
	threads_wait_for(file);
	file->references--; /* never the last: the caller has one */
}
