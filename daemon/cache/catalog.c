#include "daemon/cache/catalog.h"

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

static uint8_t cell_pair(const struct catalog *catalog, uint64_t byte)
{
	return atomic_load_explicit(&catalog->map.sketch[byte], memory_order_relaxed);
}

/* A hash picks its line in proportion, and its cells whatever the size. */
static void inherit_counts(struct catalog *catalog, const struct catalog *earlier)
{
	for (uint64_t line = 0; line < catalog->plan.lines; line++) {
		uint64_t from =
			(uint64_t)((unsigned __int128)(2 * line + 1) * earlier->plan.lines / catalog->plan.lines / 2);

		for (unsigned i = 0; i < EXTENT_LINE; i++)
			atomic_store_explicit(&catalog->map.sketch[line * EXTENT_LINE + i],
					      cell_pair(earlier, from * EXTENT_LINE + i), memory_order_relaxed);
	}
}

struct catalog *catalog_create(struct index_plan plan, const struct device *device, const struct log *log,
			       const struct catalog *earlier)
{
	struct stat status;
	struct catalog *catalog = fstat(log->fd, &status) < 0 ? NULL : calloc(1, sizeof(*catalog));

	if (!catalog)
		return NULL;
	catalog->plan = plan;
	catalog->refs = 1;
	catalog->map.index =
		share("keigofs-index", extent_index_size(plan.buckets), F_SEAL_FUTURE_WRITE, &catalog->index_fd);
	catalog->map.sketch = share("keigofs-sketch", plan.lines * EXTENT_LINE, 0, &catalog->sketch_fd);
	if (!catalog->map.index || !catalog->map.sketch) {
		catalog_unref(catalog);
		return NULL;
	}
	catalog->map.index->buckets = plan.buckets;
	catalog->map.index->lines = plan.lines;
	catalog->map.index->sector = log_is_in_memory(device) ? 0 : device->sector;
	log_path(device, catalog->map.index->log_path);
	catalog->map.index->log_device = status.st_dev;
	catalog->map.index->log_inode = status.st_ino;
	catalog->map.index->threshold = EXTENT_CLOSED;
	bulk_note(extent_index_size(plan.buckets));
	if (earlier)
		inherit_counts(catalog, earlier);
	return catalog;
}

void catalog_unref(struct catalog *catalog)
{
	if (!catalog || --catalog->refs)
		return;
	cleanup_close(&catalog->index_fd);
	cleanup_close(&catalog->sketch_fd);
	if (catalog->map.index)
		bulk_unmap(catalog->map.index, extent_index_size(catalog->plan.buckets));
	if (catalog->map.sketch)
		bulk_unmap((void *)catalog->map.sketch, catalog->plan.lines * EXTENT_LINE);
	free(catalog);
}

uint64_t catalog_bytes(const struct catalog *catalog)
{
	return extent_index_size(catalog->plan.buckets) + catalog->plan.lines * EXTENT_LINE;
}

bool catalog_is_full(const struct catalog *catalog)
{
	return catalog->entries > catalog->plan.buckets * (EXTENT_BUCKET - 1);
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

bool catalog_add(struct catalog *catalog, const struct extent *extent, uint64_t position)
{
	_Atomic uint64_t *buckets[2], *places[2] = {NULL, NULL};
	uint64_t entry = extent_entry(&catalog->map, extent, position, buckets);
	bool second_is_emptier = find(buckets[1], 0, &places[1]) > find(buckets[0], 0, &places[0]);

	if (!places[second_is_emptier])
		return false;
	atomic_store_explicit(places[second_is_emptier], entry, memory_order_relaxed);
	catalog->entries++;
	return true;
}

static _Atomic uint64_t *place_of(const struct catalog *catalog, const struct extent *extent, uint64_t position)
{
	_Atomic uint64_t *buckets[2], *place = NULL;
	uint64_t entry = extent_entry(&catalog->map, extent, position, buckets);

	if (!find(buckets[0], entry, &place))
		find(buckets[1], entry, &place);
	return place;
}

bool catalog_has(const struct catalog *catalog, const struct extent *extent, uint64_t position)
{
	return place_of(catalog, extent, position);
}

bool catalog_remove(struct catalog *catalog, const struct extent *extent, uint64_t position)
{
	_Atomic uint64_t *place = place_of(catalog, extent, position);

	return place && catalog_strike(catalog, place - catalog->map.index->entries, *place);
}

bool catalog_holds(const struct catalog *catalog, size_t slot, uint64_t entry)
{
	return slot < catalog->plan.buckets * EXTENT_BUCKET && catalog->map.index->entries[slot] == entry;
}

bool catalog_strike(struct catalog *catalog, size_t slot, uint64_t entry)
{
	if (!catalog_holds(catalog, slot, entry))
		return false;
	catalog->map.index->entries[slot] = 0;
	catalog->entries--;
	return true;
}

double catalog_sketch_fill(const struct catalog *catalog)
{
	unsigned filled = 0;

	for (unsigned i = 0; i < SAMPLED_LINES * EXTENT_LINE; i++)
		filled += (cell_pair(catalog, i) & 0x0f ? 1 : 0) + (cell_pair(catalog, i) & 0xf0 ? 1 : 0);
	return filled / (2.0 * SAMPLED_LINES * EXTENT_LINE);
}

void catalog_halve(struct catalog *catalog)
{
	_Atomic uint64_t *words = (void *)catalog->map.sketch;

	for (uint64_t i = 0; i < catalog->plan.lines * EXTENT_LINE / sizeof(*words); i++) {
		uint64_t cells = atomic_load_explicit(&words[i], memory_order_relaxed);

		atomic_store_explicit(&words[i], cells >> 1 & UINT64_C(0x7777777777777777), memory_order_relaxed);
	}
}
