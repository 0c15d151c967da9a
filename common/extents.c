/* The index is a hash table of 64-bit entries. Each is hashed by the file's key and the granule (UNITS units) in which
 * its extent starts, so a lookup searches backwards from its own granule. An entry holds, from the top bit: a tag from
 * that hash, the first unit within the granule, the number of units, and the record's position in the log. A unit is a
 * sector, or FINE_UNIT for extents smaller than a sector, which would otherwise overflow their buckets. */
#include "common/extents.h"

#include "common/bounded.h"

#include <assert.h>
#include <errno.h>
#include <string.h>
#include <unistd.h>

#define XXH_INLINE_ALL /* so that clients need not link libxxhash */
#include <xxhash.h>

enum {
	FINE_UNIT = 64,
	LARGEST_FINE = EXTENT_SECTOR - 1,
	POSITION_BITS = 38,
	SPAN_BITS = 6,
	FIRST_BITS = 3,
	UNITS = 1 << FIRST_BITS, /* in a granule */
	TAG_SHIFT = POSITION_BITS + SPAN_BITS + FIRST_BITS,
	CANDIDATES = 4, /* that a lookup tries for one offset */
	CELLS = 3,	/* of the sketch, that share a count */

	LONGEST_RUN = 256 << 10, /* of the log, that is read at once */
	LARGEST_SCAN = 64 << 10, /* beyond this, a scan is a copy or a backup */
	LARGEST_GAMBLE = 72 << 10,
};
static_assert(sizeof(struct extent_record) == EXTENT_ALIGN, "the format of a record");
static_assert(EXTENT_LARGEST / EXTENT_SECTOR + 1 < 1 << SPAN_BITS, "an entry holds any span");
static_assert((uint64_t)EXTENT_ALIGN << POSITION_BITS == EXTENT_LONGEST_LOG, "an entry holds any position");

uint64_t extent_hash(const void *bytes, size_t size, uint64_t seed)
{
	return XXH3_64bits_withSeed(bytes, size, seed);
}

static uint64_t checksum_of(const struct extent_record *record)
{
	return XXH3_64bits(&record->extent, sizeof(record->extent) + record->extent.length);
}

void extent_record_make(struct extent_record *record, const struct extent *extent, const void *bytes)
{
	record->extent = *extent;
	memcpy(record->bytes, bytes, extent->length);
	memset(record->bytes + extent->length, 0,
	       extent_record_size(extent->length) - sizeof(*record) - extent->length);
	record->checksum = checksum_of(record);
}

bool extent_record_is_sound(const struct extent_record *record, size_t available)
{
	return available >= sizeof(*record) && record->extent.length && record->extent.length <= EXTENT_LARGEST &&
	       record->extent.length <= available - sizeof(*record) && record->checksum == checksum_of(record);
}

/* Maps a hash onto 0 to `range` - 1, by its top bits. */
static uint64_t scale(uint64_t hash, uint64_t range)
{
	return (uint64_t)((unsigned __int128)hash * range >> 64);
}

static uint64_t field(uint64_t entry, unsigned shift, unsigned bits)
{
	return entry >> shift & ((UINT64_C(1) << bits) - 1);
}

/* Finds a granule's two buckets, and returns its tag, shifted into position. The tag's lowest bit encodes the unit. */
static uint64_t locate(const struct extent_map *map, struct extent_key key, unsigned unit, uint64_t granule,
		       _Atomic uint64_t *buckets[2])
{
	uint64_t words[] = {key.id, key.stamp, 2 * granule + (unit == FINE_UNIT)};
	XXH128_hash_t hash = XXH3_128bits(words, sizeof(words));

	buckets[0] = &map->index->entries[scale(hash.low64, map->index->buckets) * EXTENT_BUCKET];
	buckets[1] = &map->index->entries[scale(hash.high64, map->index->buckets) * EXTENT_BUCKET];
	return (2 * hash.low64 + (unit == FINE_UNIT)) << TAG_SHIFT;
}

uint64_t extent_entry(const struct extent_map *map, const struct extent *extent, uint64_t position,
		      _Atomic uint64_t *buckets[2])
{
	unsigned unit = extent->length <= LARGEST_FINE ? FINE_UNIT : EXTENT_SECTOR;
	uint64_t offset = extent->offset, first = offset / unit;
	uint64_t span = round_up(offset + extent->length, unit) / unit - first;

	return locate(map, extent->key, unit, first / UNITS, buckets) | first % UNITS << (POSITION_BITS + SPAN_BITS) |
	       span << POSITION_BITS | position / EXTENT_ALIGN;
}

uint64_t extent_entry_position(uint64_t entry)
{
	return field(entry, 0, POSITION_BITS) * EXTENT_ALIGN;
}

/* The 4-bit counters of one extent in the count-min sketch. They share a cache line. */
struct cells {
	_Atomic uint8_t *byte[CELLS];
	unsigned shift[CELLS];
};

static unsigned read_cells(const struct extent_map *map, struct extent_key key, uint64_t offset, struct cells *cells)
{
	uint64_t words[] = {key.id, key.stamp, offset / EXTENT_SECTOR};
	uint64_t hash = XXH3_64bits(words, sizeof(words));
	_Atomic uint8_t *line = &map->sketch[scale(hash, map->index->lines) * EXTENT_LINE];
	unsigned least = EXTENT_HOTTEST;

	for (unsigned i = 0; i < CELLS; i++, hash /= 2 * EXTENT_LINE) {
		cells->byte[i] = &line[hash / 2 % EXTENT_LINE];
		cells->shift[i] = hash % 2 * 4;
		least = MIN(least, atomic_load_explicit(cells->byte[i], memory_order_relaxed) >> cells->shift[i] & 15U);
	}
	return least;
}

static void raise_cells(const struct cells *cells, unsigned count)
{
	for (unsigned i = 0; i < CELLS; i++) {
		unsigned byte = atomic_load_explicit(cells->byte[i], memory_order_relaxed), shift = cells->shift[i];

		if ((byte >> shift & 15U) < count)
			atomic_store_explicit(cells->byte[i], (byte & ~(15U << shift)) | count << shift,
					      memory_order_relaxed);
	}
}

unsigned extent_count(const struct extent_map *map, struct extent_key key, uint64_t offset)
{
	struct cells cells;

	return read_cells(map, key, offset, &cells);
}

void extent_raise(const struct extent_map *map, struct extent_key key, uint64_t offset, unsigned count)
{
	struct cells cells;

	read_cells(map, key, offset, &cells);
	raise_cells(&cells, MIN(count, (unsigned)EXTENT_HOTTEST));
}

static void count_once(const struct extent_map *map, struct extent_key key, uint64_t offset)
{
	struct cells cells;
	unsigned count = read_cells(map, key, offset, &cells);

	if (count < EXTENT_HOTTEST)
		raise_cells(&cells, count + 1);
}

struct candidate {
	_Atomic uint64_t *at;
	uint64_t entry;
	uint64_t size, end; /* of its units */
};

struct candidates {
	uint64_t wanted_end;
	struct candidate best[CANDIDATES];
	unsigned count;
};

/* Prefers the candidate that covers more of the range, and then the one that is smaller to read. */
static bool is_better(const struct candidate *a, const struct candidate *b, uint64_t wanted_end)
{
	uint64_t a_end = MIN(a->end, wanted_end), b_end = MIN(b->end, wanted_end);

	return a_end > b_end || (a_end == b_end && a->size < b->size);
}

static void consider(struct candidates *found, struct candidate candidate)
{
	unsigned place = found->count;

	for (; place && is_better(&candidate, &found->best[place - 1], found->wanted_end); place--)
		if (place < CANDIDATES)
			found->best[place] = found->best[place - 1];
	if (place < CANDIDATES)
		found->best[place] = candidate;
	found->count += found->count < CANDIDATES;
}

/* Fills `entries` with those of the extents that start in one granule, and returns how many there are. */
static unsigned list_granule(const struct extent_map *map, struct extent_key key, unsigned unit, uint64_t granule,
			     struct candidate entries[2 * EXTENT_BUCKET])
{
	_Atomic uint64_t *buckets[2];
	uint64_t tag = locate(map, key, unit, granule, buckets);
	unsigned slots = buckets[0] == buckets[1] ? EXTENT_BUCKET : 2 * EXTENT_BUCKET, count = 0;

	for (unsigned i = 0; i < slots; i++) {
		_Atomic uint64_t *at = &buckets[i / EXTENT_BUCKET][i % EXTENT_BUCKET];
		uint64_t entry = atomic_load_explicit(at, memory_order_relaxed);

		if (!entry || (entry ^ tag) >> TAG_SHIFT)
			continue;
		uint64_t start = (granule * UNITS + field(entry, POSITION_BITS + SPAN_BITS, FIRST_BITS)) * unit;
		uint64_t size = field(entry, POSITION_BITS, SPAN_BITS) * unit;
		entries[count++] = (struct candidate){at, entry, size, start + size};
	}
	return count;
}

static void search_granule(const struct extent_map *map, struct extent_key key, unsigned unit, uint64_t granule,
			   uint64_t offset, struct candidates *found)
{
	struct candidate entries[2 * EXTENT_BUCKET];

	for (unsigned i = 0, count = list_granule(map, key, unit, granule, entries); i < count; i++)
		if (entries[i].end - entries[i].size <= offset && offset < entries[i].end)
			consider(found, entries[i]);
}

static void search_back(const struct extent_map *map, struct extent_key key, unsigned unit, uint64_t offset,
			struct candidates *found)
{
	uint64_t earliest = less_or_zero(offset, unit == FINE_UNIT ? LARGEST_FINE : EXTENT_LARGEST) / unit / UNITS;

	for (uint64_t after = offset / unit / UNITS + 1; after > earliest; after--) {
		search_granule(map, key, unit, after - 1, offset, found);
		if (found->count && found->best[0].end >= found->wanted_end)
			break;
	}
}

/* Finds the entries whose units include `offset`. Returns whether there is any. */
static bool search(const struct extent_map *map, struct extent_key key, uint64_t offset, uint64_t end,
		   struct candidates *found)
{
	found->wanted_end = end;
	found->count = 0;
	search_back(map, key, EXTENT_SECTOR, offset, found);
	if (end - offset <= LARGEST_FINE)
		search_back(map, key, FINE_UNIT, offset, found);
	return found->count;
}

bool extent_is_indexed(const struct extent_map *map, const struct extent_read *read)
{
	struct candidates found;

	for (uint64_t at = read->offset, end = at + read->length; at < end; at = found.best[0].end)
		if (!search(map, read->key, at, end, &found))
			return false;
	return !atomic_load_explicit(&map->index->unfit, memory_order_relaxed);
}

unsigned extent_find(const struct extent_map *map, const struct extent *extent, uint64_t positions[2 * EXTENT_BUCKET])
{
	_Atomic uint64_t *buckets[2];
	uint64_t wanted = extent_entry(map, extent, 0, buckets);
	unsigned count = 0;

	for (unsigned i = 0; i < 2 * EXTENT_BUCKET; i++) {
		uint64_t entry = buckets[i / EXTENT_BUCKET][i % EXTENT_BUCKET];

		if (!((entry ^ wanted) >> POSITION_BITS))
			positions[count++] = extent_entry_position(entry);
	}
	return count;
}

/* The part of the log that was read last. */
struct window {
	const char *bytes;
	uint64_t position, size;
	alignas(64) char scratch[sizeof(struct extent_record) + EXTENT_LARGEST +
				 EXTENT_SECTOR]; /* for a log in memory */
};

/* Reads up to `size` bytes of the log into the window. Returns 0 or a negative errno. */
static int read_log(const struct extent_map *map, const struct extent_source *source, uint64_t position, size_t size,
		    struct window *window)
{
	uint64_t unit = source->is_uncached && map->index->sector ? map->index->sector : 1;
	ssize_t got;

	window->position = round_down(position, unit);
	if (map->index->sector) {
		got = borrow_within(source->fd, &window->bytes, round_up(position + size, unit) - window->position,
				    window->position, CACHE_PATIENCE);
	} else {
		window->bytes = window->scratch;
		got = pread(source->fd, window->scratch, MIN(size, sizeof(window->scratch)), (off_t)position);
		got = got < 0 ? -errno : got;
	}
	window->size = MAX(got, 0);
	return (int)MIN(got, 0);
}

/* An upper bound on the size of the candidate's record. */
static uint64_t record_bound(const struct candidate *one)
{
	return sizeof(struct extent_record) + one->size;
}

/* How much of the log to read for `first`. The records that follow it in the file often follow it in the log, as
 * those of a whole table do, and one request then fetches them all. */
static uint64_t run_size(const struct extent_map *map, struct extent_key key, struct candidate first, uint64_t end)
{
	uint64_t start = extent_entry_position(first.entry), size = record_bound(&first);
	struct candidates found;

	for (uint64_t at = first.end; at < end && size < LONGEST_RUN && search(map, key, at, end, &found);) {
		uint64_t next = extent_entry_position(found.best[0].entry);

		if (next <= start || next > start + size + EXTENT_ALIGN)
			break;
		size = MAX(size, next - start + record_bound(&found.best[0]));
		at = found.best[0].end;
	}
	return size;
}

static const struct extent_record *record_in(const struct window *window, uint64_t position)
{
	const struct extent_record *record = (const void *)(window->bytes + (position - window->position));

	return extent_record_is_sound(record, less_or_zero(window->position + window->size, position)) ? record : NULL;
}

/* The sound record behind an entry, or NULL. `end` is where the caller's range ends. */
static const struct extent_record *read_record(const struct extent_map *map, struct extent_key key,
					       const struct candidate *one, uint64_t end, struct extent_source *source,
					       struct window *window)
{
	uint64_t position = extent_entry_position(one->entry);
	bool is_at_hand =
		position >= window->position && position + record_bound(one) <= window->position + window->size;

	/* The record may be newer than the window, so read it again before calling it damaged. */
	const struct extent_record *record = is_at_hand ? record_in(window, position) : NULL;
	if (record)
		return record;
	source->error = read_log(map, source, position, run_size(map, key, *one, end), window);
	record = source->error ? NULL : record_in(window, position);
	if (record || source->error)
		return record;
	source->unsound_at = one->at;
	source->unsound = one->entry;
	return NULL;
}

/* The record that has the byte at `offset`, or NULL. */
static const struct extent_record *fetch_one(const struct extent_map *map, struct extent_key key, uint64_t offset,
					     uint64_t end, struct extent_source *source, struct window *window)
{
	struct candidates found;

	search(map, key, offset, end, &found);
	for (const struct candidate *one = found.best; one < found.best + found.count && !source->error; one++) {
		const struct extent_record *record = read_record(map, key, one, end, source, window);

		if (record && extent_key_equal(record->extent.key, key) && record->extent.offset <= offset &&
		    offset - record->extent.offset < record->extent.length)
			return record;
	}
	return NULL;
}

static bool is_counted(const struct extent_read *read)
{
	return read->reader != READER_BACKGROUND &&
	       read->length <= (read->reader == READER_SCAN ? LARGEST_SCAN : EXTENT_LARGEST_LOOKUP);
}

bool extent_fetch(const struct extent_map *map, const struct extent_read *read, struct extent_source *source,
		  void *buffer)
{
	struct window window;

	window.position = window.size = 0;
	for (uint64_t at = read->offset, end = at + read->length; at < end;) {
		const struct extent_record *record = fetch_one(map, read->key, at, end, source, &window);

		if (!record) {
			source->misled = !source->error;
			return false;
		}
		uint64_t start = record->extent.offset, size = MIN(end, start + record->extent.length) - at;
		source->saw_unkept |= !record->extent.kept;
		memcpy((char *)buffer + (at - read->offset), record->bytes + (at - start), size);
		if (is_counted(read))
			count_once(map, read->key, start);
		at += size;
	}
	return true;
}

static void visit_granule(const struct extent_map *map, const struct extent_read *range, unsigned unit,
			  uint64_t granule, struct extent_source *source, const struct extent_visitor *visitor,
			  struct window *window)
{
	struct candidate entries[2 * EXTENT_BUCKET];
	uint64_t end = range->offset + range->length;

	for (unsigned i = 0, count = list_granule(map, range->key, unit, granule, entries); i < count; i++) {
		const struct extent_record *record = read_record(map, range->key, &entries[i], end, source, window);

		if (source->error)
			return;
		if (!record)
			visitor->unsound(visitor->context, entries[i].at, entries[i].entry);
		else if (extent_key_equal(record->extent.key, range->key) && record->extent.offset >= range->offset &&
			 record->extent.offset < end)
			visitor->visit(visitor->context, record);
	}
}

void extent_visit(const struct extent_map *map, const struct extent_read *range, struct extent_source *source,
		  const struct extent_visitor *visitor)
{
	static const unsigned units[] = {EXTENT_SECTOR, FINE_UNIT};
	struct window window;

	window.position = window.size = 0;
	for (const unsigned *unit = units; unit < units + ARRAY_SIZE(units); unit++)
		for (uint64_t granule = range->offset / *unit / UNITS;
		     granule * UNITS * *unit < range->offset + range->length && !source->error; granule++)
			visit_granule(map, range, *unit, granule, source, visitor, &window);
}

void extent_count_miss(const struct extent_map *map, const struct extent_read *read)
{
	for (uint64_t done = 0; done < read->length && is_counted(read); done += EXTENT_LARGEST)
		count_once(map, read->key, read->offset + done);
}

/* An extent is admitted on its first read only if that is a small lookup, or the table's end, which every open reads.
 * Any other needs at least two reads. */
bool extent_deserves(const struct extent_map *map, const struct extent_read *read)
{
	unsigned threshold = atomic_load_explicit(&map->index->threshold, memory_order_relaxed);

	if (!is_counted(read) || threshold >= EXTENT_CLOSED)
		return false;
	if (read->reader == READER_LOOKUP && threshold <= 1 && (read->ends_file || read->length <= LARGEST_GAMBLE))
		return true;
	return MIN(extent_count(map, read->key, read->offset) + 1, (unsigned)EXTENT_HOTTEST) >= MAX(threshold, 2U);
}
