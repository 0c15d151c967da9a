#include "client/direct/table.h"

#include "client/direct/descriptor.h"
#include "client/direct/guard.h"
#include "client/direct/helper.h"
#include "common/blocks.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

enum {
	/* Mapping a page and unmapping it again costs about as much as reading it by a system call. So a table is read
	 * by calls until it has had a lookup for this many bytes; many are deleted sooner. */
	BYTES_PER_EARLY_LOOKUP = 8192,
	POPULATE_STEP = 1 << 20, /* the application's own mmap calls wait for a step */
	LARGEST_READ = 1 << 30,
};

struct table_lease {
	struct lease lease;
	uint64_t size;
	char *bytes; /* the file, if it is mapped */
	int fd;	     /* if it is not, or if a descriptor could be spared */
	bool uncached;
	atomic_bool may_be_paged; /* in the page cache, and its file system can say so */

	int blocks_fd;
	struct block_index *index;
	block_heat *heat;

	atomic_int early_lookups; /* that are left before the helper is asked to populate */
	uint64_t populated;
};

static void destroy(struct lease *lease)
{
	struct table_lease *table = (struct table_lease *)lease;

	unmap(table->bytes, table->size);
	unmap(table->index, blocks_index_size(table->size));
	unmap((void *)table->heat, blocks_count(table->size));
	descriptor_close(table->fd);
	descriptor_close(table->blocks_fd);
	free(table);
}

static int keep(int *fd, enum descriptor_need need)
{
	if (*fd < 0 || !descriptor_can_keep(need))
		return -1;
	int kept = descriptor_keep(*fd);
	*fd = -1;
	return kept;
}

/* The block cache is optional; the file is not. */
static bool take_up(struct table_lease *table, struct grant *grant)
{
	if (grant->flags & DIRECT_MAP) {
		guard_install();
		table->bytes = map_shared(grant->fd, table->size, PROT_READ, 0);
	}
	table->fd = keep(&grant->fd, table->bytes ? DESCRIPTOR_WELCOME : DESCRIPTOR_NEEDED);
	if (!table->bytes && table->fd < 0)
		return false;
	if (grant->heat_fd >= 0)
		table->heat = map_shared(grant->heat_fd, blocks_count(table->size), PROT_READ | PROT_WRITE, 0);
	table->blocks_fd = keep(&grant->blocks_fd, DESCRIPTOR_NEEDED);
	if (table->blocks_fd >= 0)
		table->index = map_shared(grant->index_fd, blocks_index_size(table->size), PROT_READ, 0);
	return true;
}

static struct table_lease *create(struct grant *grant)
{
	struct table_lease *table = malloc(sizeof(*table));

	if (!table)
		return NULL;
	*table = (struct table_lease){
		.lease.ticket = grant->ticket,
		.size = grant->size,
		.early_lookups = (int)MIN(grant->size / BYTES_PER_EARLY_LOOKUP + 1, (uint64_t)INT_MAX),
		.fd = -1,
		.blocks_fd = -1,
		.uncached = grant->flags & DIRECT_UNCACHED,
		.may_be_paged = !(grant->flags & (DIRECT_UNCACHED | DIRECT_MAP)),
	};
	if (take_up(table, grant))
		return table;
	destroy(&table->lease);
	return NULL;
}

static int acquire(struct file *file, UNUSED uint64_t needed)
{
	struct grant grant;

	if (file->lease)
		return 0;
	int result = link_ask(file->identity.mount, file->fd, DIRECT_IOC_READ, 0, &grant);
	if (result < 0)
		return result;
	struct table_lease *table = create(&grant);
	grant_close(&grant);
	if (!table) {
		ticket_return(&grant.ticket);
		return -EMFILE;
	}
	if (file->advice != POSIX_FADV_NORMAL)
		table_advise(&table->lease, 0, 0, file->advice);
	file->lease = &table->lease;
	return 0;
}

/* Fills the page tables of a mapping that is being looked up at random, so that readers meet no faults. */
static bool prepare(UNUSED struct file *file, struct lease *lease)
{
	struct table_lease *table = (struct table_lease *)lease;
	uint64_t step = MIN(table->size - table->populated, POPULATE_STEP);

	if (!table->bytes || !step || !guard_populate(table->bytes + table->populated, step, false))
		return false;
	table->populated += step;
	return true;
}

const struct file_kind table_kind = {.acquire = acquire, .destroy = destroy, .prepare = prepare};

void table_advise(struct lease *lease, off_t offset, off_t length, int advice)
{
	struct table_lease *table = (struct table_lease *)lease;

	if (!table->bytes && !table->uncached)
		posix_fadvise(table->fd, offset, length, advice);
}

/* `size` is the caller's, and so aligned if it has to be; `length` stops at the end of the table. A thread that is
 * cancelled in pread() ends its watch as it exits. */
static bool read_blocks(const struct table_lease *table, void *buffer, size_t size, size_t length, uint64_t offset)
{
	uint64_t epoch;

	return table->index && blocks_lookup(table->index, table->size, offset, length, &epoch) &&
	       pread(table->blocks_fd, buffer, size, (off_t)offset) >= (ssize_t)length &&
	       blocks_confirm(table->index, epoch);
}

/* What the page cache has needs no faster tier, so such a read must not count as heat. */
static bool read_paged(struct table_lease *table, void *buffer, size_t length, uint64_t offset)
{
	if (!atomic_load_explicit(&table->may_be_paged, memory_order_relaxed))
		return false;
	int before = errno;
	ssize_t got = preadv2(table->fd, &(struct iovec){buffer, length}, 1, (off_t)offset, RWF_NOWAIT);
	if (got < 0 && errno != EAGAIN)
		table->may_be_paged = false;
	errno = before;
	return got == (ssize_t)length;
}

static bool is_early(const struct table_lease *table)
{
	return atomic_load_explicit(&table->early_lookups, memory_order_relaxed) > 0;
}

static bool read_file(struct thread *thread, const struct table_lease *table, void *buffer, size_t size, size_t length,
		      uint64_t offset)
{
	if (table->bytes && (table->fd < 0 || !is_early(table)))
		return guard_copy(thread, memcpy, buffer, table->bytes + offset, length, table->bytes + offset);
	return pread(table->fd, buffer, size, (off_t)offset) == (ssize_t)length;
}

static void note_lookup(struct file *file, struct table_lease *table, uint64_t offset, size_t length)
{
	if (table->heat)
		blocks_warm(table->heat, table->size, offset, length);
	if (table->bytes && is_early(table) && --table->early_lookups == 0)
		helper_prepare(file);
}

static void count(struct thread *thread, struct file *file, struct table_lease *table, enum direct_origin origin,
		  uint64_t offset, size_t length, bool may_be_heat)
{
	const struct ticket *ticket = &table->lease.ticket;
	_Atomic uint64_t *counts = ticket->link->memory->stripes[ticket->slot][thread->stripe].counts[origin];

	atomic_fetch_add_explicit(&counts[DIRECT_READS], 1, memory_order_relaxed);
	atomic_fetch_add_explicit(&counts[DIRECT_BYTES], length, memory_order_relaxed);
	if (!may_be_heat || streams_continue(&file->readers[thread->stripe].streams, offset, length))
		return;
	atomic_fetch_add_explicit(&counts[DIRECT_FOREGROUND], 1, memory_order_relaxed);
	note_lookup(file, table, offset, length);
}

enum outcome table_read(struct thread *thread, struct file *file, struct lease *lease, void *buffer, size_t size,
			uint64_t offset, size_t *done)
{
	struct table_lease *table = (struct table_lease *)lease;
	size_t length = MIN(size, less_or_zero(table->size, offset));

	if (size > LARGEST_READ)
		return OUTCOME_MOUNT;
	*done = length;
	if (!length)
		return OUTCOME_DONE;
	bool is_background = thread_is_background(thread);
	bool from_blocks = read_blocks(table, buffer, size, length, offset);
	bool was_paged = !from_blocks && !is_background && read_paged(table, buffer, length, offset);
	if (!from_blocks && !was_paged && !read_file(thread, table, buffer, size, length, offset))
		return OUTCOME_MOUNT;
	/* The daemon revokes before it changes a byte, so a ticket that still holds vouches for what was copied. */
	atomic_thread_fence(memory_order_acquire);
	if (!ticket_holds(&lease->ticket))
		return OUTCOME_RENEW;
	count(thread, file, table, from_blocks ? DIRECT_FROM_BLOCKS : DIRECT_FROM_FILE, offset, length,
	      !is_background && !was_paged);
	return OUTCOME_DONE;
}
