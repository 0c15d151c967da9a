#include "client/direct/wal.h"

#include "client/direct/descriptor.h"
#include "client/direct/helper.h"
#include "client/direct/journal.h"
#include "common/guard.h"

#include <dlfcn.h>
#include <errno.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* The helper allocates and prefaults ahead of the writer by a quarter of the WAL's length, within these bounds, so
 * that a small WAL takes little space. */
#define LEAST_AHEAD (64 * KIB)
#define MOST_AHEAD (4 * MIB)
#define POPULATE_STEP (512 * KIB)
#define LEAST_WINDOW (256 * MIB)

enum {
	SYNCS_TO_EARN_A_JOURNAL = 16,
	SYNCS_TO_INHERIT_A_JOURNAL = 2,
};

/* Set by a WAL that has made good use of its journal, and cleared by the next one that is synced in small steps. That
 * is most likely its successor, which then need not earn a journal anew. */
static atomic_bool journal_is_to_inherit;

struct wal_lease {
	struct lease lease;
	struct wal_page *page;
	char *bytes;	 /* the file, if it is mapped */
	uint64_t window; /* the mapping's size, which runs past the file's so that growth needs no new one */
	int fd;		 /* if it is not mapped */
	bool is_dax;
	bool asked_for_journal;
	struct journal *journal;
	atomic_uint journal_syncs;

	/* Syncs without a journal take turns. The kernel reports a write-back error to only one sync of a descriptor,
	 * so another that ran beside it would succeed. */
	pthread_mutex_t syncing;

	/* Until a journal is requested: the number of syncs small enough for one, their best latency, and the position
	 * at the last sync. */
	atomic_uint small_syncs;
	_Atomic int64_t quickest_sync;
	_Atomic uint64_t synced_to;

	_Atomic uint64_t capacity; /* within the window */
	uint64_t wake_at;	   /* guarded by `append_lock` */
	uint64_t populated;	   /* guarded by `lock` */
};

/* libpmem and its dependencies are loaded only into a process that meets real persistent memory. */
static struct {
	copy_function *copy_and_persist;
	void (*persist)(const void *start, size_t size);
} libpmem;

static void load_libpmem(void)
{
	void *library = dlopen("libpmem.so.1", RTLD_NOW | RTLD_LOCAL);

	if (!library)
		return;
	libpmem.copy_and_persist = (copy_function *)dlsym(library, "pmem_memcpy_persist");
	libpmem.persist = (void (*)(const void *, size_t))dlsym(library, "pmem_persist");
}

static bool has_libpmem(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, load_libpmem);
	return libpmem.copy_and_persist && libpmem.persist;
}

static void destroy(struct lease *lease)
{
	struct wal_lease *wal = (struct wal_lease *)lease;

	unmap(wal->bytes, wal->window);
	unmap(wal->page, WAL_PAGE_SIZE);
	descriptor_close(wal->fd);
	journal_destroy(wal->journal);
	free(wal);
}

static bool take_up(struct wal_lease *wal, struct grant *grant, uint64_t needed)
{
	int flags = wal->is_dax ? MAP_SHARED_VALIDATE | MAP_SYNC : 0;

	if (wal->is_dax && !has_libpmem())
		return false;
	wal->page = map_shared(grant->page_fd, WAL_PAGE_SIZE, PROT_READ | PROT_WRITE, flags);
	if (!wal->page)
		return false;
	guard_install();
	if (!(grant->flags & DIRECT_MAP)) {
		wal->window = DIRECT_LARGEST_WAL;
		wal->fd = descriptor_keep(grant->fd);
		grant->fd = -1;
		return wal->fd >= 0;
	}
	wal->window = round_up(2 * needed + 1, LEAST_WINDOW);
	wal->populated = round_down(wal_position(&wal->lease), POPULATE_STEP);
	wal->bytes = map_shared(grant->fd, wal->window, PROT_READ | PROT_WRITE, flags);
	return wal->bytes;
}

static struct wal_lease *create(struct grant *grant, uint64_t needed, int64_t quickest_sync)
{
	struct wal_lease *wal = malloc(sizeof(*wal));

	if (!wal)
		return NULL;
	*wal = (struct wal_lease){
		.lease.ref = grant->ref,
		.fd = -1,
		.is_dax = grant->flags & DIRECT_DAX,
		.syncing = PTHREAD_MUTEX_INITIALIZER,
	};
	if (!take_up(wal, grant, needed)) {
		destroy(&wal->lease);
		return NULL;
	}
	wal->capacity = MIN(grant->size, wal->window);
	wal->asked_for_journal = quickest_sync;
	if (grant->journal_fd >= 0)
		wal->journal = journal_create(grant->journal_fd, quickest_sync);
	grant->journal_fd = -1;
	return wal;
}

static bool is_parked(const struct file *file)
{
	return lseek(file->fd, 0, SEEK_CUR) >= WAL_PARKED_OFFSET;
}

/* The true offset, or a negative number if someone else has parked the descriptor or unparked it. */
static off_t true_offset(const struct file *file)
{
	off_t offset = lseek(file->fd, 0, SEEK_CUR);

	if (offset < 0 || file->parked != (offset >= WAL_PARKED_OFFSET))
		return -1;
	return file->parked ? offset - WAL_PARKED_OFFSET + (off_t)file->unseen : offset;
}

static void detach(struct file *file)
{
	if (!file->parked)
		return;
	file->parked = false;
	if (!file_is_same(file))
		return;
	if (is_parked(file))
		lseek(file->fd, (off_t)file->unseen - WAL_PARKED_OFFSET, SEEK_CUR);
	/* If this fails, the daemon detaches the WAL at its release. I/O through the mount is correct meanwhile. */
	ioctl(file->fd, DIRECT_IOC_DETACH, &(struct direct_request){0});
}

static int park(struct file *file, off_t offset)
{
	off_t parked = lseek(file->fd, WAL_PARKED_OFFSET - offset, SEEK_CUR);

	if (parked < 0)
		return -errno;
	file->unseen = offset;
	file->parked = true;
	return parked == WAL_PARKED_OFFSET ? 0 : -EBUSY; /* a write raced with this, so `offset` is stale */
}

/* Obtains a lease and parks the descriptor. Also requests a journal if `quickest_sync` is not 0. */
static int attach(struct file *file, uint64_t needed, int64_t quickest_sync)
{
	struct grant grant;
	off_t offset = true_offset(file);

	if (offset < 0)
		return -ESPIPE;
	struct direct_request request = {.offset = offset, .flags = quickest_sync ? DIRECT_HAS_JOURNAL : 0};
	int result = link_ask(file->identity.mount, file->fd, DIRECT_IOC_ATTACH, request, &grant);
	if (result < 0)
		return result;
	struct wal_lease *wal = create(&grant, MAX(needed, (uint64_t)offset), quickest_sync);
	grant_close(&grant);
	result = !wal ? -ENOMEM : file->parked ? 0 : park(file, offset);
	if (result == 0) {
		file->lease = &wal->lease;
		return 0;
	}
	if (wal)
		destroy(&wal->lease);
	grant_ref_release(&grant.ref);
	return result;
}

static int grow(struct file *file, struct wal_lease *wal, uint64_t needed)
{
	struct direct_request request = {.offset = needed};

	if (needed <= wal->capacity)
		return 0;
	if (!file_is_same(file))
		return -EBADF;
	if (ioctl(file->fd, DIRECT_IOC_GROW, &request) < 0)
		return -errno;
	wal->capacity = MIN(request.size, wal->window);
	return 0;
}

static bool has_earned_journal(const struct wal_lease *wal)
{
	return atomic_load_explicit(&wal->small_syncs, memory_order_relaxed) >= SYNCS_TO_EARN_A_JOURNAL;
}

static int acquire(struct file *file, uint64_t needed)
{
	const struct wal_lease *earlier = (struct wal_lease *)file->lease;
	int64_t quickest_sync = earlier && has_earned_journal(earlier) ? earlier->quickest_sync : 0;

	if (needed > DIRECT_LARGEST_WAL)
		return -EFBIG;
	if (quickest_sync || (earlier && needed > earlier->window))
		file_retire(file);
	int result = file->lease ? 0 : attach(file, needed, quickest_sync);
	if (result == 0)
		return grow(file, (struct wal_lease *)file->lease, needed);
	if (!file->parked && result != -ESPIPE) /* the daemon may have attached it before something else failed */
		ioctl(file->fd, DIRECT_IOC_DETACH, &(struct direct_request){0});
	return result;
}

static uint64_t lead_at(uint64_t position)
{
	return MIN(MAX(position / 4, LEAST_AHEAD), MOST_AHEAD);
}

/* Grows and prefaults the WAL ahead of the writer. Failures are ignored: the writer grows it itself if it must. */
static bool prepare(struct file *file, struct lease *lease)
{
	struct wal_lease *wal = (struct wal_lease *)lease;
	uint64_t position = wal_position(lease);

	if (position > wal->window)
		return false;
	uint64_t goal = MIN(position + lead_at(position), wal->window);
	grow(file, wal, goal);
	if (!wal->bytes)
		return false;
	uint64_t page_size = getpagesize();
	uint64_t start = MAX(wal->populated, round_down(position, page_size));
	uint64_t end = round_down(MIN(goal, wal->capacity), page_size);
	uint64_t step = MIN(less_or_zero(end, start), POPULATE_STEP);
	if (!step || !guard_populate(wal->bytes + start, step, true))
		return false;
	wal->populated = start + step;
	return end - wal->populated >= POPULATE_STEP;
}

const struct file_kind wal_kind = {.acquire = acquire, .destroy = destroy, .prepare = prepare, .detach = detach};

static bool store(struct wal_lease *wal, const struct iovec *parts, int count, uint64_t offset)
{
	copy_function *copy = wal->is_dax ? libpmem.copy_and_persist : memcpy;

	for (int i = 0; i < count; i++) {
		char *to = wal->bytes + offset;

		if (parts[i].iov_len && !guard_copy(copy, to, parts[i].iov_base, parts[i].iov_len, to))
			return false;
		offset += parts[i].iov_len;
	}
	if (offset > wal->page->length)
		atomic_store_explicit(&wal->page->length, offset, memory_order_release);
	return true;
}

static bool write_out(struct wal_lease *wal, const struct iovec *parts, int count, size_t size, uint64_t offset)
{
	int cancel_state;

	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state); /* a lock is held */
	ssize_t written = pwritev(wal->fd, parts, count, (off_t)offset);
	pthread_setcancelstate(cancel_state, NULL);
	if (written != (ssize_t)size)
		return false;
	if (wal->journal)
		journal_note(wal->journal, parts, count, size, offset);
	return true;
}

/* After a failure the whole append is repeated through the mount, which spills the WAL or reports the error. */
static enum outcome append_in_turn(struct wal_lease *wal, const struct iovec *parts, int count, size_t size,
				   uint64_t *end)
{
	if (wal->page->daemon_at_work || wal->page->sync_error)
		return OUTCOME_ABANDON;
	uint64_t start = wal->page->position;
	/* After a truncation the position may be past the end. Leave that write, and its hole, to the mount. */
	if (start > DIRECT_LARGEST_WAL || (wal->bytes && start > wal->page->length))
		return OUTCOME_ABANDON;
	*end = start + size;
	if (*end > wal->capacity || has_earned_journal(wal))
		return OUTCOME_RENEW;
	if (!(wal->bytes ? store(wal, parts, count, start) : write_out(wal, parts, count, size, start)))
		return OUTCOME_ABANDON;
	if (!atomic_compare_exchange_strong(&wal->page->position, &start, *end))
		return OUTCOME_ABANDON;
	return guard_has_lost(wal->page) ? OUTCOME_ABANDON : OUTCOME_DONE;
}

enum outcome wal_append(struct file *file, struct lease *lease, const struct iovec *parts, int count, size_t size,
			uint64_t *needed)
{
	struct wal_lease *wal = (struct wal_lease *)lease;

	LOCKED(&file->append_lock);
	GUARDED_PAGE(wal->page);
	wal->page->client_at_work = 1;
	enum outcome outcome = append_in_turn(wal, parts, count, size, needed);
	atomic_store_explicit(&wal->page->client_at_work, 0, memory_order_release);
	if (outcome != OUTCOME_DONE)
		return outcome;
	uint64_t end = *needed;
	atomic_store_explicit(&file->unseen, file->unseen + size, memory_order_relaxed);
	if (end >= wal->wake_at) {
		wal->wake_at = end + lead_at(end) / 2;
		helper_prepare(file);
	}
	return OUTCOME_DONE;
}

static void count_sync(const struct grant_ref *ref)
{
	ref->link->memory->stripes[ref->slot][0].syncs++;
	direct_mark(ref->link->memory, ref->slot);
}

static int sync_in_place(struct wal_lease *wal)
{
	if (journal_is_in_use(wal->journal, wal->page) && ++wal->journal_syncs == SYNCS_TO_EARN_A_JOURNAL)
		journal_is_to_inherit = true;
	return journal_sync(wal->journal, wal->fd, wal->page);
}

static int sync_appended(struct wal_lease *wal, bool data_only)
{
	LOCKED(&wal->syncing);
	uint64_t position = wal->page->position, added = position - atomic_exchange(&wal->synced_to, position);
	int64_t start = clock_now();

	if (wal->page->sync_error)
		return -EIO;
	if ((data_only ? fdatasync(wal->fd) : fsync(wal->fd)) < 0) {
		wal->page->sync_error = errno;
		return -errno;
	}
	int64_t latency = MAX(clock_now() - start, 1), quickest = wal->quickest_sync;
	if (added && added <= JOURNAL_MOST_BYTES && !wal->asked_for_journal) {
		wal->quickest_sync = quickest ? MIN(quickest, latency) : latency;
		if (++wal->small_syncs == SYNCS_TO_INHERIT_A_JOURNAL && atomic_exchange(&journal_is_to_inherit, false))
			wal->small_syncs = SYNCS_TO_EARN_A_JOURNAL;
	}
	return 0;
}

int wal_sync(struct lease *lease, bool data_only)
{
	struct wal_lease *wal = (struct wal_lease *)lease;

	GUARDED_PAGE(wal->page);
	if (wal->page->sync_error)
		return -EIO;
	count_sync(&lease->ref);
	if (wal->is_dax)
		libpmem.persist((const void *)&wal->page->length, sizeof(wal->page->length));
	if (wal->bytes)
		return guard_has_lost(wal->page) ? -EIO : 0;
	int cancel_state;
	pthread_setcancelstate(PTHREAD_CANCEL_DISABLE, &cancel_state); /* locks are held */
	int result = wal->journal ? sync_in_place(wal) : sync_appended(wal, data_only);
	pthread_setcancelstate(cancel_state, NULL);
	if (result < 0)
		wal->page->sync_error = -result;
	return MIN(result, 0);
}

bool wal_has_journal(struct lease *lease)
{
	struct wal_lease *wal = (struct wal_lease *)lease;

	GUARDED_PAGE(wal->page);
	return wal->journal && journal_is_in_use(wal->journal, wal->page);
}

bool wal_is_mapped(struct lease *lease)
{
	return ((struct wal_lease *)lease)->bytes;
}

uint64_t wal_position(struct lease *lease)
{
	struct wal_page *page = ((struct wal_lease *)lease)->page;

	GUARDED_PAGE(page);
	uint64_t position = page->position;
	return guard_has_lost(page) ? UINT64_MAX : position;
}
