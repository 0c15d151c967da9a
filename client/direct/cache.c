#include "client/direct/cache.h"

#include "client/direct/descriptor.h"
#include "common/bounded.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <sys/prctl.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

#define SHUNNING (10 * SECOND)

static pthread_mutex_t list_lock = PTHREAD_MUTEX_INITIALIZER;
static struct cache *list;

static void destroy(struct cache *cache)
{
	unmap(cache->map.index, cache->index_size);
	unmap((void *)cache->map.sketch, cache->sketch_size);
	descriptor_close(cache->log_fd);
	free(cache);
}

/* The client opens the log by path, so that the tier's permissions apply to it. In a container that path may name
 * another file, hence the check of device and inode. */
static void open_log(struct cache *cache, bool uncached)
{
	const struct extent_index *index = cache->map.index;
	struct stat status;

	if (stat(index->log_path, &status) < 0 || status.st_dev != index->log_device ||
	    status.st_ino != index->log_inode)
		return;
	int fd = (int)syscall(SYS_openat, AT_FDCWD, index->log_path, O_RDONLY | O_CLOEXEC);
	if (fd < 0)
		return;
	cache->is_uncached = uncached && index->sector && syscall(SYS_fcntl, fd, F_SETFL, O_DIRECT) == 0;
	syscall(SYS_fadvise64, fd, 0, 0, POSIX_FADV_RANDOM);
	cache->log_fd = descriptor_keep(fd);
}

static struct cache *create(const struct grant *grant, size_t index_size, bool uncached, uint64_t name)
{
	struct cache *cache = malloc(sizeof(*cache));

	if (!cache)
		return NULL;
	*cache = (struct cache){
		.map.index = map_shared(grant->index_fd, index_size, PROT_READ, 0),
		.index_size = index_size,
		.log_fd = -1,
		.name = name,
	};
	if (cache->map.index) {
		cache->sketch_size = cache->map.index->lines * EXTENT_LINE;
		cache->map.sketch = map_shared(grant->sketch_fd, cache->sketch_size, PROT_READ | PROT_WRITE, 0);
	}
	if (!cache->map.sketch) {
		destroy(cache);
		return NULL;
	}
	open_log(cache, uncached);
	return cache;
}

/* A cache is identified by its index's inode number, which cannot be reused while the index is mapped. */
struct cache *cache_obtain(const struct grant *grant, bool uncached)
{
	struct stat index;

	if (grant->index_fd < 0 || fstat(grant->index_fd, &index) < 0)
		return NULL;
	uint64_t name = 2 * index.st_ino + uncached;
	/* Avoid io_uring under seccomp: the filter may kill the process for a call that the program never makes. */
	bounded_allow_uring(!(grant->flags & DIRECT_NO_URING) && prctl(PR_GET_SECCOMP) <= 0);

	LOCKED(&list_lock);
	struct cache *cache = list;
	while (cache && cache->name != name)
		cache = cache->next;
	if (!cache && (cache = create(grant, index.st_size, uncached, name))) {
		cache->next = list;
		list = cache;
	}
	if (cache)
		cache->references++;
	return cache;
}

void cache_release(struct cache *cache)
{
	LOCKED(&list_lock);
	if (!cache || --cache->references)
		return;
	struct cache **link = &list;
	while (*link != cache)
		link = &(*link)->next;
	*link = cache->next;
	destroy(cache);
}

bool cache_read(struct cache *cache, const struct extent_read *read, void *buffer)
{
	struct extent_source source = {.fd = cache->log_fd, .is_uncached = cache->is_uncached};
	int64_t shunned_until = atomic_load_explicit(&cache->shunned_until, memory_order_relaxed);
	int before = errno;

	if (cache->log_fd < 0 || (shunned_until && clock_now() < shunned_until))
		return false;
	bool is_read = extent_fetch(&cache->map, read, &source, buffer);
	if (source.error || shunned_until)
		cache->shunned_until = source.error ? clock_now() + SHUNNING : 0;
	errno = before;
	return is_read;
}

void caches_reset(void)
{
	list_lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
	list = NULL;
}
