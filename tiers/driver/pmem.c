/* The pmem driver: loads and non-temporal stores through a mapping, where that is faster than a system call.
 *
 *  1. Only the part of the file before its first hole (`solid`) is accessed. A fault in a hole would allocate a page,
 *     even for a read on tmpfs.
 *  2. Appends go through the kernel, so the size never exceeds the bytes written. On DAX the kernel stores them
 *     non-temporally too, whereas a MAP_SYNC fault on fresh space commits the journal for every page.
 *  3. Whatever the mapping cannot do, or faults on, is passed to the posix driver, whose result is returned.
 *  4. A store is drained before the write returns, because a later fence on another CPU would not cover it. */
#include "common/guard.h"
#include "tiers/driver/driver.h"
#include "tiers/sys.h"

#include <libpmem.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

enum {
	/* Without DAX, faults cost more than the one system call that a larger transfer needs. */
	LARGEST_PAGED_TRANSFER = 32 * 1024,
	/* Calls that miss the mapping between two attempts to widen it. */
	MISSES_PER_ATTEMPT = 8,
	/* A quarter of the default vm.max_map_count, which malloc and thread stacks need too. */
	MAX_MAPPINGS = 16384,
};

struct mapping {
	char *bytes;
	uint64_t size;
	struct mapping *smaller;
};

static atomic_uint mapping_count;

static char *map_file(const struct object *object, uint64_t size)
{
	int protection = PROT_READ | (object->flags & OBJECT_WRITE ? PROT_WRITE : 0);
	int flags = object->device->is_dax ? MAP_SHARED_VALIDATE | MAP_SYNC : MAP_SHARED;
	void *bytes = mmap(NULL, size, protection, flags, object->fd, 0);

	return bytes == MAP_FAILED ? NULL : bytes;
}

/* Readers may still be in the old mapping, so it stays; doubling keeps such leftovers few. */
static bool map_at_least(struct object *object, uint64_t size)
{
	struct mapping *old = object->window.mapping;

	if (old && old->size >= size)
		return true;
	if (mapping_count >= MAX_MAPPINGS)
		return false;
	struct mapping *mapping = malloc(sizeof(*mapping));
	if (!mapping)
		return false;
	mapping->size = round_up(MAX(size, old ? 2 * old->size : 0), 2 * MIB);
	mapping->bytes = map_file(object, mapping->size);
	mapping->smaller = old;
	if (!mapping->bytes) {
		free(mapping);
		return false;
	}
	mapping_count++;
	object->window.mapping = mapping;
	return true;
}

static void widen(struct object *object, uint64_t wanted)
{
	struct window *window = &object->window;

	if (pthread_mutex_trylock(&window->lock) != 0)
		return;
	off_t hole = lseek(object->fd, (off_t)window->solid, SEEK_HOLE);
	if (hole > 0 && (uint64_t)hole >= wanted && map_at_least(object, hole))
		window->solid = hole;
	pthread_mutex_unlock(&window->lock);
}

/* The address of a range, or NULL if it is for the posix driver. A file that is hardly used is never mapped. */
static char *locate(struct object *object, size_t size, uint64_t offset)
{
	struct window *window = &object->window;
	uint64_t end = offset + size;

	if (!object->mappable || (!object->device->is_dax && size > LARGEST_PAGED_TRANSFER))
		return NULL;
	if (end > window->solid && ++window->misses % MISSES_PER_ATTEMPT == 0)
		widen(object, end);
	return end <= window->solid ? window->mapping->bytes + offset : NULL;
}

static ssize_t pmem_read(struct object *object, void *buffer, size_t size, uint64_t offset)
{
	const char *bytes = locate(object, size, offset);
	char last = 0;

	/* A file that was cut short reads as zeros up to the end of its last page. So if the range's last byte is not
	 * zero after the copy, the whole range was inside the file; otherwise only the kernel can tell. */
	if (bytes && guard_copy(memcpy, buffer, bytes, size, bytes) &&
	    guard_copy(memcpy, &last, bytes + size - 1, 1, bytes + size - 1) && last)
		return sys_step(SYS_READ, object->fd, NULL) ?: (ssize_t)size;
	return posix_driver.read(object, buffer, size, offset);
}

static void *store_persistently(void *to, const void *from, size_t size)
{
	return pmem_memcpy(to, from, size, PMEM_F_MEM_NONTEMPORAL); /* flushes the ragged ends, and drains */
}

static int pmem_write(struct object *object, const void *buffer, size_t size, uint64_t offset)
{
	struct window *window = &object->window;
	bool appending = offset == window->last_write_end && offset + size > window->solid;
	/* Others may shorten a shared file, and a store past its end would vanish. */
	char *bytes = object->shared || appending ? NULL : locate(object, size, offset);

	window->last_write_end = offset + size;
	if (bytes) {
		int refusal = sys_step(SYS_WRITE, object->fd, NULL);

		if (refusal)
			return refusal;
		if (guard_copy(store_persistently, bytes, buffer, size, bytes)) {
			object->mtime_stale = true;
			return 0;
		}
	}
	int result = posix_driver.write(object, buffer, size, offset);
	object->kernel_dirty = true;
	return result;
}

/* PMEM_NO_FLUSH makes libpmem leave stores in the CPU's cache. */
static bool stores_persist(const struct object *object)
{
	return object->device->is_dax && object->flags & OBJECT_WRITE && !object->shared && !getenv("PMEM_NO_FLUSH");
}

static int pmem_sync(struct object *object)
{
	if (!atomic_exchange(&object->kernel_dirty, false) && stores_persist(object))
		return 0;
	return posix_driver.sync(object);
}

static void pmem_reshaped(struct object *object)
{
	LOCKED(&object->window.lock);
	object->window.solid = 0;
	object->window.last_write_end = UINT64_MAX;
}

static void pmem_close(struct object *object)
{
	for (struct mapping *mapping = object->window.mapping, *next; mapping; mapping = next) {
		next = mapping->smaller;
		munmap(mapping->bytes, mapping->size);
		free(mapping);
		mapping_count--;
	}
}

const struct driver pmem_driver = {
	.name = "pmem",
	.read = pmem_read,
	.write = pmem_write,
	.sync = pmem_sync,
	.reshaped = pmem_reshaped,
	.close = pmem_close,
};
