#include "client/direct/table.h"

#include "client/direct/cache.h"
#include "client/direct/descriptor.h"
#include "client/direct/helper.h"
#include "common/guard.h"

#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/uio.h>
#include <unistd.h>

enum {
	/* Mapping and unmapping a page costs about as much as one pread(), and many tables are deleted after few reads.
	 * So use pread() until the table has had one lookup for every this many bytes of its size. */
	BYTES_PER_EARLY_LOOKUP = 8192,
	POPULATE_STEP = 1 << 20, /* small, since populating blocks the application's mmap() calls */
	LARGEST_READ = 1 << 30,
	LARGEST_SECTOR = 4096,
	MOST_MAPPED = 16384, /* a quarter of the mappings that Linux allows a process by default */
};

static atomic_uint mapped_tables, kept_descriptors;

struct table_lease {
	struct lease lease;
	uint64_t size;
	char *bytes; /* the file, if it is mapped */
	int fd;	     /* if it is not, or if a descriptor could be spared */
	bool uncached;
	atomic_bool has_large_sectors; /* the device's are larger than the application aligns to */
	atomic_bool may_be_paged;      /* worth trying the page cache first, with RWF_NOWAIT */

	struct cache *cache; /* or NULL */
	struct extent_key key;
	bool is_below, has_next_cache;

	atomic_int early_lookups; /* lookups left before the helper prefaults the mapping */
	uint64_t populated;
};

static void destroy(struct lease *lease)
{
	struct table_lease *table = (struct table_lease *)lease;

	mapped_tables -= table->bytes != NULL;
	kept_descriptors -= table->fd >= 0;
	unmap(table->bytes, table->size);
	descriptor_close(table->fd);
	cache_release(table->cache);
	free(table);
}

static int keep(int *fd, enum descriptor_need need)
{
	if (*fd < 0 || !descriptor_can_keep(need))
		return -1;
	int kept = descriptor_keep(*fd);
	*fd = -1;
	kept_descriptors += kept >= 0;
	return kept;
}

/* Maps the file or keeps its descriptor, and fails if it can do neither. The cache is optional. */
static bool take_up(struct table_lease *table, struct grant *grant)
{
	if (grant->flags & DIRECT_MAP && mapped_tables < MOST_MAPPED) {
		guard_install();
		table->bytes = map_shared(grant->fd, table->size, PROT_READ, 0);
		mapped_tables += table->bytes != NULL;
	}
	table->fd = keep(&grant->fd, table->bytes ? DESCRIPTOR_WELCOME : DESCRIPTOR_NEEDED);
	if (!table->bytes && table->fd < 0)
		return false;
	table->cache = cache_obtain(grant, table->uncached);
	table->is_below = table->cache && grant->flags & DIRECT_BELOW;
	table->has_next_cache = grant->flags & DIRECT_HAS_NEXT_CACHE;
	return true;
}

static struct table_lease *create(const struct file *file, struct grant *grant)
{
	struct table_lease *table = malloc(sizeof(*table));

	if (!table)
		return NULL;
	*table = (struct table_lease){
		.lease.ref = grant->ref,
		.size = grant->size,
		.early_lookups = (int)MIN(grant->size / BYTES_PER_EARLY_LOOKUP + 1, (uint64_t)INT_MAX),
		.fd = -1,
		.key = {file->identity.inode, grant->stamp},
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
	int result = link_ask(file->identity.mount, file->fd, DIRECT_IOC_READ, (struct direct_request){0}, &grant);
	if (result < 0)
		return result;
	struct table_lease *table = create(file, &grant);
	grant_close(&grant);
	if (!table) {
		grant_ref_release(&grant.ref);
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

bool tables_keep_descriptors(void)
{
	return kept_descriptors;
}

void table_yield(struct file *file)
{
	LOCKED(&file->lock);
	const struct table_lease *table = (struct table_lease *)file->lease;

	if (file->kind == &table_kind && table && table->fd >= 0)
		file_retire(file);
}

void tables_reset(void)
{
	mapped_tables = kept_descriptors = 0;
}

void table_advise(struct lease *lease, off_t offset, off_t length, int advice)
{
	struct table_lease *table = (struct table_lease *)lease;

	if (!table->bytes && !table->uncached)
		posix_fadvise(table->fd, offset, length, advice);
}

/* Reads from the page cache only. Such a hit gains nothing from a faster tier, so it must not count as heat. */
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

static bool read_widened(const struct table_lease *table, void *buffer, size_t length, uint64_t offset)
{
	size_t skipped = offset % LARGEST_SECTOR, size = round_up(skipped + length, LARGEST_SECTOR);
	AUTO_FREE char *bytes = allocate_aligned(LARGEST_SECTOR, size);

	if (!bytes || pread(table->fd, bytes, size, (off_t)(offset - skipped)) < (ssize_t)(skipped + length))
		return false;
	memcpy(buffer, bytes + skipped, length);
	return true;
}

/* Reads the backing file. `size` is what the application asked for, so it is aligned for O_DIRECT; `length` is that,
 * cut at the end of the table. If the thread is cancelled in pread(), its exit handler ends its watch. */
static bool read_file(struct table_lease *table, void *buffer, size_t size, size_t length, uint64_t offset)
{
	if (table->bytes && (table->fd < 0 || !is_early(table)))
		return guard_copy(memcpy, buffer, table->bytes + offset, length, table->bytes + offset);
	if (!atomic_load_explicit(&table->has_large_sectors, memory_order_relaxed)) {
		int before = errno;
		ssize_t got = pread(table->fd, buffer, size, (off_t)offset);

		if (got >= 0 || errno != EINVAL || !table->uncached)
			return got == (ssize_t)length;
		errno = before;
		table->has_large_sectors = true;
	}
	return read_widened(table, buffer, length, offset);
}

static void count(struct thread *thread, struct file *file, struct table_lease *table, enum direct_origin origin,
		  const struct extent_read *read)
{
	const struct grant_ref *ref = &table->lease.ref;
	_Atomic uint64_t *counts = ref->link->memory->stripes[ref->slot][thread->stripe].counts[origin];
	bool is_lookup = read->reader == READER_LOOKUP;

	atomic_fetch_add_explicit(&counts[DIRECT_READS], 1, memory_order_relaxed);
	atomic_fetch_add_explicit(&counts[DIRECT_BYTES], read->length, memory_order_relaxed);
	if (is_lookup)
		atomic_fetch_add_explicit(&counts[DIRECT_FOREGROUND], 1, memory_order_relaxed);
	direct_mark(ref->link->memory, ref->slot);
	if (is_lookup && table->bytes && is_early(table) && --table->early_lookups == 0)
		helper_prepare(file);
}

/* Reads a range that the cache lacks; false sends the read to the mount. The daemon never caches bytes that a client
 * supplies. So an O_DIRECT read that should be admitted goes to the mount, and a buffered one is done here, after which
 * the daemon copies it from the page cache. */
static bool read_uncached(struct table_lease *table, void *buffer, size_t size, struct extent_read *read,
			  bool *wants_admission)
{
	if (read->reader != READER_BACKGROUND && read_paged(table, buffer, read->length, read->offset)) {
		read->reader = READER_BACKGROUND;
		return true;
	}
	if (table->has_next_cache)
		return false;
	*wants_admission = table->is_below && extent_deserves(&table->cache->map, read);
	if ((*wants_admission && table->uncached) || !read_file(table, buffer, size, read->length, read->offset))
		return false;
	if (table->cache)
		extent_count_miss(&table->cache->map, read);
	return true;
}

static void ask_admission(int fd, const struct extent_read *read)
{
	struct direct_request request = {.offset = read->offset, .size = read->length};
	int before = errno;

	ioctl(fd, DIRECT_IOC_ADMIT, &request);
	errno = before;
}

static enum extent_reader reader_of(struct thread *thread, struct file *file, uint64_t offset, size_t length)
{
	if (thread_is_background(thread))
		return READER_BACKGROUND;
	return streams_continue(&file->readers[thread->stripe].streams, offset, length) ? READER_SCAN : READER_LOOKUP;
}

enum outcome table_read(struct thread *thread, struct file *file, struct lease *lease, int fd, void *buffer,
			size_t size, uint64_t offset, size_t *done)
{
	struct table_lease *table = (struct table_lease *)lease;
	size_t length = MIN(size, less_or_zero(table->size, offset));
	bool wants_admission = false;

	if (size > LARGEST_READ)
		return OUTCOME_MOUNT;
	*done = length;
	if (!length)
		return OUTCOME_DONE;
	struct extent_read read = {table->key, offset, length, offset + length == table->size,
				   reader_of(thread, file, offset, length)};
	bool is_lookup = read.reader == READER_LOOKUP; /* even if the page cache then serves it */
	bool is_cached = table->is_below && extent_is_indexed(&table->cache->map, &read);
	if (is_cached ? !cache_read(table->cache, &read, buffer)
		      : !read_uncached(table, buffer, size, &read, &wants_admission))
		return OUTCOME_MOUNT;
	/* The daemon revokes a grant before it changes the file. So if the grant is still valid, the bytes are
	 * right. */
	atomic_thread_fence(memory_order_acquire);
	if (!grant_ref_is_valid(&lease->ref))
		return OUTCOME_RENEW;
	if (is_lookup)
		sample_offer(&lease->ref.link->memory->samples, file->identity.inode, offset, length,
			     (is_cached ? SAMPLE_FROM_EXTENTS : 0) | (table->uncached ? 0 : SAMPLE_PAGED));
	count(thread, file, table, is_cached ? DIRECT_FROM_CACHE : DIRECT_FROM_FILE, &read);
	if (wants_admission)
		ask_admission(fd, &read);
	return OUTCOME_DONE;
}
