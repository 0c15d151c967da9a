/* The hot paths. With a valid lease, a call adds no system call to the I/O itself, and avoids writing cache lines that
 * other threads read, except for a WAL's. */
#include "client/direct/route.h"

#include "client/direct/descriptor.h"
#include "client/direct/table.h"
#include "client/direct/visit.h"
#include "client/direct/wal.h"
#include "client/keigo.h"

#include <fcntl.h>
#include <limits.h>
#include <unistd.h>

enum { RENEWALS = 4 };

/* One call of the application's. */
struct call {
	struct thread *thread;
	struct file *file;
	struct lease *lease;

	void *buffer;
	const struct iovec *parts;
	int fd, count, advice;
	size_t size;
	int64_t offset;
	bool data_only;

	uint64_t needed;
	int64_t result; /* or a negative errno */
};

/* Renews or abandons the lease. That takes the file's lock, so the watch is first swapped for a reference. Returns true
 * if the call should be tried again. */
static bool recover(struct call *call, enum outcome outcome, bool is_last_try)
{
	struct file *file = call->file;
	bool renewed = false;

	VISIT;
	file->references++;
	thread_unwatch(call->thread);
	if (outcome == OUTCOME_RENEW && !is_last_try)
		renewed = file_renew(file, call->needed);
	else if (file->kind->detach)
		file_abandon(file);
	file_unref(file);
	return renewed;
}

static bool is_backing_off(const struct file *file)
{
	int64_t retry_at = file->retry_at;

	return retry_at == NEVER || retry_at > clock_now();
}

/* Runs `step` on the lease of `fd`, which is obtained first if `renews`. Returns true if that completed the call. */
static inline __attribute__((always_inline)) bool attempt(int fd, const struct file_kind *kind, bool renews,
							  enum outcome (*step)(struct call *), struct call *call)
{
	enum outcome outcome = OUTCOME_MOUNT;

	call->thread = thread_enter();
	if (!call->thread)
		return false;
	for (unsigned tries = 0; (call->file = descriptor_watch(call->thread, fd)) && call->file->kind == kind;
	     tries++) {
		call->lease = call->file->lease;
		if (call->lease && grant_ref_is_valid(&call->lease->ref))
			outcome = step(call);
		else
			outcome = renews && !is_backing_off(call->file) ? OUTCOME_RENEW : OUTCOME_MOUNT;
		if (outcome == OUTCOME_DONE || outcome == OUTCOME_MOUNT || !recover(call, outcome, tries == RENEWALS))
			break;
	}
	thread_unwatch(call->thread);
	thread_leave(call->thread);
	return outcome == OUTCOME_DONE;
}

static int64_t result_of(const struct call *call)
{
	if (call->result >= 0)
		return call->result;
	errno = (int)-call->result;
	return -1;
}

static enum outcome read_step(struct call *call)
{
	size_t done = 0;
	enum outcome outcome = table_read(call->thread, call->file, call->lease, call->fd, call->buffer, call->size,
					  call->offset, &done);

	call->result = (int64_t)done;
	return outcome;
}

bool keigo_route_pread(int fd, void *buffer, size_t size, int64_t offset, ssize_t *result)
{
	if (!descriptor_peek(fd) || offset < 0 || !buffer)
		return false;
	struct call call = {.fd = fd, .buffer = buffer, .size = size, .offset = offset};
	if (!attempt(fd, &table_kind, true, read_step, &call))
		return false;
	*result = call.result;
	return true;
}

static enum outcome write_step(struct call *call)
{
	int flags = call->file->open_flags;
	enum outcome outcome = wal_append(call->file, call->lease, call->parts, call->count, call->size, &call->needed);

	if (outcome == OUTCOME_DONE && flags & O_DSYNC)
		call->result = wal_sync(call->lease, (flags & O_SYNC) != O_SYNC);
	return outcome;
}

/* 0 for a call that is empty, or that the kernel should get the chance to refuse or shorten. */
static size_t total_size(const struct iovec *parts, int count)
{
	size_t size = 0;

	if (!parts || count > IOV_MAX)
		return 0;
	for (int i = 0; i < count; i++) {
		if (parts[i].iov_len > GIB - size || (parts[i].iov_len && !parts[i].iov_base))
			return 0;
		size += parts[i].iov_len;
	}
	return size;
}

bool keigo_route_writev(int fd, const struct iovec *parts, int count, ssize_t *result)
{
	if (!descriptor_peek(fd))
		return false;
	struct call call = {.parts = parts, .count = count, .size = total_size(parts, count)};
	if (!call.size || !attempt(fd, &wal_kind, true, write_step, &call))
		return false;
	*result = result_of(&call) < 0 ? -1 : (ssize_t)call.size;
	return true;
}

/* If the sync fails, it is repeated through the mount. The daemon finds the error in the WAL's page and reports it,
 * then and for every later sync. */
static enum outcome sync_step(struct call *call)
{
	return wal_sync(call->lease, call->data_only) < 0 ? OUTCOME_ABANDON : OUTCOME_DONE;
}

/* Without a valid lease the sync goes to the mount, where it fails if the daemon has died. */
bool keigo_route_sync(int fd, bool data_only, int *result)
{
	if (!descriptor_peek(fd))
		return false;
	struct call call = {.data_only = data_only};
	if (!attempt(fd, &wal_kind, false, sync_step, &call))
		return false;
	*result = (int)result_of(&call);
	return true;
}

static enum outcome journal_step(struct call *call)
{
	return wal_has_journal(call->lease) ? OUTCOME_DONE : OUTCOME_MOUNT;
}

bool keigo_route_has_journal(int fd)
{
	return descriptor_peek(fd) && attempt(fd, &wal_kind, false, journal_step, &(struct call){0});
}

static enum outcome tell_step(struct call *call)
{
	call->result = (int64_t)wal_position(call->lease);
	return call->result < 0 ? OUTCOME_MOUNT : OUTCOME_DONE;
}

/* A descriptor's kind and route, whether or not it has a lease. */
struct glance {
	const struct file_kind *kind;
	enum keigo_route route;
};

/* If `pattern` is not NULL, also records that POSIX_FADV_* value for future leases. */
static struct glance glance_at(int fd, const int *pattern)
{
	struct thread *thread = descriptor_peek(fd) ? thread_enter() : NULL;
	struct glance glance = {.route = KEIGO_ROUTE_MOUNT};

	if (!thread)
		return glance;
	struct file *file = descriptor_watch(thread, fd);
	if (file && file->retry_at != NEVER) {
		struct lease *lease = file->lease;

		glance.kind = file->kind;
		glance.route = lease && grant_ref_is_valid(&lease->ref) ? KEIGO_ROUTE_DIRECT : KEIGO_ROUTE_PENDING;
		if (pattern)
			file->advice = *pattern;
	}
	thread_unwatch(thread);
	thread_leave(thread);
	return glance;
}

bool keigo_route_seek(int fd, int64_t offset, int whence, int64_t *result)
{
	struct call call = {0};

	if (glance_at(fd, NULL).kind != &wal_kind)
		return false;
	if (offset == 0 && whence == SEEK_CUR && attempt(fd, &wal_kind, false, tell_step, &call)) {
		*result = call.result;
		return true;
	}
	keigo_route_unpark(fd);
	return false;
}

static enum outcome advise_step(struct call *call)
{
	table_advise(call->lease, call->offset, (off_t)call->size, call->advice);
	return OUTCOME_DONE;
}

/* Only WILLNEED is withheld from the mount, where it would fill a page cache that direct reads never use. */
bool keigo_route_advise(int fd, int64_t offset, int64_t length, int advice)
{
	struct call call = {.offset = offset, .size = length, .advice = advice};
	bool is_pattern = advice == POSIX_FADV_NORMAL || advice == POSIX_FADV_RANDOM || advice == POSIX_FADV_SEQUENTIAL;
	bool fetches = advice == POSIX_FADV_WILLNEED;

	if (offset < 0 || length < 0 || glance_at(fd, is_pattern ? &advice : NULL).kind != &table_kind)
		return false;
	return attempt(fd, &table_kind, fetches, advise_step, &call) && fetches;
}

static enum outcome allocate_step(struct call *call)
{
	return wal_is_mapped(call->lease) ? OUTCOME_DONE : OUTCOME_MOUNT;
}

/* fallocate() on a mapped WAL does nothing. The helper allocates as the WAL grows, which saves the writer the wait. */
bool keigo_route_allocate(int fd, int mode, int64_t offset, int64_t length)
{
	struct call call = {0};

	return descriptor_peek(fd) && mode == FALLOC_FL_KEEP_SIZE && offset >= 0 && length > 0 &&
	       attempt(fd, &wal_kind, true, allocate_step, &call);
}

enum keigo_route keigo_get_route(int fd)
{
	return glance_at(fd, NULL).route;
}
