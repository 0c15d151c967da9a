#include "daemon/cache/shared_index.h"

#include "common/bulk.h"

#include <fcntl.h>
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

enum { SAMPLED_LINES = 64 };

/* The seals keep a client from cutting the memory short under the daemon, and with `seals` from writing it. */
static void *share(const char *name, size_t size, int seals, int *fd)
{
	*fd = memfd_create(name, MFD_CLOEXEC | MFD_ALLOW_SEALING);
	if (*fd < 0 || ftruncate(*fd, (off_t)size) < 0)
		return NULL;
	void *memory = mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, *fd, 0);
	if (memory == MAP_FAILED)
		return NULL;
	if (fcntl(*fd, F_ADD_SEALS, seals | F_SEAL_SHRINK | F_SEAL_GROW | F_SEAL_SEAL) == 0)
		return memory;
	munmap(memory, size);
	return NULL;
}

static uint8_t cell_pair(const struct shared_index *shared_index, uint64_t byte)
{
	return atomic_load_explicit(&shared_index->map.sketch[byte], memory_order_relaxed);
}

/* Copies the read counts into a sketch of another size. A hash maps to a line in proportion to the sketch's size, and
 * to the same cells within any line, so each new line takes the old one at the same relative position. */
static void inherit_counts(struct shared_index *shared_index, const struct shared_index *earlier)
{
	for (uint64_t line = 0; line < shared_index->plan.lines; line++) {
		uint64_t from = (uint64_t)((unsigned __int128)(2 * line + 1) * earlier->plan.lines /
					   shared_index->plan.lines / 2);

		for (unsigned i = 0; i < EXTENT_LINE; i++)
			atomic_store_explicit(&shared_index->map.sketch[line * EXTENT_LINE + i],
					      cell_pair(earlier, from * EXTENT_LINE + i), memory_order_relaxed);
	}
}

struct shared_index *shared_index_create(struct index_plan plan, const struct device *device, const struct log *log,
					 const struct shared_index *earlier)
{
	struct stat status;
	struct shared_index *shared_index = fstat(log->fd, &status) < 0 ? NULL : calloc(1, sizeof(*shared_index));

	if (!shared_index)
		return NULL;
	shared_index->plan = plan;
	shared_index->refs = 1;
	shared_index->map.index =
		share("keigofs-index", extent_index_size(plan.buckets), F_SEAL_FUTURE_WRITE, &shared_index->index_fd);
	shared_index->map.sketch = share("keigofs-sketch", plan.lines * EXTENT_LINE, 0, &shared_index->sketch_fd);
	if (!shared_index->map.index || !shared_index->map.sketch) {
		shared_index_unref(shared_index);
		return NULL;
	}
	shared_index->map.index->buckets = plan.buckets;
	shared_index->map.index->lines = plan.lines;
	shared_index->map.index->sector = log_is_in_memory(device) ? 0 : device->sector;
	log_path(device, shared_index->map.index->log_path);
	shared_index->map.index->log_device = status.st_dev;
	shared_index->map.index->log_inode = status.st_ino;
	shared_index->map.index->threshold = EXTENT_CLOSED;
	bulk_note(extent_index_size(plan.buckets));
	if (earlier)
		inherit_counts(shared_index, earlier);
	return shared_index;
}

void shared_index_unref(struct shared_index *shared_index)
{
	if (!shared_index || --shared_index->refs)
		return;
	cleanup_close(&shared_index->index_fd);
	cleanup_close(&shared_index->sketch_fd);
	if (shared_index->map.index)
		bulk_unmap(shared_index->map.index, extent_index_size(shared_index->plan.buckets));
	if (shared_index->map.sketch)
		bulk_unmap((void *)shared_index->map.sketch, shared_index->plan.lines * EXTENT_LINE);
	free(shared_index);
}

uint64_t shared_index_bytes(const struct shared_index *shared_index)
{
	return extent_index_size(shared_index->plan.buckets) + shared_index->plan.lines * EXTENT_LINE;
}

bool shared_index_is_full(const struct shared_index *shared_index)
{
	return shared_index->entries > shared_index->plan.buckets * (EXTENT_BUCKET - 1);
}

/* How often the bucket has `entry`, and one of those places. */
static unsigned find(_Atomic uint64_t *bucket, uint64_t entry, _Atomic uint64_t **place)
{
	unsigned count = 0;

	for (unsigned i = 0; i < EXTENT_BUCKET; i++) {
		if (atomic_load_explicit(&bucket[i], memory_order_relaxed) == entry) {
			*place = &bucket[i];
			count++;
		}
	}
	return count;
}

bool shared_index_add(struct shared_index *shared_index, const struct extent *extent, uint64_t position)
{
	_Atomic uint64_t *buckets[2], *places[2] = {NULL, NULL};
	uint64_t entry = extent_entry(&shared_index->map, extent, position, buckets);
	bool second_is_emptier = find(buckets[1], 0, &places[1]) > find(buckets[0], 0, &places[0]);

	if (!places[second_is_emptier])
		return false;
	atomic_store_explicit(places[second_is_emptier], entry, memory_order_relaxed);
	shared_index->entries++;
	return true;
}

static _Atomic uint64_t *place_of(const struct shared_index *shared_index, const struct extent *extent,
				  uint64_t position)
{
	_Atomic uint64_t *buckets[2], *place = NULL;
	uint64_t entry = extent_entry(&shared_index->map, extent, position, buckets);

	if (!find(buckets[0], entry, &place))
		find(buckets[1], entry, &place);
	return place;
}

bool shared_index_has(const struct shared_index *shared_index, const struct extent *extent, uint64_t position)
{
	return place_of(shared_index, extent, position);
}

bool shared_index_remove(struct shared_index *shared_index, const struct extent *extent, uint64_t position)
{
	_Atomic uint64_t *place = place_of(shared_index, extent, position);

	return place && shared_index_invalidate(shared_index, place - shared_index->map.index->entries, *place);
}

bool shared_index_holds(const struct shared_index *shared_index, size_t slot, uint64_t entry)
{
	return slot < shared_index->plan.buckets * EXTENT_BUCKET && shared_index->map.index->entries[slot] == entry;
}

bool shared_index_invalidate(struct shared_index *shared_index, size_t slot, uint64_t entry)
{
	if (!shared_index_holds(shared_index, slot, entry))
		return false;
	shared_index->map.index->entries[slot] = 0;
	shared_index->entries--;
	return true;
}

double shared_index_sketch_fill(const struct shared_index *shared_index)
{
	unsigned filled = 0;

	for (unsigned i = 0; i < SAMPLED_LINES * EXTENT_LINE; i++)
		filled += (cell_pair(shared_index, i) & 0x0f ? 1 : 0) + (cell_pair(shared_index, i) & 0xf0 ? 1 : 0);
	return filled / (2.0 * SAMPLED_LINES * EXTENT_LINE);
}

void shared_index_halve(struct shared_index *shared_index)
{
	_Atomic uint64_t *words = (void *)shared_index->map.sketch;

	for (uint64_t i = 0; i < shared_index->plan.lines * EXTENT_LINE / sizeof(*words); i++) {
		uint64_t cells = atomic_load_explicit(&words[i], memory_order_relaxed);

		atomic_store_explicit(&words[i], cells >> 1 & UINT64_C(0x7777777777777777), memory_order_relaxed);
	}
}
